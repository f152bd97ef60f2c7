"""One muscle test as a study sees it."""

from dataclasses import dataclass
from datetime import date

from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.record.entries import Facts
from mmtbox.record.record import Patient
from mmtbox.tasks.strength.conclusion import Conclusion
from mmtbox.tasks.strength.scale import Basis, whole_grade
from mmtlab.archive.archive import CorrectedExam
from mmtlab.tasks.strength.opinions import answered_grade, blind_grade, box_alone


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
    """Both opinions are as they were on the box. A correction, made with both in view, changes neither."""

    patient: Patient
    facts: Facts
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

    @property
    def has_sensors(self) -> bool:
        return self.position != BY_EYE


def case_of(corrected: CorrectedExam) -> Case:
    exam, taken = corrected.exam, corrected.as_taken.repetitions
    alone = box_alone(taken)
    lifts_deg = [each.shown_deg for each in taken if each.label and each.features and not each.discarded]
    return Case(
        patient=corrected.patient,
        facts=corrected.patient.facts,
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
    )


def whole_or_none(label: str | None) -> int | None:
    return whole_grade(label) if label else None
