"""What grading yields: repetitions, and what is derived from an exam's worth of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mmtbox.core.result import Result
from mmtbox.tasks.strength.scale import GRADE_LABELS

MIN_TREND_REPETITIONS = 3


@dataclass(frozen=True, kw_only=True)
class Repetition(Result):
    """One repetition of a muscle test, or the single entry of an exam in which the arm never moved.

    Attributes:
        range_deg: From the starting pose to the top, in degrees.
        score, score_interval: The model's output on the scale of grades, and its 90% interval; or None.
        grade, label: 0 to 5, and as shown, such as "3-"; or None if withheld.
        peak_speed_dps, smoothness, hold_s, co_contraction: See docs/signals.md.
        muscles: For each, `rms_mv`, `share`, `median_frequency_hz` and `above_rest`.
        features: The model's inputs, by name.
        therapist_grade, therapist_blind: Their label, and whether they gave it before seeing the box's.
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

    @property
    def final_label(self) -> str | None:
        """The grade that stands: the therapist's over the box's, and none if discarded."""
        return None if self.discarded else self.therapist_grade or self.label

    def with_answer(self, answer: str) -> Self:
        """A copy in which the therapist's grade is `answer`, a label such as "4-"."""
        return replace(self, therapist_grade=answer, therapist_blind=False)

    def describe(self) -> str:
        """One line for a terminal."""
        line = f"{self.number:3d}  {self.start_s:6.1f} s  {self.range_deg:4.0f} deg  "
        if self.fault:
            return f"{line}no grade: {self.fault}. {self.fault.remedy}."
        line += f"grade {self.label:<2}"
        if self.score is not None:
            line += f"  score {self.score:.2f}"
        if self.score_interval:
            line += " ({:.1f} to {:.1f})".format(*self.score_interval)
        flags = ", ".join("DEMO" if flag == "demo" else flag.replace("_", " ") for flag in self.flags)
        return f"{line}  {flags}".rstrip()


def best_of(repetitions: Iterable[Repetition]) -> Repetition | None:
    """The repetition with the highest grade; among equals, the widest."""
    ranked = [(GRADE_LABELS.index(r.final_label), r.range_deg, r) for r in repetitions if r.final_label]
    return max(ranked, key=lambda entry: entry[:2])[2] if ranked else None


def fatigue_trend(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]] | None:
    """For each muscle, the line through its median frequency against time. Fatigue makes it fall."""
    usable = [r for r in repetitions if r.score is not None and not r.discarded]
    if len(usable) < MIN_TREND_REPETITIONS:
        return None
    minutes = np.array([(r.start_s + r.end_s) / 120 for r in usable])
    trend = {}
    for muscle in usable[0].muscles:
        frequencies_hz = [r.muscles[muscle]["median_frequency_hz"] for r in usable]
        slope, initial_hz = np.polyfit(minutes - minutes[0], frequencies_hz, 1).tolist()
        trend[muscle] = {
            "initial_hz": round(initial_hz, 2),
            "slope_hz_per_min": round(slope, 2),
            "slope_percent_per_min": round(100 * slope / initial_hz, 2),
        }
    return trend
