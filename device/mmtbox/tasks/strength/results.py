"""What grading yields: repetitions, and what is derived from an exam's worth of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from mmtbox.core.faults import Fault
from mmtbox.core.result import Result
from mmtbox.core.streams import ACTIVE, ASSISTED, FORCE, PASSIVE, REST
from mmtbox.core.words import marked
from mmtbox.tasks.strength.features import FORCE_FEATURE
from mmtbox.tasks.strength.scale import FREE_LIFT, Ruling, whole_grade

MIN_LINE_REPETITIONS, MIN_TREND_REPETITIONS, MIN_TREND_WORK_S = 3, 8, 20.0
MAX_TREND_DOUBT = 0.15  # the 95% interval's half-width, as a share of the first frequency in a minute
UNGRADED_STEPS = {PASSIVE: "passive_range", ASSISTED: "helped", REST: "unasked"}  # each with its cause


@dataclass(frozen=True, kw_only=True)
class Repetition(Result):
    """One repetition of a muscle test, or a round of attempts in which the limb did not move.

    Attributes:
        step: What it was an answer to, such as "active"; None if the first release stored it.
        range_deg: How far the sensor turned from where this movement began, in degrees.
        reached_deg: The top, from the zero pose and in the test's plane. The grade rests on this.
        available_range_deg: The passive range as known at the time, or None.
        compared_with: The number of the reference lift that it was scored against, or None.
        outcome: Of a push: "held", "gave_way" or "collapsed"; or None.
        at_least, reason: Whether the patient may be stronger than its grade, and why it has that grade.
        peak_force_n, force_fault: Of a push on the pad, in newtons; or the code of why the pad gave none.
        lever_m: From the joint to the pad, in metres, if the therapist entered it.
        trunk_lean_deg: At the top, from the trunk's pose at rest; None with no trunk sensor.
        score, score_interval: The model's output on the scale of grades, and its 90% interval; or None.
        grade, label: 0 to 5, and as shown, such as "3-"; or None if withheld.
        peak_speed_dps, smoothness, hold_s, co_contraction: See docs/signals.md.
        muscles: For each, `rms_mv`, `share`, `median_frequency_hz` and `above_rest`.
        features: The model's inputs, by name.
        therapist_grade, therapist_blind: Their label, and whether they gave it before seeing the box's.
        final: Whether that label is their word on the whole exam.
    """

    range_deg: float
    score: float | None = None
    score_interval: tuple[float, float] | None = None
    grade: int | None = None
    label: str | None = None
    peak_speed_dps: float | None = None
    smoothness: float | None = None
    hold_s: float | None = None
    co_contraction: float | None = None
    muscles: dict[str, dict[str, float]] = field(default_factory=dict)
    features: dict[str, float] = field(default_factory=dict)
    therapist_grade: str | None = None
    therapist_blind: bool | None = None
    final: bool = False
    step: str | None = None
    reached_deg: float | None = None
    available_range_deg: float | None = None
    compared_with: int | None = None
    outcome: str | None = None
    at_least: bool | None = None
    reason: str | None = None
    peak_force_n: float | None = None
    trunk_lean_deg: float | None = None
    force_fault: str | None = None
    lever_m: float | None = None

    @property
    def torque_nm(self) -> float | None:
        """Of the push alone, without the limb's weight, in newton metres; None with no force or lever."""
        return round(self.peak_force_n * self.lever_m, 1) if self.peak_force_n and self.lever_m else None

    def to_json(self) -> dict[str, Any]:
        """Plain values, with the keys of docs/formats.md."""
        return super().to_json() | {"torque_nm": self.torque_nm}

    @property
    def final_label(self) -> str | None:
        """The grade that stands: the therapist's over the box's, and none if discarded."""
        return None if self.discarded else self.therapist_grade or self.label

    @property
    def shown_deg(self) -> float:
        """`reached_deg`, or `range_deg` where there is none."""
        return self.range_deg if self.reached_deg is None else self.reached_deg

    def with_answer(self, answer: str) -> Self:
        """A copy in which the therapist's grade is `answer`, a label such as "4-"."""
        return replace(self, therapist_grade=answer, therapist_blind=False)

    def as_step(self, step: str) -> Self:
        """A copy for when it was really "passive", "assisted", or "active" with no push. No grade rises."""
        if step != ACTIVE:
            flags = tuple(flag for flag in self.flags if flag not in ("reference", "demo", "out_of_range"))
            return replace(self.withheld_for(Fault(UNGRADED_STEPS[step])), step=step, flags=flags)
        if self.outcome is None:
            return self
        features = self.features | {
            key: 0.0 for key in ("resisted", "sunk_share", FORCE_FEATURE) if key in self.features
        }
        return replace(self.ruled(FREE_LIFT), step=step, outcome=None, peak_force_n=None, features=features)

    def ruled(self, ruling: Ruling) -> Self:
        """A copy with this grade."""
        grade = whole_grade(ruling.label)
        return replace(self, grade=grade, label=ruling.label, at_least=ruling.at_least, reason=ruling.reason)

    def withheld_for(self, fault: Fault) -> Self:
        """A copy with no grade."""
        nothing: dict[str, Any] = dict.fromkeys(
            ("score", "score_interval", "grade", "label", "at_least", "reason", "outcome", "peak_force_n")
        )
        return replace(self, fault=fault, **nothing)

    def describe(self) -> str:
        """One line for a terminal."""
        line = f"{self.number:3d}  {self.start_s:6.1f} s  {self.shown_deg:4.0f} deg  {self.step or '':<8}  "
        if self.fault:
            return f"{line}no grade: {self.fault}. {self.fault.remedy}."
        line += marked(f"grade {self.label:<2}", f"  {self.reason}", self.reason)
        if self.score is not None:
            line += f"  score {self.score:.2f}"
        if self.score_interval:
            line += " ({:.1f} to {:.1f})".format(*self.score_interval)
        if self.force_fault:
            line += f"  {Fault(self.force_fault, FORCE)}"
        flags = ", ".join("DEMO" if flag == "demo" else flag.replace("_", " ") for flag in self.flags)
        return f"{line}  {flags}".rstrip()


