"""An assessment's items, and their sums."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from mmtbox.core.errors import append_if
from mmtbox.core.result import Flag, Result
from mmtbox.tasks.fma.scale import ISOLATED_MOVEMENTS, ITEMS, NORMAL_REFLEXES, PARTS, QUESTIONS, STAGE_NAMES


@dataclass(frozen=True, kw_only=True)
class Item(Result):
    """One Fugl-Meyer item by its number on the scale, or a Brunnstrom stage as 34 (arm) or 35 (hand).

    Attributes:
        score, answered: The therapist's, which alone counts. None while unanswered, and if skipped.
        recorded: Whether it has an action, from `start_s` to `end_s`.
        proposed, probabilities, model: The box's proposal, each score's chance from 0 to 1, and the
            identity of the model; or None. Item 33's proposal is by the clock, and has no model.
        therapist_blind: Whether it was scored with no proposal in sight.
        range_deg: How far the item's own motion sensor turned, in degrees; or None. See `angle_deg`.
        time_s, other_time_s: Of item 33, in seconds, for this arm and the other; or None.
    """

    score: int | None = None
    answered: bool = False
    recorded: bool = False
    proposed: int | None = None
    probabilities: dict[str, float] | None = None
    model: dict[str, Any] | None = None
    therapist_blind: bool | None = None
    range_deg: float | None = None
    time_s: float | None = None
    other_time_s: float | None = None

    @property
    def angle_deg(self) -> float | None:
        """The angle to show: `range_deg`, if this item moves one joint alone."""
        return self.range_deg if QUESTIONS[self.number].angle else None

    @property
    def rests_on_demo(self) -> bool:
        """Whether the therapist saw a DEMO model's proposal and took it."""
        took_the_proposal = self.score is not None and self.score == self.proposed
        return Flag.DEMO in self.flags and took_the_proposal and not self.therapist_blind

    def with_answer(self, answer: str) -> Self:
        """A copy in which the therapist's score is `answer`."""
        return replace(self, score=int(answer), answered=True, therapist_blind=False)

    def _findings(self) -> str:
        text = f"{QUESTIONS[self.number].name}:"
        if self.answered:
            text += " skipped" if self.score is None else f" {self.score}"
        return append_if(text, f" (proposed {self.proposed})", self.proposed is not None)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"name": QUESTIONS[self.number].name}


@dataclass(frozen=True)
class Sum:
    """The total of some items. While any is missing it has no score, only the points so far."""

    points: int
    maximum: int
    missing: int

    @property
    def score(self) -> int | None:
        return None if self.missing else self.points

    def __str__(self) -> str:
        return f"{self.points} so far" if self.missing else str(self.points)


def reflexes_forfeit(scores: Mapping[int, int]) -> bool:
    """Whether normal reflexes score 0 untested, as they do without full marks for isolated movement."""
    return any(scores.get(number, 2) < 2 for number in ISOLATED_MOVEMENTS)


def scores_of(items: Collection[Item]) -> dict[int, int]:
    scores = {item.number: item.score for item in items if item.score is not None and not item.discarded}
    if any(Flag.ITEM_18_UNFORCED in item.flags for item in items):
        return scores
    if reflexes_forfeit(scores):
        scores[NORMAL_REFLEXES] = 0
    elif not all(number in scores for number in ISOLATED_MOVEMENTS):
        scores.pop(NORMAL_REFLEXES, None)  # nobody knows whether it counts
    return scores


def sums_of(items: Collection[Item]) -> dict[str, Sum]:
    scores = scores_of(items)
    return {
        name: Sum(
            sum(scores.get(n, 0) for n in numbers), 2 * len(numbers), sum(n not in scores for n in numbers)
        )
        for name, numbers in ({"total": ITEMS} | PARTS).items()
    }


def totals_json(items: Sequence[Item]) -> dict[str, Any]:
    scores = scores_of(items)
    return {
        **{name: asdict(each) | {"score": each.score} for name, each in sums_of(items).items()},
        "stages": {name: scores.get(number) for number, name in STAGE_NAMES.items()},
        "demo": any(item.rests_on_demo for item in items),
    }
