"""The patient's own free lifts, which cancel electrode gain and body build from a model's features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.result import Flag
from mmtbox.core.streams import RESISTED, Floats
from mmtbox.tasks.strength.features import RATIO_BASES
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.rules.activity import raises_it
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion


@dataclass(frozen=True, eq=False)
class Reference:
    """The free lifts' sEMG. Each level is their geometric mean, since one person's may differ threefold."""

    numbers: tuple[int, ...]
    features: dict[str, float]
    effort_mv: Floats
    rising_mv: Floats
    log_spread: tuple[float, float]  # the prime mover's weakest and strongest effort, over the mean
    is_heavily_cleaned: bool

    @classmethod
    def of(cls, lifts: Sequence[NamedMovement]) -> "Reference":
        measures = [each.movement.measured for each in lifts]
        emgs = [each.movement.emg for each in lifts if isinstance(each.movement.emg, EmgEvidence)]
        names = [f"{muscle}_{base}_rms_mv" for muscle in measures[0].muscles for base in RATIO_BASES]
        levels_mv = _geometric_mean([[each.features[name] for name in names] for each in measures])
        effort_mv, own = _geometric_mean([each.effort_mv for each in emgs]), emgs[0].roles.prime_mover
        spread = np.log([max(each.effort_mv[own], 1e-9) / effort_mv[own] for each in emgs])
        # A limb that was placed shows what a free lift takes only in its hold.
        rising_mv = [each.rising_mv if raises_it(each) else each.effort_mv for each in emgs]
        return cls(
            numbers=tuple(each.number for each in measures),
            features=dict(zip(names, levels_mv.tolist(), strict=True)),
            effort_mv=effort_mv,
            rising_mv=_geometric_mean(rising_mv),
            log_spread=(float(spread.min()), float(spread.max())),
            is_heavily_cleaned=any(Flag.ARTEFACT in each.flags for each in measures),
        )


def reference_of(movements: Sequence[NamedMovement], joint: RangeOfMotion) -> Reference | None:
    """Takes all the sound free lifts. Where there is none, the first lesser one stands in."""
    own = [
        each
        for each in movements
        if each.counts and not (each.fault or each.score_fault or each.step == RESISTED)
    ]
    lifts = [each for each in own if each.is_full_lift(joint)] or own[:1]
    return Reference.of(lifts) if lifts else None


def _geometric_mean(rows: Sequence[Floats | list[float]]) -> Floats:
    levels = np.maximum(np.array(rows), 1e-9)
    return np.asarray(levels[0] if len(rows) == 1 else np.exp(np.log(levels).mean(axis=0)))