def fatigue_trend(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]] | None:
    """For each muscle, the line through its median frequency against time. Fatigue makes it fall.

    It is `reliable` only from enough lifts of one step, since effort shifts that frequency too.
    """
    scored = [r for r in repetitions if r.score is not None and not r.discarded]
    if len(scored) < MIN_LINE_REPETITIONS:
        return None
    alike = max(([r for r in scored if r.step == each.step] for each in scored), key=len)
    work_s = sum(r.end_s - r.start_s for r in alike)
    is_enough = len(alike) >= MIN_TREND_REPETITIONS and work_s >= MIN_TREND_WORK_S
    usable = alike if is_enough else scored
    minutes = np.array([(r.start_s + r.end_s) / 120 for r in usable])
    trend = {}
    for muscle in usable[0].muscles:
        frequencies_hz = [r.muscles[muscle]["median_frequency_hz"] for r in usable]
        (slope, initial_hz), covariance = np.polyfit(minutes - minutes[0], frequencies_hz, 1, cov=True)
        doubt = special.stdtrit(len(usable) - 2, 0.975) * np.sqrt(covariance[0, 0])
        trend[muscle] = {
            "initial_hz": round(float(initial_hz), 2),
            "slope_hz_per_min": round(float(slope), 2),
            "slope_percent_per_min": round(float(100 * slope / initial_hz), 2),
            "doubt_hz_per_min": round(float(doubt), 2),
            "reliable": bool(is_enough and doubt <= MAX_TREND_DOUBT * initial_hz),
        }
    return trend


def fatigue_to_show(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]]:
    """Only where it can be told from noise."""
    return {muscle: line for muscle, line in (fatigue_trend(repetitions) or {}).items() if line["reliable"]}
