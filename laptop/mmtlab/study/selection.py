"""Which exams count towards agreement, and why each of the others does not."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

from mmtbox.core.errors import ExamError
from mmtbox.core.model import Model, require
from mmtbox.store.exam import read_exam
from mmtbox.store.model_files import load_model
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import regrade_exam
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.archive.patient_table import read_patient_table
from mmtlab.archive.reading import Archive, stamp_of
from mmtlab.core.progress import counted, on_all_cores
from mmtlab.study.records import BoxGrade, Record, record_of
from mmtlab.tasks.strength.opinions import box_alone, without_resistance
from mmtlab.tasks.strength.table import person_key

TRAINED_ON = "of patients whom the model was trained on"


@dataclass(frozen=True, slots=True)
class Pair:
    """The two grades that are compared."""

    record: Record
    box: BoxGrade
    therapist: str


@dataclass
class Selection:
    records: list[Record] = field(default_factory=list)  # all but the cancelled ones, for reliability
    pairs: list[Pair] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    has_unknown_training: bool = False  # whether a model that decided does not say whom it was trained on


def select(archive: Archive, paths: list[Path], test: str | None, candidate_path: Path | None) -> Selection:
    """With a candidate model, the box's grade is found again from the samples."""
    candidate = _candidate(candidate_path, tuple(stamp_of(candidate_path))) if candidate_path else None
    patients, selection = read_patient_table(archive), Selection()
    models: dict[str, Model] = {}
    chosen: list[tuple[Path, Record, str]] = []
    for entry in archive.entries(counted(paths, "Comparing")):
        record = record_of(entry, patients)
        if test not in (None, record.test):
            continue
        if not record.is_cancelled:
            selection.records.append(record)
        if record.deciding_model and record.deciding_model not in models and not candidate:
            models |= {model.sha256: model for model in entry.exam.load_models()}
        model = candidate or models.get(record.deciding_model or "")
        # Outside collect mode, only exams that the box withheld have a blind grade. That is no fair sample.
        label = record.blind_label if record.is_collected else None
        label = label or (record.answered_label if candidate else None)
        if reason := _obstacle(record, label, model, candidate):
            selection.left_out[reason] += 1
        elif label:
            selection.has_unknown_training |= bool(
                model and not model.demo and "trained_on" not in model.metadata
            )
            chosen.append((entry.exam.path, record, label))
    grades: list[BoxGrade | None] = [record.box for _, record, _ in chosen]
    if candidate_path:
        grades = on_all_cores([partial(_regraded, path, candidate_path) for path, *_ in chosen], "Grading")
    selection.pairs = [
        Pair(record, box, label) for (_, record, label), box in zip(chosen, grades, strict=True) if box
    ]
    selection.left_out["whose samples are damaged"] += grades.count(None)
    return selection


def _obstacle(
    record: Record, label: str | None, model: Model | None, candidate: StrengthModel | None
) -> str | None:
    if record.is_cancelled:
        return "cancelled on the box"
    if not record.has_sensors or record.test not in TESTS:
        return "graded by eye, with no sensor"
    if candidate and not candidate.serves(record.test):
        return "of tests that the model is not for"
    if label is None:
        return (
            "whose grade rests on the therapist's own answer"
            if record.answered_label
            else "with no blind grade"
        )
    return (
        TRAINED_ON if model and person_key(record.patient) in model.metadata.get("trained_on", ()) else None
    )


@lru_cache(maxsize=1)
def _candidate(path: Path, stamp: tuple[int, ...]) -> StrengthModel:
    """The stamp keeps a worker from using a model that has since been trained again."""
    return require(load_model(path / "model.onnx" if path.is_dir() else path), StrengthModel)


def _regraded(path: Path, candidate_path: Path) -> BoxGrade | None:
    exam, model = read_exam(path), _candidate(candidate_path, tuple(stamp_of(candidate_path)))
    # A proven model is judged as the box would use it, and any other as if it were trusted.
    settings = replace(
        exam.settings,
        exam=replace(exam.settings.exam, trust_model=not model.is_proven),
        signal=replace(model.signal, mains_hz=exam.settings.signal.mains_hz),
    )
    conditions = Conditions(TESTS[str(exam.test)], exam.position, settings, model, exam.normal_side_n)
    try:
        marks = map(without_resistance, exam.marks)
        return BoxGrade.of(
            box_alone(regrade_exam(exam.events(), conditions, marks, exam.repetitions, exam.finished))
        )
    except ExamError:
        return None
