"""What measuring yields: a trial for each push or arc, and the best and the mean of each kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Self

from mmtbox.core.errors import append_if
from mmtbox.core.live_exam import Brief
from mmtbox.core.muscle_tests import range_in_words
from mmtbox.core.result import Result
from mmtbox.core.streams import ACTIVE, PASSIVE

# The best and the mean are of this many trials at most, the highest ones. Source: convention.
COUNTED_TRIALS = 3
# Trials differ when the lowest is under the best by more than this share of it. Source: convention.
DIFFERING_SHARE = 0.15

MAKE, BREAK = PUSHES = ("make", "break")
ARCS = (str(ACTIVE), str(PASSIVE))
KINDS = (*PUSHES, *ARCS)


def in_units(value: float, kind: str) -> str:
    return f"{value:.0f} N" if kind in PUSHES else f"{value:.0f}°"


@dataclass(frozen=True, kw_only=True)
class Trial(Result):
    """One push on the pad, or one arc of the limb.

    Attributes:
        kind: A push is a "make" or a "break" test, and an arc is "active" or "passive".
        peak_force_n: Of a push, in newtons; or None.
        range_deg: The arc in degrees, or None. A push has that of any lift around it, which is no range.
        from_deg, to_deg: The joint's own angle at each end of the arc; None where the box cannot know it.
    """

    kind: str = MAKE
    peak_force_n: float | None = None
    range_deg: float | None = None
    from_deg: float | None = None
    to_deg: float | None = None

    @property
    def value(self) -> float | None:
        """What it measured: newtons or degrees, by its kind."""
        return self.peak_force_n if self.kind in PUSHES else self.range_deg

    @property
    def in_words(self) -> str:
        """Such as "80 N", "25° to 135°" or "arc 110°"; or else why it measured nothing."""
        if self.value is None:
            return str(self.fault)
        if self.kind in PUSHES:
            return in_units(self.value, self.kind)
        return range_in_words(self.value, self.from_deg, self.to_deg)

    @property
    def possible_kinds(self) -> tuple[str, ...]:
        return PUSHES if self.kind in PUSHES else ARCS

    def with_answer(self, answer: str) -> Self:
        """A copy of the kind that the therapist says it was."""
        return replace(self, kind=answer)

    def _findings(self) -> str:
        return f"{self.kind:<8}{'' if self.fault else self.in_words}".replace("°", " deg")


@dataclass(frozen=True)
class Series:
    """The trials of one kind that count, the best first. Kinds are never mixed."""

    trials: tuple[Trial, ...]

    @property
    def best(self) -> Trial:
        return self.trials[0]

    @property
    def values(self) -> list[float]:
        return [each.value or 0.0 for each in self.trials]

    @property
    def mean(self) -> float:
        return fmean(self.values)

    @property
    def spread(self) -> float:
        """How far the lowest is under the best, as a share of the best."""
        return 1 - self.values[-1] / self.values[0]

    @property
    def differs(self) -> bool:
        return round(self.spread, 6) > DIFFERING_SHARE

    @property
    def in_brief(self) -> str:
        """Such as "best of 3, mean 78 N"; empty for a single trial."""
        text = f"best of {len(self.trials)}, mean {in_units(self.mean, self.best.kind)}"
        return append_if(text, f", {self.spread:.0%} apart", self.differs) if len(self.trials) > 1 else ""

    def __str__(self) -> str:
        kind = append_if(self.best.kind, " test", self.best.kind in PUSHES)
        return append_if(f"{kind} {self.best.in_words}", f" ({self.in_brief})", self.in_brief)

    def to_json(self) -> dict[str, Any]:
        return {
            "trials": [each.number for each in self.trials],
            "best": self.best.value,
            "mean": round(self.mean, 1),
            "differs": self.differs,
        }


def series_of(trials: Sequence[Trial]) -> dict[str, Series]:
    """Gives a series for each kind that has a trial that counts."""
    kept = [each for each in trials if each.value and not each.discarded]
    kept.sort(key=lambda each: each.value or 0.0, reverse=True)
    of_kind = {kind: tuple(each for each in kept if each.kind == kind) for kind in KINDS}
    return {kind: Series(own[:COUNTED_TRIALS]) for kind, own in of_kind.items() if own}


def brief_of(trials: Sequence[Trial], _: object = None) -> Brief:
    """The best of each kind. A trial needs nobody's word, so it stands even if the power is cut."""
    series = series_of(trials)
    return Brief(
        text=", ".join(f"{kind} {each.best.in_words}" for kind, each in series.items()) or "nothing measured",
        bests=tuple((kind, each.values[0]) for kind, each in series.items()),
        is_cancelled=all(each.discarded for each in trials),
        is_confirmed=True,
    )
