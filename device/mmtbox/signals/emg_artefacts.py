"""Whether what is left after cleaning looks like a muscle: broadband, not periodic, and no copy."""

from typing import Any

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.cleaning import Cleaned, clean
from mmtbox.signals.muscles import FRAME_S, EmgWindow

# A channel has hum when its mains lines exceed this many times its muscle RMS. Past that, what the notches
# leave could pass for activity. Source: convention.
HUM_RATIO = 8.0
# Lead sway is a fault when it exceeds this many times the muscle's level. A muscle alone gives under 0.5.
# Source: convention.
SWAY_RATIO = 2.0
# Sway disturbs a channel when it fills over half of any window this long. An ECG beat is over sooner.
# Source: convention.
SWAY_S = 0.9
# Periodic interference is sought between these lags. A muscle's own autocorrelation is gone by the first.
# Source: convention.
PERIODS_S = (0.03, 0.3)
# A channel is periodic when its autocorrelation at one of those lags exceeds this. Source: convention.
PERIODIC_SHARE = 0.3
# One second of activity can reach this autocorrelation by chance. A periodic channel must also exceed it,
# divided by the square root of the active seconds. Source: convention.
CHANCE_CORRELATION = 0.4
# What cleaning leaves may be filter ringing when the transients exceed this many times its RMS.
# Source: convention.
RINGING_RATIO = 4.0
# A channel cannot be measured when transients fill more than this share of the time. Source: convention.
TRANSIENT_SHARE = 0.3
# A channel is a copy when it correlates with a louder one by more than this. Source: convention.
COPY_CORRELATION = 0.93
# Much of a channel is a louder one's signal when they correlate by more than this. Source: convention.
LEAK_CORRELATION = 0.6
# An input is floating when its changes from sample to sample correlate by more than this with those of the
# input read before it. Source: convention.
FLOATING_CORRELATION = 0.7
# A copy must exceed this share of the louder channel's RMS. A fainter one may be crosstalk through the skin.
# Source: convention.
COPY_SHARE = 0.25
# Power from this frequency up counts as high in the sEMG band. Source: convention.
HIGH_HZ = 250.0
# A channel looks like broadband noise when more than this share of its power is high in the band. Most
# muscles have less, and white noise has half. Source: convention.
HISS_SHARE = 0.33
# A stretch is heavily cleaned when a channel's RMS before cleaning exceeds this many times its RMS after.
# Source: convention.
HEAVY_CLEANING_RATIO = 1.5
# A channel is mostly artefact when the RMS removed exceeds this many times the RMS left. Source: convention.
MOSTLY_ARTEFACT_RATIO = 2.0
# Removing up to this many times the resting level is usual, since any rest has some hum and ECG.
# Source: convention.
USUAL_RATIO = 3.0
# The RMS that it is usual to remove is capped at this. Source: convention.
USUAL_MV = 0.025


