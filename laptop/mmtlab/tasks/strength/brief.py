"""One muscle test in brief, and what has changed since another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.dates import Moment
from mmtbox.core.settings import BY_EYE
from mmtbox.record.listing import Listing
from mmtbox.tasks.strength.features import fatigue_to_show
from mmtbox.tasks.strength.results import Conclusion
from mmtbox.tasks.strength.scale import DETECTABLE_SHARE, Basis, grade_value
from mmtlab.archive.archive import CorrectedExam

DETECTABLE_GRADES = 1.0
DETECTABLE_DEG = 10.0  # twice the largest error against an optical reference
_SOURCES = {Basis.FORCE: "force pad", Basis.MODEL: "model", Basis.THERAPIST: "therapist's answer"}


@dataclass(frozen=True)
class BriefTest:
    when: Moment
    listing: Listing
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

    @property
    def highest_value(self) -> float:
        """What the true grade could be. A limb that fired and did not move is a 2 at most."""
        if not self.at_least:
            return self.value
        return 2 if self.label == "1" else 5


def visit_of(corrected: CorrectedExam) -> BriefTest:
    exam, result = corrected.exam, corrected.exam.conclusion
    scored = [each for each in exam.repetitions if each.score is not None and not each.discarded]
    # A lift keeps its grade and its range even if a spoilt signal has cost it its score.
    lifts = [each for each in exam.repetitions if each.label not in (None, "0", "1") and not each.discarded]
    muscles, has_sensors = scored[0].muscles if scored else {}, exam.position != BY_EYE
    return BriefTest(
        when=exam.when,
        listing=corrected.filed.listing,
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
            (each.shown_deg for each in (*scored, *lifts)),
            default=0.0 if result.box_label and has_sensors else None,
        ),
        passive_deg=result.available_range_deg,
        shares={name: float(np.mean([each.muscles[name]["share"] for each in scored])) for name in muscles},
        fatigue={name: t["slope_percent_per_min"] for name, t in fatigue_to_show(exam.repetitions).items()},
    )


def _given_by(result: Conclusion) -> str:
    source = _SOURCES.get(result.basis or Basis.SCALE, "box")
    if not result.therapist_grade:
        return f"{source} alone"
    if result.label != result.box_label:
        return f"therapist (box: {result.box_label.replace('-', '−')})" if result.box_label else "therapist"
    if result.basis == Basis.THERAPIST:
        return source if result.resistance else "therapist"
    return f"{source} and therapist"


@dataclass(frozen=True)
class Change:
    text: str
    is_detectable: bool


def changes(now: BriefTest, before: BriefTest) -> list[Change]:
    """In words. Grades share one scale in every position, and ranges and forces do not."""
    found = [*_change_of_grade(now, before)]
    if now.position != before.position:
        elsewhere = before.position.replace("by-eye", "by eye")
        return [replace(each, text=f"{each.text} ({elsewhere})") for each in found] or [
            Change("same grade", False)
        ]
    if now.range_deg is not None and before.range_deg is not None:
        found += _change_of("range", round(now.range_deg) - round(before.range_deg), DETECTABLE_DEG, "°")
    if now.force_n and before.force_n:
        gained_n = round(now.force_n) - round(before.force_n)
        found += _change_of("force", gained_n, DETECTABLE_SHARE * before.force_n, "\N{NO-BREAK SPACE}N")
    return found or [Change("no clear change", False)]


def _change_of_grade(now: BriefTest, before: BriefTest) -> Iterator[Change]:
    was = f"{'at least ' * before.at_least}{before.label}".replace("-", "−")
    if now.value - before.highest_value > DETECTABLE_GRADES - 0.01:
        yield Change(f"grade up from {was}", True)
    elif before.value - now.highest_value > DETECTABLE_GRADES - 0.01:
        yield Change(f"grade down from {was}", True)
    elif (now.label, now.at_least) != (before.label, before.at_least):
        yield Change(f"grade was {was}", False)


def _change_of(measure: str, gained: int, detectable: float, unit: str) -> Iterator[Change]:
    if abs(gained) > detectable:
        yield Change(f"{measure} {'up' if gained > 0 else 'down'} {abs(gained)}{unit}", True)
