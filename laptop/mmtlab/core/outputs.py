"""Putting results on disk, so that a failed run spoils nothing that was there."""

import json
import logging
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmtbox.core.errors import ConfigError, MmtError, Trouble, append_if
from mmtbox.core.progress import tell_program
from mmtbox.formats.durable import PARTIAL, patiently, replacing
from mmtbox.formats.text import is_system_file

log = logging.getLogger(__name__)

METRICS_VERSION = 1
DEMO_VERDICT = "DEMO: trained on simulated data, so its figures say nothing about patients."


@dataclass(frozen=True)
class Trained:
    """What any training yields. `files` has the models by name, and whatever goes with them."""

    files: Mapping[str, bytes]
    metrics: Mapping[str, Any]
    report_html: str

    @property
    def verdict(self) -> str:
        return " ".join([self.metrics["verdict"]["headline"], *self.metrics["verdict"]["details"]])


@dataclass
class Tally:
    """What became of the exams in a fetch, a backup or a restore, and a line for each problem."""

    counts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    errors: list[MmtError] = field(default_factory=list)
    troubles: list[Trouble] = field(default_factory=list)  # the kinds of the warnings

    def __str__(self) -> str:
        return ", ".join(f"{count} {what}" for what, count in self.counts.items() if count)

    def warn(self, warning: str, trouble: Trouble) -> None:
        self.warnings.append(warning)
        self.troubles.append(trouble)

    def conclude(self, kind: type[MmtError]) -> None:
        """Tells any program that asked, and raises the first error, with how many more there are."""
        tell_program(self.troubles, self.counts)
        if self.errors:
            first, *others = self.errors
            raise kind(append_if(str(first), f" (and {len(others)} more)", others), first.trouble)


def left_out_notes(counts: Mapping[str, int]) -> list[str]:
    return [f"{count} left out: {reason}" for reason, count in counts.items() if count]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        first = "close it if it is open" if isinstance(error, PermissionError) else "make room"
        raise ConfigError(
            f"{path}: cannot be written ({error.strerror or error}); {first}, or choose another place",
            Trouble.CANNOT_WRITE,
        ) from None


def check_writable(folder: Path) -> Path:
    """Gives the folder, or the nearest above it that exists. Raises `ConfigError` if it is not writable."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise ConfigError(f"{folder}: cannot be written, or is not a folder; choose another place")
    return nearest


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A folder that takes its name only once it is complete, so that old and new files never mix."""
    check_writable(folder)
    if folder.is_dir() and not all(map(is_system_file, folder.iterdir())):
        raise ConfigError(f"{folder}: is not empty; choose a new folder")
    with writing_to(folder), draft_folder((target := folder.resolve()).parent) as draft:
        yield draft
        if target.exists():  # Windows renames nothing onto a folder
            for litter in filter(is_system_file, target.iterdir()):
                patiently(litter.unlink)
            patiently(target.rmdir)
        patiently(draft.replace, target)


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A folder for files that will be moved out. On Windows, those from `tempfile` would stay private."""
    (draft := parent / f".{os.urandom(4).hex()}{PARTIAL}").mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(trained: Trained, folder: Path) -> None:
    metrics = json.dumps({"format_version": METRICS_VERSION, **trained.metrics}, indent=2, allow_nan=False)
    report = {"metrics.json": f"{metrics}\n".encode(), "report.html": trained.report_html.encode()}
    files = {**trained.files, **report}
    with writing_to(folder), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():  # all are written before any replaces an earlier one
            file = stack.enter_context(replacing(folder / name))
            file.write(content)
            file.flush()
    if others := sorted({path.name for path in folder.glob("[!.]*.onnx")} - files.keys()):
        names = ", ".join(others)
        log.warning("%s: also holds %s from before, which deploying the folder would install", folder, names)
    if not sys.stdout.isatty():
        print(metrics)
    log.warning("%s See %s", trained.verdict, folder / "report.html")
