"""The models that were trained on an archive. Each has a folder of its own, which nothing overwrites."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from mmtbox.core.errors import MmtError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SHOULDER_FLEXION
from mmtbox.store.models import load_model
from mmtlab.archive.index import Stamp, stamp_of
from mmtlab.archive.layout import TRAINING
from mmtlab.learning.held_out import GOOD

MODEL_FILE = "model.onnx"
_TIME_IN_NAME = "%Y%m%d-%H%M%S"


@dataclass(frozen=True, kw_only=True)
class Training:
    folder: Path
    made: datetime
    test_title: str
    slot: str
    sha256: str
    people: int
    headline: str
    is_good: bool


def new_training_folder(archive: Path, test: str) -> Path:
    return archive / TRAINING / f"{test}-{datetime.now():{_TIME_IN_NAME}}"


def trainings_in(archive: Path) -> list[Training]:
    """The latest first. One that cannot be read is passed over."""
    found = []
    for path in (archive / TRAINING).glob(f"*/{MODEL_FILE}"):
        with suppress(MmtError, OSError, KeyError, TypeError):
            found.append(_read(path, stamp_of(path)))
    return sorted(found, key=lambda each: each.made, reverse=True)


@lru_cache(maxsize=200)
def _read(path: Path, _: Stamp) -> Training:
    model, made = load_model(path), datetime.fromtimestamp(path.stat().st_mtime)
    with suppress(ValueError):  # A restore changes the file's time, and keeps the folder's name.
        made = datetime.strptime("-".join(path.parent.name.split("-")[-2:]), _TIME_IN_NAME)
    verdict = model.metadata["validation"]["verdict"]
    return Training(
        folder=path.parent,
        made=made,
        test_title=TESTS[model.metadata.get("test") or SHOULDER_FLEXION].title,
        slot=model.slot,
        sha256=model.sha256,
        people=model.metadata["training"]["people"],
        headline=verdict["headline"],
        is_good=verdict["code"] == GOOD and not model.demo,
    )
