"""Reading an archive, or a box's own data folder, with corrections applied."""

import heapq
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mmtbox.core.errors import DataError, ExamError
from mmtbox.formats.recording import Samples, samples_of
from mmtbox.link.transfer import LOG_SUFFIX
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_folder import EXAMS, ExamName, list_exams, read_box_id
from mmtlab.archive.corrections import Correction, Patient, corrected, read_corrections
from mmtlab.archive.layout import BOXES, CORRECTIONS, SIMULATED_BOX
from mmtlab.core.progress import counted

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """`exam` is as corrected, and `as_taken` as the box stored it."""

    exam: Exam
    patient: Patient
    corrections: tuple[Correction, ...]
    as_taken: Exam

    @property
    def ends_admission(self) -> bool:
        said = [each.ends_admission for each in self.corrections if each.ends_admission is not None]
        return bool(said and said[-1])

    def samples(self) -> Samples:
        """Empty if they are damaged, since the results may still be whole."""
        try:
            return samples_of(self.exam.events())
        except ExamError:
            log.warning("%s: its samples are damaged; pull it again with --verify", self.exam.path)
            return Samples({})


def read_entry(archive: Path, path: Path) -> Entry:
    exam = read_exam(path)
    corrections = read_corrections(archive, exam)
    return Entry(*corrected(exam, corrections), corrections, exam)


def stamp_of(path: Path) -> list[int]:
    """Changes when the file does. Empty if there is none."""
    try:
        found = path.stat()
    except OSError:
        return []
    return [found.st_size, found.st_mtime_ns, found.st_ctime_ns]


def data_dirs(archive: Path) -> list[Path]:
    """An archive may itself be a box's data folder."""
    return [archive, *sorted((archive / BOXES).glob("[0-9a-f]*"))]


class Archive:
    """Holds paths only, so that its size in memory hardly depends on the number of exams."""

    def __init__(self, folder: Path, may_be_empty: bool = False) -> None:
        if not folder.is_dir():
            raise DataError(f"{folder}: no such folder; give the one that `mmtlab pull --archive` filled")
        self.folder = folder
        self.left_out: Counter[str] = Counter()
        self._ordered: dict[Patient, list[Path]] = {}
        # By file: its stamps, id, patient, box and start. Given those of an earlier run, it opens fewer.
        self.known: dict[str, list[Any]] = {}
        try:
            self.paths = [
                each / EXAMS / str(name) for each in data_dirs(folder) for name in list_exams(each / EXAMS)
            ]
        except OSError as error:
            raise DataError(
                f"{error.filename}: cannot be read ({error.strerror}); check its permissions"
            ) from None
        if not (self.paths or may_be_empty):
            raise DataError(f"{folder}: holds no exams; fetch some with `mmtlab pull`")

    def find(self, reference: str) -> Entry:
        """By its file's name, or by the start of its id."""
        name = ExamName.parse(Path(reference).name)
        start = name.short_id if name else reference.strip().lower()[:8]
        found = [
            path for path in self.paths if len(start) >= 4 and exam_name(path).short_id.startswith(start)
        ]
        if len(found) != 1:
            raise DataError(
                f"{self.folder}: {len(found) or 'no'} exams match {reference!r}; "
                "give the eight characters that the report shows as the exam's id"
            )
        return read_entry(self.folder, found[0])

    def patient_named(self, text: str, usual_box: str | None = None) -> Patient:
        """From "7", or from "1a2b-7" with the start of a box's identity."""
        if not (typed := re.fullmatch(r"(?:([0-9a-f]+)-)?0*([1-9]\d{0,3})", text.strip().lower())):
            raise DataError(
                f"{text!r} is not a patient; give a number from 1 to 9999, or BOX-N as in the report"
            )
        boxes = {path.name for path in (self.folder / BOXES).glob("[0-9a-f]*")} | {read_box_id(self.folder)}
        found = sorted(box for box in boxes if box and box.startswith(typed[1] or usual_box or ""))
        if len(found) > 1 and SIMULATED_BOX in found:
            found.remove(SIMULATED_BOX)
        if len(found) != 1:
            raise DataError(
                f"{self.folder}: {len(found) or 'no'} boxes match {text!r}; give BOX-N as in the report"
            )
        return Patient(found[0], int(typed[2]))

    def stamps_of(self, path: Path) -> list[list[int]]:
        """They change when the exam or its corrections do."""
        sources = (path, Path(f"{path}{LOG_SUFFIX}"), *self._corrections[exam_name(path).short_id])
        return [stamp_of(each) for each in sources]

    def facts_of(self, path: Path) -> list[Any]:
        """As in `known`. The stamps are taken first, so that a change meanwhile is seen next time."""
        key, stamps = path.relative_to(self.folder).as_posix(), self.stamps_of(path)
        if key not in self.known or self.known[key][0] != stamps:
            entry = read_entry(self.folder, path)
            exam, patient = entry.exam, entry.patient
            self.known[key] = [stamps, exam.id, [patient.box, patient.number], exam.box, exam.started]
        return self.known[key]

    @cached_property
    def _corrections(self) -> dict[str, list[Path]]:
        """By the start of the exam's id."""
        found = defaultdict(list)
        for path in sorted((self.folder / CORRECTIONS).glob("*.json")):
            found[path.name[:8]].append(path)
        return found

    def _in_order(self) -> dict[Patient, list[Path]]:
        """The clock decides only between boxes, since it may be wrong."""
        found: dict[Patient, dict[str, list[tuple[str, Path]]]] = defaultdict(lambda: defaultdict(list))
        seen: set[str] = set()
        for path in counted(self.paths, "Reading"):
            try:
                _, exam_id, patient, box, started = self.facts_of(path)
            except ExamError as error:
                log.warning("%s; left out", error.problem)
                self.left_out["unreadable exams"] += 1
                continue
            if exam_id not in seen:
                seen.add(exam_id)
                found[Patient(*patient)][box].append((started, path))
        return {key: [path for _, path in heapq.merge(*found[key].values())] for key in sorted(found)}

    def patients(self, simulated: bool) -> dict[Patient, list[Path]]:
        """Each patient's real exams in order, or their simulated ones."""
        self._ordered = self._ordered or self._in_order()
        chosen = {
            key: [p for p in paths if exam_name(p).simulated == simulated]
            for key, paths in self._ordered.items()
        }
        return {key: paths for key, paths in chosen.items() if paths}

    def unmixed(self, task: str | None = None, simulated: bool = False) -> list[Path]:
        """A task's real exams; or the simulated ones, if asked for or if there are no others."""
        real, fake = (
            [p for paths in self.patients(kind).values() for p in paths if task in (None, exam_name(p).task)]
            for kind in (False, True)
        )
        if real and not simulated:
            self.left_out["simulated exams"] = len(fake)
            return real
        self.left_out["real exams"] = len(real)
        return fake

    def entries(self, paths: Iterable[Path]) -> Iterator[Entry]:
        return (read_entry(self.folder, path) for path in paths)


def exam_name(path: Path) -> ExamName:
    name = ExamName.parse(path.name)
    assert name
    return name
