"""A line for each exam, kept in memory, so that no page has to open them all."""

import heapq
import threading
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from mmtbox.core.errors import MmtError
from mmtbox.core.settings import STRENGTH
from mmtbox.core.words import marked
from mmtbox.tasks.fma.results import sums_of
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.archive.corrections import Patient
from mmtlab.archive.reading import Archive, Entry, read_entry
from mmtlab.core.progress import counted
from mmtlab.pages.when import When
from mmtlab.tasks.table import lab_task


@dataclass(frozen=True, kw_only=True, slots=True)
class Listed:
    path: Path
    id: str
    box: str
    patient: Patient
    simulated: bool
    when: When
    side: str
    test: str | None
    title: str
    result: str
    is_corrected: bool
    ends_admission: bool

    @property
    def patient_key(self) -> str:
        """Simulated and real exams never share a page."""
        return marked(str(self.patient), "-simulated", self.simulated)


class Catalogue:
    """Each look checks the files' stamps, so it also sees what a command has done beside the server."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._known: dict[Path, tuple[object, Listed | str]] = {}
        self.problems: list[str] = []

    def exams(self) -> list[Listed]:
        """In each box's order. The clock decides only between boxes, since it may be wrong."""
        with self._lock:
            archive = Archive(self._folder, may_be_empty=True)
            stamps = {path: archive.stamps_of(path) for path in archive.paths}
            known = {path: each for path, each in self._known.items() if each[0] == stamps.get(path)}
            if stale := [path for path in stamps if path not in known]:
                known |= {path: (stamps[path], self._read(path)) for path in counted(stale, "Reading")}
            self._known = known
        found = [known[path][1] for path in stamps]
        self.problems = [each for each in found if isinstance(each, str)]
        of_box = defaultdict(list)
        for each in {each.id: each for each in found if isinstance(each, Listed)}.values():
            of_box[each.box].append(each)
        return list(heapq.merge(*of_box.values(), key=lambda each: each.when.started))

    def _read(self, path: Path) -> Listed | str:
        try:
            return _listed(read_entry(self._folder, path))
        except MmtError as error:
            return str(error)


def _listed(entry: Entry) -> Listed:
    exam = entry.exam
    title = (
        TESTS[exam.test].title if exam.test in TESTS else exam.test or lab_task(exam.task).title or exam.task
    )
    result = f"{len(exam.results)} recorded"
    if exam.task == STRENGTH:
        result = str(exam.conclusion)
    elif exam.items:
        total = sums_of(exam.items)["total"]
        result = f"{total.points} so far" if total.missing else f"{total.points} of {total.maximum}"
    return Listed(
        path=exam.path,
        id=exam.id,
        box=exam.box,
        patient=entry.patient,
        simulated=exam.simulated,
        when=When.of(exam),
        side=exam.side,
        test=exam.test,
        title=title,
        result=result,
        is_corrected=bool(entry.corrections),
        ends_admission=entry.ends_admission,
    )
