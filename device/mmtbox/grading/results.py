"""What grading yields: repetitions, and what is derived from an exam's worth of them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np

from mmtbox.grading.causes import Fault
from mmtbox.grading.scale import GRADE_LABELS

MIN_TREND_REPETITIONS = 3


@dataclass(frozen=True, kw_only=True)
class Result:
    """What every task stores for each thing that the patient did. See docs/formats.md."""

    number: int
    start_s: float
    end_s: float
    fault: Fault | None = None
    flags: tuple[str, ...] = ()
    discarded: bool = False

    @property
    def withheld(self) -> str | None:
        """Why the box has no answer, in words."""
        return str(self.fault) if self.fault else None

    def to_json(self) -> dict[str, Any]:
        remedy = self.fault.remedy if self.fault else None
        values = {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self).items()}
        return values | {"withheld": self.withheld, "remedy": remedy}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {spec.name: stored[spec.name] for spec in fields(cls) if spec.name in stored}
        values = {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}
        return cls(**values | {"fault": Fault(**stored["fault"]) if stored["fault"] else None})


@dataclass(frozen=True, kw_only=True)
class Repetition(Result):
    """One repetition, or the single entry of an exam in which the arm never moved."""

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
