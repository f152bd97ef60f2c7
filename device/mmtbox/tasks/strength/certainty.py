"""Whether a model is sure of a push. The box and the training both run this."""

from collections.abc import Mapping
from dataclasses import dataclass

from mmtbox.tasks.strength.scale import COLLAPSED, GAVE_WAY, HELD

# The model calls a push a 4 from this score. Source: convention.
GOOD_FROM_SCORE = 3.5
# It calls a push a 5 from this score. A 5 says that the limb is normal, so rounding up is not enough.
# Source: convention.
NORMAL_FROM_SCORE = 4.6

Margins = Mapping[str, float]  # for each kind of push that a model decides, the least `margin` that it needs


@dataclass(frozen=True)
class ScoredPush:
    """A push that is left to the model. If the pad felt it, only 4 and 5 are open."""

    score: float
    outcome: str | None
    is_felt: bool = False
    is_unfamiliar: bool = False

    @property
    def label(self) -> str:
        """The model's grade. Only a limb that was seen to hold can be a 5."""
        if self.outcome == HELD and self.score >= NORMAL_FROM_SCORE:
            return "5"
        if self.is_felt or (self.score >= GOOD_FROM_SCORE and self.outcome != COLLAPSED):
            return "4"
        return "3+" if self.outcome in (GAVE_WAY, COLLAPSED) else "3"

    @property
    def kind(self) -> str:
        """Its kind, such as "5, held, with the pad". A model may be right on only some kinds."""
        ending = (self.outcome or "unclear").replace("_", " ")
        return f"{self.label}, {ending}, with {'the' if self.is_felt else 'no'} pad"

    @property
    def margin(self) -> float:
        """How far the score lies inside its grade.

        It is negative if the score is too high for a limb that seemed to give way, as a spastic one may.
        """
        if self.label == "5":
            return self.score - NORMAL_FROM_SCORE
        if self.label != "4":
            return GOOD_FROM_SCORE - self.score
        below_five = NORMAL_FROM_SCORE - self.score
        return below_five if self.is_felt else min(below_five, self.score - GOOD_FROM_SCORE)

    def is_sure(self, margins: Margins) -> bool:
        if self.is_unfamiliar or self.outcome is None or self.kind not in margins:
            return False
        return self.margin >= margins[self.kind]
