"""One row for each muscle test, in variables that statistics programs take as they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mmtbox.core.result import Row
from mmtlab.archive.archive import CorrectedExam
from mmtlab.study.cases import Case, whole_or_none

TEXT, WHOLE, DECIMAL, DATE = "text", "integer", "number", "date_ymd"  # as REDCap names them
_NO_YES = {0: "No", 1: "Yes"}
_GRADES = dict(
    enumerate(
        (
            "No contraction",
            "Flicker",
            "Moves, not fully against gravity",
            "Against gravity",
            "Against moderate resistance",
            "Normal",
        )
    )
)


@dataclass(frozen=True)
class Variable:
    name: str
    kind: str
    meaning: str
    value: Callable[[CorrectedExam, Case], object]
    choices: Mapping[int, str] = field(default_factory=dict)


def _code(flag: bool | None) -> int | None:
    return None if flag is None else int(flag)


def _blind(case: Case) -> str | None:
    return case.blind_label if case.is_collected or not case.has_sensors else None


VARIABLES = (
    Variable("exam_id", TEXT, "The exam's identity", lambda e, r: e.exam.id),
    Variable(
        "patient", TEXT, "The box's identity, and the patient's number on it", lambda e, r: str(r.patient)
    ),
    Variable(
        "exam_date",
        DATE,
        "The ward's local day; empty if the box's clock was not set",
        lambda e, r: r.day and str(r.day),
    ),
    Variable("exam_number", WHOLE, "Its place in the order of its box", lambda e, r: e.exam.number),
    Variable("examiner", WHOLE, "The examiner's number", lambda e, r: r.examiner),
    Variable("muscle_test", TEXT, "The muscle test", lambda e, r: r.test),
    Variable("side", TEXT, "The arm: left or right", lambda e, r: r.side),
    Variable("position", TEXT, "The position; by-eye if no sensor was used", lambda e, r: r.position),
    Variable(
        "affected_arm",
        WHOLE,
        "Whether it is the affected arm",
        lambda e, r: _code(r.facts.is_affected(r.side)),
        _NO_YES,
    ),
    Variable("age", DECIMAL, "Years, at the first exam", lambda e, r: r.facts.age),
    Variable("sex", TEXT, "Sex: female, male or other", lambda e, r: r.facts.sex),
    Variable(
        "weeks_since_stroke",
        DECIMAL,
        "Weeks since the stroke, at the first exam",
        lambda e, r: r.facts.weeks_since_stroke,
    ),
    Variable(
        "collect_mode", WHOLE, "Whether the box hid its findings", lambda e, r: int(r.is_collected), _NO_YES
    ),
    Variable(
        "box_alone_grade",
        WHOLE,
        "THE BOX alone, in whole grades; empty if withheld",
        lambda e, r: whole_or_none(r.box.label),
        _GRADES,
    ),
    Variable("box_alone_label", TEXT, "THE BOX alone, with any plus or minus", lambda e, r: r.box.label),
    Variable(
        "box_at_least",
        WHOLE,
        "Whether the box's grade is only a lower bound",
        lambda e, r: _code(r.box.at_least if r.box.label else None),
        _NO_YES,
    ),
    Variable(
        "box_basis", TEXT, "What the box's grade rests on: scale, force or model", lambda e, r: r.box.basis
    ),
    Variable("box_withheld", TEXT, "Why the box gave no grade", lambda e, r: r.box.withheld),
    Variable(
        "therapist_blind_grade",
        WHOLE,
        "THE THERAPIST, blind to the box, in whole grades",
        lambda e, r: whole_or_none(_blind(r)),
        _GRADES,
    ),
    Variable(
        "therapist_blind_label",
        TEXT,
        "THE THERAPIST, blind to the box, with any plus or minus",
        lambda e, r: _blind(r),
    ),
    Variable(
        "therapist_answer_label",
        TEXT,
        "THE THERAPIST: the grade from their answer about resistance",
        lambda e, r: r.answered_label,
    ),
    Variable(
        "chart_label",
        TEXT,
        "The grade in the medical record. It mixes both opinions, so NEVER use it for agreement",
        lambda e, r: e.exam.conclusion.label if e.filed.stands else None,
    ),
    Variable("active_range_deg", DECIMAL, "The highest graded lift, in degrees", lambda e, r: r.range_deg),
    Variable(
        "passive_range_deg",
        DECIMAL,
        "The passive range, in degrees",
        lambda e, r: e.as_taken.conclusion.available_range_deg,
    ),
    Variable("peak_force_n", DECIMAL, "The highest force on the pad, in newtons", lambda e, r: r.force_n),
    Variable(
        "cancelled",
        WHOLE,
        "Whether it was cancelled, or has no repetition",
        lambda e, r: int(r.is_cancelled),
        _NO_YES,
    ),
    Variable(
        "corrected",
        WHOLE,
        "Whether the laptop corrected it. That changes chart_label only",
        lambda e, r: int(r.is_corrected),
        _NO_YES,
    ),
    Variable(
        "simulated", WHOLE, "Whether the patient was simulated", lambda e, r: int(e.exam.simulated), _NO_YES
    ),
    Variable(
        "model",
        TEXT,
        "The start of the model's SHA-256",
        lambda e, r: e.exam.model and e.exam.model["sha256"][:12],
    ),
    Variable(
        "demo_model",
        WHOLE,
        "Whether that model was trained on simulated people",
        lambda e, r: int(e.exam.demo),
        _NO_YES,
    ),
    Variable("software", TEXT, "The version that took the exam", lambda e, r: e.exam.software),
    Variable(
        "patient_id",
        TEXT,
        "The patient's random identity, which no other ever has",
        lambda e, r: r.patient.id,
    ),
)


def exam_variables(corrected: CorrectedExam, case: Case) -> Row:
    return {variable.name: variable.value(corrected, case) for variable in VARIABLES}
