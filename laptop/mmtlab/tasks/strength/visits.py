"""One muscle test in brief, and what has changed since another."""

from dataclasses import dataclass

import numpy as np

from mmtbox.core.settings import BY_EYE
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.conclusion import Conclusion
from mmtbox.tasks.strength.fatigue import fatigue_to_show
from mmtbox.tasks.strength.scale import (
    DETECTABLE_SHARE,
    FORCE_BASIS,
    MODEL_BASIS,
    THERAPIST_BASIS,
    grade_value,
)
from mmtlab.pages.timeline import When

DETECTABLE_GRADES = 1.0
DETECTABLE_DEG = 10.0  # twice the largest error against an optical reference
_SOURCES = {FORCE_BASIS: "force pad", MODEL_BASIS: "model", THERAPIST_BASIS: "therapist's answer"}


@dataclass(frozen=True)
class Visit:
    when: When
    side: str
    position: str
    force_n: float | None
    torque_nm: float | None
    label: str | None
    at_least: bool
    reason: str
    given_by: str
    demo: bool
    range_deg: float | None
    passive_deg: float | None
    shares: dict[str, float]
    fatigue: dict[str, float]

    @property
    def value(self) -> float:
        return grade_value(self.label or "0")


def visit_of(exam: Exam) -> Visit:
    result = exam.conclusion
    scored = [each for each in exam.repetitions if each.score is not None and not each.discarded]
    muscles, has_sensors = scored[0].muscles if scored else {}, exam.position != BY_EYE
    return Visit(
        when=When.of(exam),
        side=exam.side,
        position=exam.position,
        force_n=result.peak_force_n,
        torque_nm=max((each.torque_nm for each in scored if each.torque_nm), default=None),
        label=result.label,
        at_least=result.at_least,
        reason=result.reason,
        given_by=_given_by(result),
        demo=result.rests_on_demo,
        range_deg=max(
            (each.shown_deg for each in scored), default=0.0 if result.box_label and has_sensors else None
        ),
        passive_deg=result.available_range_deg,
        shares={name: float(np.mean([each.muscles[name]["share"] for each in scored])) for name in muscles},
        fatigue={name: t["slope_percent_per_min"] for name, t in fatigue_to_show(exam.repetitions).items()},
    )


def _given_by(result: Conclusion) -> str:
    source = _SOURCES.get(result.basis or "", "box")
    if not result.therapist_grade:
        return f"{source} alone"
    if result.label == result.box_label:
        return source if result.basis == THERAPIST_BASIS else f"{source} and therapist"
    return f"therapist (box: {result.box_label.replace('-', '−')})" if result.box_label else "therapist"


@dataclass(frozen=True)
class Change:
    text: str
    is_detectable: bool


def changes(now: Visit, before: Visit) -> list[Change]:
    """Grades share one scale in every position. Ranges and forces do not."""
    step = now.value - before.value
    could_be_none = before.at_least if step > 0 else now.at_least
    was = f"{'≥' if before.at_least else ''}{before.label}".replace("-", "−")
    elsewhere = "" if now.position == before.position else f" ({before.position.replace('by-eye', 'by eye')})"
    found = [Change(f"was {was}{elsewhere}", abs(step) > DETECTABLE_GRADES - 0.01 and not could_be_none)]
    if elsewhere:
        return found
    if now.range_deg is not None and before.range_deg is not None:
        gained_deg = round(now.range_deg) - round(before.range_deg)
        found.append(Change(_signed(gained_deg, "°"), abs(gained_deg) > DETECTABLE_DEG))
    if now.force_n and before.force_n:
        is_detectable = abs(now.force_n - before.force_n) > DETECTABLE_SHARE * before.force_n
        found.append(
            Change(_signed(round(now.force_n) - round(before.force_n), "\N{NO-BREAK SPACE}N"), is_detectable)
        )
    return found


def _signed(amount: int, unit: str) -> str:
    return f"{amount:+d}{unit}".replace("-", "−")
