"""Opening a model of any task."""

from importlib import resources
from pathlib import Path
from typing import TypeVar

from mmtbox.errors import ModelError
from mmtbox.fma.model import FmaModel
from mmtbox.grading.model import FORMAT_VERSION, Model, OnnxFile
from mmtbox.grading.strength_model import StrengthModel
from mmtbox.intent.model import IntentModel
from mmtbox.store.text import read_bytes

MAX_BYTES = 100_000_000
_KINDS: dict[str, type[Model]] = {kind.task: kind for kind in (StrengthModel, IntentModel, FmaModel)}

M = TypeVar("M", bound=Model)


def load_model(path: str | Path | None = None) -> Model:
    """The model in `path`, or the starter model that ships with mmtbox. Raises `ModelError` on a bad one."""
    if not path:
        return parse_model((resources.files("mmtbox.models") / "starter.onnx").read_bytes(), "starter.onnx")
    return parse_model(read_bytes(Path(path), MAX_BYTES, ModelError), str(path))


def model_paths(given: Path) -> list[Path]:
    """The file, or each model in the folder."""
    paths = sorted(given.glob("*.onnx")) if given.is_dir() else [given]
    if not paths:
        raise ModelError(f"{given}: holds no .onnx file; give the folder that `--out` named in training")
    return paths


def parse_model(onnx_bytes: bytes, name: str) -> Model:
    file = OnnxFile(onnx_bytes, name)
    try:
        metadata = file.metadata()
        if (version := metadata["format_version"]) > FORMAT_VERSION:
            raise ModelError(f"is format {version}, newer than this mmtbox; upgrade mmtbox")
        if metadata["task"] not in _KINDS:
            raise ModelError(f"is for the task {metadata['task']!r}, unknown to this mmtbox; upgrade mmtbox")
        if reason := metadata.get("not_for_box"):
            raise ModelError(f"is not for the box: {reason}; train on the box's exams")
        return _KINDS[metadata["task"]](file, metadata)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{name}: its metadata is damaged ({error}); train it again") from None


def require(model: Model, kind: type[M]) -> M:
    if not isinstance(model, kind):
        raise ModelError(f"{model.name}: is a model for {model.task}; use one for {kind.task}")
    return model
