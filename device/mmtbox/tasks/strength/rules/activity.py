"""Whether the prime mover is working, judged against what its electrodes give when it is not."""

from mmtbox.core.streams import Floats
from mmtbox.signals.quality import FIRING_RATIO, excess_mv
from mmtbox.tasks.strength.muscle_tests import Roles

# A level this many times the baseline is enough to lift a limb, however faint. Source: convention.
CLEAR_RATIO = 3.0
# A smaller ratio must add this much, since a faint rise over a quiet floor lifts nothing. Source: convention.
CLEAR_EXCESS_MV = 0.015
# A rise under this share of an antagonist's may be only crosstalk from it. Source: convention.
CROSSTALK_SHARE = 0.25


def is_crosstalk(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    """Whether an antagonist could explain it all. By both measures, so that gain and tone cannot fool it."""
    risen_mv, own = excess_mv(level_mv, baseline_mv), roles.prime_mover
    return any(
        all(each[own] < CROSSTALK_SHARE * each[other] for each in (risen_mv, risen_mv / baseline_mv))
        for other in roles.antagonists
    )


def is_lifting(level_mv: Floats, baseline_mv: Floats, roles: Roles) -> bool:
    own_mv, base_mv = float(level_mv[roles.prime_mover]), float(baseline_mv[roles.prime_mover])
    is_clear = own_mv >= CLEAR_RATIO * base_mv or own_mv**2 - base_mv**2 >= CLEAR_EXCESS_MV**2
    return own_mv >= FIRING_RATIO * base_mv and is_clear and not is_crosstalk(level_mv, baseline_mv, roles)
