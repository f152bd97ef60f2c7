"""Finding sEMG samples that were never measured: zeros for dropouts, and repeats of the sample before."""

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Floats, Mask

# A channel has dropouts when they take this share of its samples. Source: convention.
DROPOUT_SHARE = 0.03
# A run of zeros is a dropout when the odds that rounding made it are under e to the minus this.
# Source: convention.
DROPOUT_LOG_ODDS = 14.0
# Those odds are judged by this many changes on either side of the run. Source: convention.
BESIDE_CHANGES = 8
# A signal that changes by fewer converter steps than this may keep one value by rounding. Source: convention.
ROUNDING_STEPS = 1.5
# Zeros are no part of a signal that stays this share of its span away from them. Source: convention.
APART_SHARE = 0.25
# It must also stay this many converter steps away. Source: convention.
APART_STEPS = 4
# Fewer such zeros than this are left to be cleaned away as spikes. Source: convention.
FEWEST_ZEROS = 6
# Samples are repeated when this share of them are, where the signal is too lively for rounding to do it.
# Source: convention.
REPEATED_SHARE = 0.15
# A value that is kept for longer than this is stuck, and not repeated. Source: convention.
LONGEST_REPEAT_S = 0.1
# Repeats do no harm while this many samples a second are new. Source: convention.
ENOUGH_HZ = 820.0


def unmeasured_samples(raw_mv: Floats, rate_hz: float) -> Cause | None:
    """Names what stands in for samples, if anything does. The signal must not be constant."""
    starts = np.flatnonzero(np.diff(raw_mv, prepend=np.nan))
    has_few_new = len(starts) / len(raw_mv) * rate_hz < ENOUGH_HZ
    zero_count = np.count_nonzero(raw_mv == 0)
    is_two_sided = raw_mv.min() < 0 < raw_mv.max()
    if is_two_sided and not has_few_new and zero_count < DROPOUT_SHARE * len(raw_mv):
        return None  # as nearly every signal is, so the rest is spared
    values_mv, lengths = raw_mv[starts], np.diff(starts, append=len(raw_mv))  # of each run of one value
    jumps_mv, is_zero = np.abs(np.diff(values_mv)), values_mv == 0
    jumps, others_mv = jumps_mv / jumps_mv.min(), values_mv[~is_zero]  # Jumps are in converter steps.
    apart_mv = max(others_mv.min(), -others_mv.max())
    is_apart = apart_mv > max(APART_SHARE * np.ptp(others_mv), APART_STEPS * jumps_mv.min())
    is_all_but_empty = lengths[is_zero].max(initial=0) > (1 - DROPOUT_SHARE) * len(raw_mv)
    if is_all_but_empty or (is_apart and lengths[is_zero].sum() >= FEWEST_ZEROS):
        return Cause.DROPOUTS
    # At a rail, it is clipping that keeps one value.
    is_inside = (values_mv > values_mv.min()) & (values_mv < values_mv.max())
    is_lively = np.minimum(np.append(jumps, 0), np.insert(jumps, 0, 0)) > ROUNDING_STEPS
    is_repeat = is_lively & is_inside & ~is_zero & (lengths <= LONGEST_REPEAT_S * rate_hz)
    if has_few_new and (lengths[is_repeat] - 1).sum() >= REPEATED_SHARE * len(raw_mv):
        return Cause.REPEATED
    is_lost = is_zero & is_inside & _is_too_long(lengths, jumps)
    return Cause.DROPOUTS if lengths[is_lost].sum() >= DROPOUT_SHARE * len(raw_mv) else None


def _is_too_long(lengths: Floats, jumps: Floats) -> Mask:
    """Finds the runs that rounding cannot explain, going by how much the signal changes beside them."""
    padded = np.pad(jumps, BESIDE_CHANGES, mode="symmetric")
    means = np.convolve(padded, np.full(BESIDE_CHANGES, 1 / BESIDE_CHANGES), "valid")
    beside = np.minimum(means[:-BESIDE_CHANGES], means[BESIDE_CHANGES:])
    return np.asarray((beside > ROUNDING_STEPS) & ((lengths - 1) * np.log(2 * beside) > DROPOUT_LOG_ODDS))
