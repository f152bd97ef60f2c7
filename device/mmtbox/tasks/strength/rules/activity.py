"""Whether the prime mover is working, judged against what its electrodes give when it is not."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import Roles
from mmtbox.core.streams import Floats
from mmtbox.signals.quality import FIRING_RATIO, excess_mv
from mmtbox.tasks.strength.measurements import Emg, EmgEvidence

# A level this many times the baseline is enough to lift a limb, however faint. Source: convention.
CLEAR_RATIO = 3.0
# A smaller ratio must add this much, since a faint rise over a quiet floor lifts nothing. Source: convention.
CLEAR_EXCESS_MV = 0.015
# A rise under this share of an antagonist's may be only crosstalk from it. Source: convention.
CROSSTALK_SHARE = 0.25
# A muscle under this many times its baseline is silent. Over it, it may be faint. Source: convention.
FAINT_RATIO = 1.3
# A limb was placed if holding it took this many times the sEMG of the way up. Source: convention.
PLACED_RATIO = 2.5
# A muscle carries the limb down if it keeps this share of the level that raised it. Source: convention.
CARRYING_SHARE = 0.3


def is_crosstalk(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    """Whether an antagonist could explain it all. By both measures, so that gain and tone cannot fool it."""
    risen_mv, own = excess_mv(level_mv, baseline_mv), roles.prime_mover
    return any(
        all(each[own] < CROSSTALK_SHARE * each[other] for each in (risen_mv, risen_mv / baseline_mv))
        for other in roles.antagonists
    )


def raises_it(emg: Emg, handled_mv: Sequence[Floats] = ()) -> bool:
    """Whether it works on the way up. `handled_mv` are the levels that the therapist's handling gave."""
    return isinstance(emg, EmgEvidence) and _is_lifting(emg.rising_mv, _baseline_mv(emg, handled_mv), emg)


def holds_it(emg: Emg) -> bool:
    """Whether it works at the top, for a moment at least."""
    return isinstance(emg, EmgEvidence) and _is_lifting(emg.holding_mv, emg.rest_mv, emg)


def works_at_the_top(emg: Emg, handled_mv: Sequence[Floats] = ()) -> bool:
    return isinstance(emg, EmgEvidence) and _is_lifting(emg.top_mv, _baseline_mv(emg, handled_mv), emg)


def carries_it_down(emg: Emg) -> bool:
    if isinstance(emg, Fault) or not _is_lifting(emg.lowering_mv, _baseline_mv(emg, ()), emg):
        return False
    return bool((emg.lowering_mv >= CARRYING_SHARE * emg.rising_mv)[emg.roles.prime_mover])


def takes_it_over(emg: Emg) -> bool:
    """Whether it begins to work only at the top, as when the therapist places the limb."""
    if isinstance(emg, Fault) or not works_at_the_top(emg):
        return False
    return bool((emg.top_mv >= PLACED_RATIO * emg.rising_mv)[emg.roles.prime_mover])


def is_silent(emg: Emg, handled_mv: Sequence[Floats] = ()) -> bool:
    """Whether a sound signal shows no more than handling gives."""
    if isinstance(emg, Fault) or works_at_the_top(emg, handled_mv):
        return False
    return bool((emg.rising_mv < FAINT_RATIO * _baseline_mv(emg, handled_mv))[emg.roles.prime_mover])


def _baseline_mv(emg: EmgEvidence, handled_mv: Sequence[Floats]) -> Floats:
    return np.asarray(np.hypot(reduce(np.maximum, handled_mv, emg.rest_mv), emg.added_mv))


def _is_lifting(level_mv: Floats, floor_mv: Floats, emg: EmgEvidence) -> bool:
    own_mv, base_mv = float(level_mv[emg.roles.prime_mover]), float(floor_mv[emg.roles.prime_mover])
    is_clear = own_mv >= CLEAR_RATIO * base_mv or own_mv**2 - base_mv**2 >= CLEAR_EXCESS_MV**2
    return own_mv >= FIRING_RATIO * base_mv and is_clear and not is_crosstalk(level_mv, floor_mv, emg.roles)
