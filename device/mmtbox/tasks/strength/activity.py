"""Whether the prime mover is working, judged against what its electrodes give when it is not."""

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.tasks.strength.muscle_tests import Roles

FIRING_RATIO = 1.5
# A faint rise over a quiet floor cannot be what lifts a limb.
CLEAR_RATIO, CLEAR_EXCESS_MV = 3.0, 0.015
CROSSTALK_SHARE = 0.25


def excess_mv(level_mv: Floats, baseline_mv: Floats) -> Floats:
    """Independent sources add as powers."""
    return np.asarray(np.sqrt(np.maximum(level_mv**2 - baseline_mv**2, 0)))


def is_crosstalk(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    """Whether an antagonist could explain it all. By both measures, so that gain and tone cannot fool it."""
    risen_mv, own = excess_mv(level_mv, baseline_mv), roles.prime_mover
    return any(
        all(each[own] < CROSSTALK_SHARE * each[other] for each in (risen_mv, risen_mv / baseline_mv))
        for other in roles.antagonists
    )


def is_lifting(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    own = roles.prime_mover
    ratio = level_mv[own] / baseline_mv[own]
    is_clear = ratio >= CLEAR_RATIO or excess_mv(level_mv, baseline_mv)[own] >= CLEAR_EXCESS_MV
    return bool(ratio >= FIRING_RATIO and is_clear and not is_crosstalk(level_mv, baseline_mv, roles))
