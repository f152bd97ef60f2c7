"""A training table from the therapists' grades, with features computed afresh from the raw samples."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmtbox.core.errors import ExamError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.result import Flag
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION, STRENGTH, SignalSettings
from mmtbox.core.streams import EMG, RESISTED, Mark, Run
from mmtbox.store.corrections import read_again
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.results import FORCE_FEATURE, UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.scale import grade_value, whole_grade
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.core.progress import on_all_cores
from mmtlab.tasks.strength.labels import NO_FREE_LIFT, Labelled, labels_of, without_resistance
from mmtlab.tasks.strength.training_table import TrainingTable, about_exams, one_test, sighted_notes


@dataclass(frozen=True)
class _Row:
    corrected: CorrectedExam
    measured: Repetition
    labelled: Labelled


def archive_table(
    archive: Archive, signal: SignalSettings, blind_only: bool = False, test: str | None = None
) -> TrainingTable:
    opened, left_out = list(archive.open_each(archive.select(STRENGTH))), archive.left_out
    measured = [each for each in opened if each.exam.position != BY_EYE and each.exam.test in TESTS]
    test = one_test((str(each.exam.test) for each in measured), test, archive.folder)
    exams = [each for each in measured if each.exam.test == test]
    left_out[f"exams by eye, or of tests other than {test}"] = len(opened) - len(exams)
    results = on_all_cores([partial(_rows_of, each, signal, blind_only) for each in exams], "Measuring")
    rows = [row for result in results for row in result if isinstance(row, _Row)]
    left_out.update(reason for result in results for reason in result if isinstance(reason, str))
    muscle_sets = Counter(tuple(sorted(row.measured.muscles)) for row in rows)
    muscles = muscle_sets.most_common(1)[0][0] if rows else ()
    left_out[f"repetitions of muscles other than {', '.join(muscles)}"] = len(rows) - muscle_sets[muscles]
    rows = [row for row in rows if set(row.measured.muscles) == set(muscles)]
    names = feature_names(signal.features, muscles)
    return TrainingTable(
        source=str(archive.folder),
        rows=np.array([[row.measured.features[name] for name in names] for row in rows]),
        labels=np.array([grade_value(row.labelled.label) for row in rows]),
        people=np.array([str(row.corrected.patient) for row in rows]),
        features=names,
        test=test,
        muscles=muscles,
        signal=signal,
        grades=np.array([whole_grade(row.labelled.label) for row in rows]),
        **about_exams([(row.labelled, row.measured) for row in rows]),
        exams=np.array([row.corrected.exam.id for row in rows]),
        arms=np.array(
            [f"{r.corrected.patient} {r.corrected.exam.side} {r.corrected.exam.position}" for r in rows]
        ),
        patient_ids=tuple(row.corrected.patient.id for row in rows),
        simulated=any(corrected.exam.simulated for corrected in exams),
        example_emg=_example_emg(rows[0].corrected, signal) if rows else None,
        left_out=left_out,
        notes=sighted_notes([row.labelled for row in rows]),
    )


def _example_emg(corrected: CorrectedExam, signal: SignalSettings) -> tuple[Sequence[Run], SignalSettings]:
    """Gives the sEMG of an exam that has a score, and how it was filtered."""
    return corrected.samples().streams[EMG], replace(signal, mains_hz=corrected.exam.settings.signal.mains_hz)


def _implied_pushes(exam: Exam) -> list[Mark]:
    """Marks pushes where no steps were given: a later lift graded above 3 was one, and is no reference."""
    first = next((each for each in exam.repetitions if each.score is not None), None)
    return [
        Mark(each.end_s, RESISTED, each.number)
        for each in exam.repetitions
        if Flag.STEPS_ASSUMED in each.flags
        and each.step not in UNGRADED_STEPS
        and each is not first
        and grade_value(each.final_label or "0") > 3
    ]


def _rows_of(corrected: CorrectedExam, signal: SignalSettings, blind_only: bool) -> list[_Row | str]:
    """For each repetition a row, or the reason why it gives none."""
    exam = corrected.exam
    settings = replace(exam.settings, signal=replace(signal, mains_hz=exam.settings.signal.mains_hz))
    measured: dict[int, Repetition] = {}
    labels = list(labels_of(exam.repetitions, blind_only))
    if any(isinstance(each, Labelled) for each in labels):
        test = TESTS[exam.test or SHOULDER_FLEXION]
        conditions = Conditions(test, exam.position, settings, None, exam.normal_side_n)
        marks = [*_implied_pushes(exam), *map(without_resistance, exam.marks)]
        try:
            measured = read_again(exam, conditions, marks)
        except ExamError:
            return [f"repetitions in {exam.path.name}, whose samples are damaged"] * len(exam.repetitions)
    results: list[_Row | str] = []
    for stored, labelled in zip(exam.repetitions, labels, strict=True):
        again = measured.get(stored.number)
        if isinstance(labelled, str):
            results.append(labelled)
        elif again and Flag.NO_REFERENCE in again.flags:
            results.append(NO_FREE_LIFT)
        elif again is None or again.fault or Flag.NO_SCORE in again.flags or again.reached_deg is None:
            results.append("repetitions withheld under these signal settings")
        elif signal.features == "force" and FORCE_FEATURE not in again.features:
            results.append("pushes with no force")
        else:
            results.append(_Row(corrected, again, labelled))
    return results
