"""Whether the prime mover is working, judged against what its electrodes give when it is not."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import Roles
from mmtbox.core.streams import Floats
from mmtbox.signals.quality import FIRING_RATIO, excess_mv
from mmtbox.tasks.strength.measurements import EmgEvidence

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


def raises_it(emg: EmgEvidence, handled_mv: Sequence[Floats] = ()) -> bool:
    """Whether it works on the way up. `handled_mv` are the levels that the therapist's handling gave."""
    return _is_lifting(emg.rising_mv, _baseline_mv(emg, handled_mv), emg.roles)


def holds_it(emg: EmgEvidence | Fault) -> bool:
    """Whether the muscle works at the top, for a moment at least."""
    return isinstance(emg, EmgEvidence) and _is_lifting(emg.holding_mv, emg.rest_mv, emg.roles)


def works_at_the_top(emg: EmgEvidence, handled_mv: Sequence[Floats] = ()) -> bool:
    return _is_lifting(emg.top_mv, _baseline_mv(emg, handled_mv), emg.roles)


def carries_it_down(emg: EmgEvidence | Fault) -> bool:
    if isinstance(emg, Fault):
        return False
    own = emg.roles.prime_mover
    is_enough = emg.lowering_mv[own] >= CARRYING_SHARE * emg.rising_mv[own]
    return bool(is_enough) and _is_lifting(emg.lowering_mv, _baseline_mv(emg, ()), emg.roles)


def takes_it_over(emg: EmgEvidence) -> bool:
    """Whether the muscle begins to work only at the top, as when the therapist places the limb."""
    own = emg.roles.prime_mover
    return works_at_the_top(emg) and bool(emg.top_mv[own] >= PLACED_RATIO * emg.rising_mv[own])


def is_silent(emg: EmgEvidence | Fault, handled_mv: Sequence[Floats] = ()) -> bool:
    """Whether a sound signal shows no more than handling gives."""
    if isinstance(emg, Fault):
        return False
    is_quiet = emg.rising_mv < FAINT_RATIO * _baseline_mv(emg, handled_mv)
    return bool(is_quiet[emg.roles.prime_mover]) and not works_at_the_top(emg, handled_mv)


def _baseline_mv(emg: EmgEvidence, handled_mv: Sequence[Floats]) -> Floats:
    return np.asarray(np.hypot(reduce(np.maximum, handled_mv, emg.rest_mv), emg.added_mv))


def _is_lifting(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    own_mv, base_mv = float(level_mv[roles.prime_mover]), float(baseline_mv[roles.prime_mover])
    is_clear = own_mv >= CLEAR_RATIO * base_mv or own_mv**2 - base_mv**2 >= CLEAR_EXCESS_MV**2
    return own_mv >= FIRING_RATIO * base_mv and is_clear and not is_crosstalk(level_mv, baseline_mv, roles)
