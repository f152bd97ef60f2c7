"""The muscle tests of a study: which count towards agreement, and why each of the others does not."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache, partial
from pathlib import Path

from mmtbox.core.errors import ExamError
from mmtbox.core.live_exam import Graded
from mmtbox.core.model import Model, require
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.record.record import FiledExam, Patient
from mmtbox.store.exam import read_exam
from mmtbox.store.models import load_model
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import regrade_exam
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.results import Conclusion
from mmtbox.tasks.strength.scale import Basis, whole_grade
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.archive.index import stamp_of
from mmtlab.core.progress import counted, on_all_cores
from mmtlab.tasks.strength.labels import answered_grade, blind_grade, box_alone, without_resistance
from mmtlab.tasks.strength.training_table import patient_key

TRAINED_ON = "of patients whom the model was trained on"


@dataclass(frozen=True, slots=True)
class BoxGrade:
    label: str | None
    at_least: bool
    basis: str | None
    withheld: str | None  # the cause's code

    @classmethod
    def of(cls, result: Conclusion) -> "BoxGrade":
        return cls(result.label, result.at_least, result.basis, result.fault.code if result.fault else None)


@dataclass(frozen=True, kw_only=True, slots=True)
class Case:
    """A muscle test with both opinions as on the box. A correction, made seeing both, changes neither."""

    patient: Patient
    side: str
    test: str
    position: str
    examiner: int | None
    day: date | None  # None if nothing had set the box's clock
    is_collected: bool
    is_cancelled: bool
    is_corrected: bool
    showed_signals: bool
    box: BoxGrade
    deciding_model: str | None  # its hash
    blind_label: str | None
    answered_label: str | None
    range_deg: float | None
    force_n: float | None
    charted: Graded | None = None  # the grade in the record, as corrected
    total: int | None = None  # if the case is a day's score, and `test` its name

    @property
    def has_sensors(self) -> bool:
        return self.position != BY_EYE


def case_of(corrected: CorrectedExam) -> Case:
    exam, taken = corrected.exam, corrected.as_taken.repetitions
    alone = box_alone(taken)
    filed = corrected.filed
    lifts_deg = [each.shown_deg for each in taken if each.label and each.features and not each.discarded]
    return Case(
        patient=corrected.patient,
        side=exam.side,
        test=exam.test or SHOULDER_FLEXION,
        position=exam.position,
        examiner=exam.examiner,
        day=exam.when.day if exam.date_source else None,
        is_collected=exam.settings.exam.mode == "collect",
        is_cancelled=all(each.discarded for each in taken),
        is_corrected=bool(corrected.filed.marks),
        showed_signals=exam.showed_signals,
        box=BoxGrade.of(alone),
        deciding_model=exam.model["sha256"] if exam.model and alone.basis == Basis.MODEL else None,
        blind_label=blind_grade(taken),
        answered_label=answered_grade(taken),
        range_deg=max(lifts_deg, default=None),
        force_n=alone.peak_force_n,
        charted=filed.graded(filed.brief) if filed.brief and filed.stands else None,
    )


def whole_or_none(label: str | None) -> int | None:
    return whole_grade(label) if label else None


@dataclass(frozen=True, slots=True)
class Pair:
    """The two grades that are compared."""

    case: Case
    box: BoxGrade
    therapist: str


@dataclass
class Selection:
    cases: list[Case] = field(default_factory=list)  # all but the cancelled ones, for reliability
    pairs: list[Pair] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    has_unknown_training: bool = False  # whether a model that decided does not say whom it was trained on


def select(
    archive: Archive, exams: list[FiledExam], test: str | None, candidate_path: Path | None
) -> Selection:
    """Pairs each exam's two grades. With a candidate model, the box's is found again from the samples."""
    candidate = _candidate(candidate_path, stamp_of(candidate_path)) if candidate_path else None
    archive.table.require_sound()
    selection = Selection()
    models: dict[str, Model] = {}
    chosen: list[tuple[Path, Case, str]] = []
    for corrected in archive.open_each(counted(exams, "Comparing")):
        case = case_of(corrected)
        if test not in (None, case.test):
            continue
        if not case.is_cancelled:
            selection.cases.append(case)
        if case.deciding_model and case.deciding_model not in models and not candidate:
            models |= {model.sha256: model for model in corrected.exam.load_models()}
        model = candidate or models.get(case.deciding_model or "")
        # Outside collect mode, only exams that the box withheld have a blind grade. That is no fair sample.
        label = case.blind_label if case.is_collected else None
        label = label or (case.answered_label if candidate else None)
        if reason := _obstacle(case, label, model, candidate):
            selection.left_out[reason] += 1
        elif label:
            if model and not model.demo and "trained_on" not in model.metadata:
                selection.has_unknown_training = True
            chosen.append((corrected.exam.path, case, label))
    grades: list[BoxGrade | None] = [case.box for _, case, _ in chosen]
    if candidate_path:
        grades = on_all_cores([partial(_regraded, path, candidate_path) for path, *_ in chosen], "Grading")
    selection.pairs = [
        Pair(case, box, label) for (_, case, label), box in zip(chosen, grades, strict=True) if box
    ]
    selection.left_out["whose samples are damaged"] += grades.count(None)
    return selection


def _obstacle(
    case: Case, label: str | None, model: Model | None, candidate: StrengthModel | None
) -> str | None:
    if case.is_cancelled:
        return "cancelled on the box"
    if not case.has_sensors or case.test not in TESTS:
        return "graded by eye, with no sensor"
    if candidate and not candidate.serves(case.test):
        return "of tests that the model is not for"
    if label is None and case.answered_label:
        return "whose grade rests on the therapist's own answer"
    if label is None:
        return "with no blind grade"
    trained_on = model.metadata.get("trained_on", ()) if model else ()
    return TRAINED_ON if any(patient_key(each) in trained_on for each in case.patient.ids) else None


@lru_cache(maxsize=1)
def _candidate(path: Path, stamp: tuple[int, ...]) -> StrengthModel:
    """Loads the model once. The stamp keeps a worker from using one that has since been trained again."""
    return require(load_model(path / "model.onnx" if path.is_dir() else path), StrengthModel)


def _regraded(path: Path, candidate_path: Path) -> BoxGrade | None:
    exam, model = read_exam(path), _candidate(candidate_path, stamp_of(candidate_path))
    # A proven model is judged as the box would use it, and any other as if it were trusted.
    settings = replace(
        exam.settings,
        exam=replace(exam.settings.exam, trust_model=not model.is_proven),
        signal=replace(model.signal, mains_hz=exam.settings.signal.mains_hz),
    )
    conditions = Conditions(TESTS[str(exam.test)], exam.position, settings, model, exam.normal_side_n)
    try:
        marks = map(without_resistance, exam.marks)
        repetitions = regrade_exam(exam.events(), conditions, marks, exam.repetitions, exam.finished)
        return BoxGrade.of(box_alone(repetitions))
    except ExamError:
        return None
