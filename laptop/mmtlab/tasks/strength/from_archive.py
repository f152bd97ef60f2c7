"""A training table from the therapists' grades, with features computed afresh from the raw samples."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mmtbox.core.errors import ExamError
from mmtbox.core.faults import Fault
from mmtbox.core.settings import STRENGTH, SignalSettings
from mmtbox.core.streams import Mark
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import grade_value, whole_grade
from mmtlab.archive.reading import Archive, Entry
from mmtlab.core.progress import on_all_cores
from mmtlab.tasks.strength.table import TrainingTable, allowed_grades

SAME_LIFT_WITHIN_S = 0.5


@dataclass(frozen=True)
class _Row:
    entry: Entry
    measured: Repetition
    label: str
    blind: bool


def archive_table(folder: Path, signal: SignalSettings, blind_only: bool = False) -> TrainingTable:
    archive = Archive(folder)
    entries, left_out = list(archive.entries(archive.unmixed(STRENGTH))), archive.left_out
    results = on_all_cores([partial(_rows_of, entry, signal, blind_only) for entry in entries], "Measuring")
    rows = [row for result in results for row in result if isinstance(row, _Row)]
    left_out.update(reason for result in results for reason in result if isinstance(reason, str))
    muscle_sets = Counter(tuple(sorted(row.measured.muscles)) for row in rows)
    muscles = muscle_sets.most_common(1)[0][0] if rows else ()
    left_out[f"repetitions of muscles other than {', '.join(muscles)}"] = len(rows) - muscle_sets[muscles]
    rows = [row for row in rows if set(row.measured.muscles) == set(muscles)]
    names = feature_names(signal.features, muscles)
    notes: tuple[str, ...] = ()
    if sighted := sum(not row.blind for row in rows):
        notes = (
            f"{sighted} of {len(rows)} grades were entered after the box's was shown, which can inflate "
            "agreement; use collect mode, or --blind-only",
        )
    return TrainingTable(
        source=str(folder),
        rows=np.array([[row.measured.features[name] for name in names] for row in rows]),
        labels=np.array([grade_value(row.label) for row in rows]),
        people=np.array([str(row.entry.patient) for row in rows]),
        features=names,
        muscles=muscles,
        signal=signal,
        grades=np.array([whole_grade(row.label) for row in rows]),
        allowed=np.array(
            [
                allowed_grades(row.measured, row.entry.exam.position, row.entry.exam.settings.exam)
                for row in rows
            ]
        ),
        exams=np.array([row.entry.exam.id for row in rows]),
        arms=np.array([f"{r.entry.patient} {r.entry.exam.side} {r.entry.exam.position}" for r in rows]),
        simulated=any(entry.exam.simulated for entry in entries),
        left_out=left_out,
        notes=notes,
    )


def _lift_at(start_s: float, lifts: Iterable[Repetition]) -> Repetition | None:
    return next((each for each in lifts if abs(each.start_s - start_s) < SAME_LIFT_WITHIN_S), None)


def _is_free(exam: Exam, start_s: float) -> bool:
    """Whether this lift may be the reference. One that was graded above 3 was made against resistance."""
    stored = _lift_at(start_s, exam.repetitions)
    if stored is None or stored.discarded:
        return False
    return "reference" in stored.flags or grade_value(stored.final_label or "0") <= 3


def _rows_of(entry: Entry, signal: SignalSettings, blind_only: bool) -> list[_Row | str]:
    """For each repetition a row, or the reason why it gives none."""
    exam = entry.exam
    settings = replace(exam.settings, signal=replace(signal, mains_hz=exam.settings.signal.mains_hz))
    measured: list[Repetition] = []
    if any(stored.therapist_grade for stored in exam.repetitions):
        # Discards are taken from the results, which have the corrections too.
        events = (event for event in exam.events() if not isinstance(event, Mark))
        try:
            measured = Grader(settings, exam.position, None, is_free=partial(_is_free, exam)).run(events)
        except ExamError:
            return [f"repetitions in {exam.path.name}, whose samples are damaged"] * len(exam.repetitions)
    results: list[_Row | str] = []
    for stored in exam.repetitions:
        again = _lift_at(stored.start_s, measured)
        if stored.discarded:
            results.append("discarded repetitions")
        elif stored.fault:
            results.append("withheld repetitions")
        elif stored.score is None:
            results.append("attempts with no movement, which need no model")
        elif stored.therapist_grade is None:
            results.append("repetitions with no therapist's grade")
        elif blind_only and not stored.therapist_blind:
            results.append("grades entered after the box's was shown")
        elif again and not again.fault:
            results.append("repetitions with no free lift before them to compare with")
        elif again is None or again.fault != Fault("model"):  # the one fault of a sound lift with no model
            results.append("repetitions withheld under these signal settings")
        else:
            results.append(_Row(entry, again, stored.therapist_grade, bool(stored.therapist_blind)))
    return results