def _rms(rows_mv: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ms,ms->m", rows_mv, rows_mv) / rows_mv.shape[1]) + 1e-12)


def artefact_codes(cleaned: Cleaned) -> list[Cause | None]:
    """Names what is wrong with each channel, if anything."""
    level_mv, correlations = _rms(cleaned.muscle_mv), _correlations(cleaned)
    shares = level_mv[:, np.newaxis] / level_mv
    is_copy = ((correlations > COPY_CORRELATION) & (shares > COPY_SHARE) & (shares <= 1)).any(axis=1)
    faults: dict[Cause, Any] = {
        Cause.HUM: _rms(cleaned.hum_mv) > HUM_RATIO * level_mv,
        Cause.PERIODIC: _is_periodic(cleaned),
        Cause.SWAY: is_copy & (_rms(cleaned.sway_mv) > SWAY_RATIO * level_mv),  # bundled leads sway together
        Cause.COPIED: is_copy,
    }
    return [
        next((code for code, found in faults.items() if found[channel]), None)
        for channel in range(len(level_mv))
    ]


def disturbance(cleaned: Cleaned, channel: int) -> Cause | None:
    """Names what leaves too little of this channel to measure, if anything does."""
    sway = EmgWindow(cleaned.stream, cleaned.sway_mv, cleaned.sway_mv)
    swaying = sway.envelope_mv[channel] > SWAY_RATIO * cleaned.window.envelope_mv[channel]
    frames = min(round(SWAY_S / FRAME_S), len(swaying))
    if np.convolve(swaying, np.ones(frames), "valid").max() > frames / 2:
        return Cause.SWAY
    return Cause.KNOCKS if cleaned.is_transient[channel].mean() > TRANSIENT_SHARE else None


def may_be_ringing(cleaned: Cleaned, channel: int) -> bool:
    """Whether the transients were so large that the filters' ringing could be all that is left."""
    return bool(_rms(cleaned.transients_mv)[channel] > RINGING_RATIO * _rms(cleaned.muscle_mv)[channel])


def is_leak(cleaned: Cleaned, channel: int) -> bool:
    """Whether much of this channel is a louder one's signal."""
    level_mv = _rms(cleaned.muscle_mv)
    return bool(((_correlations(cleaned)[channel] > LEAK_CORRELATION) & (level_mv > level_mv[channel])).any())


def floating_inputs(window: EmgWindow) -> Mask:
    """Finds inputs that nothing drives. At rest, such an input holds the charge of the one read before it.

    Only changes from sample to sample are compared. There, each amplifier has noise of its own, while
    hum and ECG, which neighbours share, are faint.
    """
    # In the order of reading: the first input follows the last of the frame before.
    rows_mv = np.vstack([window.filtered_mv[-1, :-1], window.filtered_mv[:, 1:]])
    changes_mv = np.diff(clean(EmgWindow(window.stream, rows_mv, rows_mv)).muscle_mv, axis=1)
    scaled = changes_mv / _rms(changes_mv)[:, np.newaxis]
    alike = (scaled[1:] * scaled[:-1]).mean(axis=1)
    # The inputs are read in a cycle, and at least one must be driven.
    return np.asarray((alike > FLOATING_CORRELATION) & (alike > alike.min()))


def is_heavily_cleaned(cleaned: Cleaned) -> bool:
    """Whether so much was taken out that the plain amplitudes mislead."""
    plain_mv = _rms(cleaned.muscle_mv + cleaned.transients_mv + cleaned.hum_mv + cleaned.sway_mv)
    return bool((plain_mv > HEAVY_CLEANING_RATIO * _rms(cleaned.muscle_mv)).any())


def is_mostly_artefact(cleaned: Cleaned, resting_mv: Floats) -> bool:
    """Whether more was taken out than left, beyond the little hum and ECG that any rest has."""
    removed_mv = _rms(cleaned.transients_mv + cleaned.hum_mv + cleaned.sway_mv)
    usual_mv = np.minimum(USUAL_RATIO * resting_mv, USUAL_MV)
    return bool((removed_mv > np.maximum(MOSTLY_ARTEFACT_RATIO * _rms(cleaned.muscle_mv), usual_mv)).any())


def high_share(cleaned: Cleaned) -> Floats:
    """The share of each channel's power that lies from `HIGH_HZ` up."""
    frequencies_hz, power = cleaned.window.band_spectrum
    return np.asarray(power[:, frequencies_hz >= HIGH_HZ].sum(axis=1) / (power.sum(axis=1) + 1e-30))


def _correlations(cleaned: Cleaned) -> Floats:
    scaled = cleaned.muscle_mv / _rms(cleaned.muscle_mv)[:, np.newaxis]
    correlations = np.abs(scaled @ scaled.T) / scaled.shape[1]
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations)


def _is_periodic(cleaned: Cleaned) -> Mask:
    """Finds channels that repeat, as with a stimulator, motor or lamp. sEMG is uncorrelated after 30 ms."""
    rows_mv, rate_hz = cleaned.muscle_mv, cleaned.stream.rate_hz
    shortest, longest = (round(period_s * rate_hz) for period_s in PERIODS_S)
    if rows_mv.shape[1] <= 2 * shortest:
        return np.zeros(len(rows_mv), bool)
    padded = scipy.fft.next_fast_len(rows_mv.shape[1] + longest, real=True)
    lagged = scipy.fft.irfft(np.abs(scipy.fft.rfft(rows_mv, padded)) ** 2, padded)
    shares = lagged[:, shortest:longest].max(axis=1) / (lagged[:, 0] + 1e-30)
    # A short burst can have a high autocorrelation by chance.
    power = cleaned.window.envelope_mv.astype(float) ** 2
    active_s = FRAME_S * power.sum(axis=1) ** 2 / ((power**2).sum(axis=1) + 1e-40)
    return np.asarray(shares > np.maximum(PERIODIC_SHARE, CHANCE_CORRELATION / np.sqrt(active_s + 1e-6)))
