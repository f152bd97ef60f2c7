"""Is the signal good enough to grade? Faults are named by the codes of `core.faults`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.cleaning import MAINS_HZ, Cleaned, clean
from mmtbox.signals.emg_artefacts import artefact_codes
from mmtbox.signals.filters import BAND_HZ
from mmtbox.signals.lost_samples import unmeasured_samples
from mmtbox.signals.muscles import EmgWindow, power_spectrum

# A channel is flat when its RMS is under this, a tenth of the quietest amplifier's noise. Source: convention.
FLAT_RMS_MV = 1e-4
# A channel is also flat when it keeps one value for this long. Source: convention.
FLAT_RUN_S = 0.3
# In a signal that spans fewer converter steps than this, repeated values are only rounding.
# Source: convention.
FINE_LEVELS = 32
# A smallest change larger than this is not taken for a converter step. Source: convention.
COARSEST_STEP_MV = 0.1
# A sample is at the rail when it is within this share of the signal's span from its extreme.
# Source: convention.
RAIL_BAND_SHARE = 0.004
# A clipped channel has at least this share of its samples at one rail. Source: convention.
RAIL_SHARE = 0.0015
# A clipped channel also has at least this many samples at that rail. Source: convention.
RAIL_SAMPLES = 6
# A straight run counts as interpolated when it lasts at least this long. Source: convention.
STRAIGHT_S = 0.012
# A channel is patched when more than this share of its samples lie on such runs. Source: convention.
STRAIGHT_SHARE = 0.08
# On a converter with steps coarser than this, a quiet stretch can be level by rounding alone.
# Source: convention.
FINE_STEP_MV = 0.0005
# On such a converter, a straight run counts only if it rises or falls by this many steps. Source: convention.
MIN_SLOPE_STEPS = 8
# Straight runs count only if the other samples' median second difference is at least this many times the
# tolerance for a straight one. Source: convention.
MIN_BEND_RATIO = 4
# A signal has a floor, as if rectified, when the span from its minimum to its lower quartile is under this
# share of the span from there to its 99th percentile. Source: convention.
ONE_SIDED_SHARE = 0.2
# An envelope has more than this share of its samples well above its floor. Source: convention.
ENVELOPE_RAISED_SHARE = 0.15
# A hump is a smoothed envelope when its local mean varies by more than this many times the RMS in the band.
# Source: convention.
SMOOTH_SWING_RATIO = 2.0
# A channel has hum when mains lines exceed this share of its power in the band, and also `HUM_RMS_MV`.
# Source: convention.
HUM_SHARE = 1 / 3
# Hum must exceed this RMS to be a fault. So much means a bad contact, even if it can be removed.
# Source: convention.
HUM_RMS_MV = 0.05
# The mains frequency is reported when the hum exceeds this RMS. Source: convention.
NOTICEABLE_HUM_MV = 0.005
# A mains harmonic counts as hum when its power exceeds this many times that of the bins beside it.
# Source: convention.
HUM_LINE_RATIO = 3
# Hum is not measured in a spectrum with bins wider than this, which cannot tell a line from its surroundings.
# Source: convention.
MAX_BIN_HZ = 4
# A channel's noise floor is its lowest RMS over a window of this length. Source: convention.
QUIET_S = 0.4
# A channel is noisy when its noise floor at rest exceeds this. Source: convention.
NOISY_REST_MV = 0.05
# This typical resting RMS stands in for a noise floor that could not be measured. Source: convention.
TYPICAL_REST_MV = 0.015
# A channel with a higher noise floor could hide a flicker of 12 µV, which is three times the usual floor in
# public recordings. It gives no 0. Source: convention.
FLICKER_FLOOR_MV = 0.015
# The resting level is capped at this many times the noise floor, so that a rest that is mostly a contraction
# does not hide the next one. Source: convention.
MAX_REST_LEVEL_RATIO = 1.5
# A muscle's sustained level is its median over a window of this length. Source: convention.
ACTIVE_S = 0.45
# A muscle is active when its sustained level reaches this many times its level at rest. Source: convention.
ACTIVE_RATIO = 2.0
# A muscle fires when it reaches this many times a baseline that was measured close by. Source: convention.
FIRING_RATIO = 1.5
# A silent channel stays under this many times its noise floor. Source: convention.
SILENT_RISE_RATIO = 1.25
# A silent channel also has under this share of the loudest channel's RMS. Source: convention.
SILENT_SHARE = 0.05
# A channel counts as silent only while another exceeds this many times its own noise floor.
# Source: convention.
WORKING_RISE_RATIO = 8
# A motion sample reads zeros when every axis is under this, in g or °/s. Source: convention.
DEAD_WITHIN = 0.02


@dataclass(frozen=True)
class ChannelQuality:
    """One channel's quality. `hum_hz` names the mains frequency, where there is enough hum to tell."""

    fault: Cause | None = None
    hum_hz: int | None = None


def assess_channels(window: EmgWindow) -> list[ChannelQuality]:
    frequencies_hz, power = power_spectrum(window.raw_mv, window.stream.rate_hz, segment_s=1.0)
    return [
        _assess(raw_mv, float(rms_mv), window.stream.rate_hz, frequencies_hz, channel_power)
        for raw_mv, rms_mv, channel_power in zip(window.raw_mv, window.rms_mv, power, strict=True)
    ]


def channel_fault(window: EmgWindow, cleaned: Cleaned) -> Fault | None:
    """Finds the first bad channel. `window` and `cleaned` are of the same stretch."""
    qualities = zip(window.stream.channels, channel_qualities(window, cleaned), strict=True)
    return next((Fault(quality.fault, muscle) for muscle, quality in qualities if quality.fault), None)


def channel_qualities(window: EmgWindow, cleaned: Cleaned) -> list[ChannelQuality]:
    """Judges each channel. `window` and `cleaned` are of the same stretch."""
    pairs = zip(assess_channels(window), artefact_codes(cleaned), strict=True)
    return [replace(quality, fault=quality.fault or code) for quality, code in pairs]


def _assess(
    raw_mv: Floats, rms_mv: float, rate_hz: float, frequencies_hz: Floats, power: Floats
) -> ChannelQuality:
    jumps_mv = np.abs(np.diff(raw_mv))
    changes = np.flatnonzero(jumps_mv > 0)
    if len(changes) == 0 or rms_mv < FLAT_RMS_MV:
        return ChannelQuality(Cause.FLAT)
    if cause := unmeasured_samples(raw_mv, rate_hz):
        return ChannelQuality(cause)
    in_band = power[(frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])].sum()
    hum, hum_hz = max((_line_power(frequencies_hz, power, mains_hz), mains_hz) for mains_hz in MAINS_HZ)
    if hum > HUM_SHARE * in_band and hum > HUM_RMS_MV**2:
        return ChannelQuality(Cause.HUM, hum_hz)
    found = partial(ChannelQuality, hum_hz=hum_hz if hum > NOTICEABLE_HUM_MV**2 else None)
    step_mv = float(jumps_mv[changes].min())
    if float(np.ptp(raw_mv)) < FINE_LEVELS * step_mv and step_mv <= COARSEST_STEP_MV:
        return found()
    has_ceiling = _piles_up_at_top(raw_mv, step_mv)
    if _is_envelope(raw_mv, math.sqrt(in_band), has_ceiling):
        return found(Cause.ENVELOPE)
    if np.diff(changes, prepend=-1, append=len(jumps_mv)).max() >= FLAT_RUN_S * rate_hz:
        return found(Cause.FLAT)
    if has_ceiling or _piles_up_at_top(-raw_mv, step_mv):
        return found(Cause.CLIPPED)
    is_patched = _straight_share(raw_mv[:: max(1, int(rate_hz // 1000))], step_mv) > STRAIGHT_SHARE
    return found(Cause.PATCHED if is_patched else None)


def _is_envelope(raw_mv: Floats, in_band_mv: float, has_ceiling: bool) -> bool:
    """Whether it is rectified: with a floor and no ceiling, or smoothed to a hump with little in the band."""
    sample_mv = raw_mv[:: len(raw_mv) // 2000 + 1]
    shares = np.linspace(0, 1, len(sample_mv))
    lowest, low, middle, high, highest = np.interp((0, 0.01, 0.25, 0.99, 1), shares, np.sort(sample_mv))
    has_floor = middle - lowest < ONE_SIDED_SHARE * (high - middle)
    raised_share = np.mean(sample_mv > middle + (high - middle) / 10)
    if has_floor and not has_ceiling and raised_share > ENVELOPE_RAISED_SHARE:
        return True
    ends_mv = max(sample_mv[:5].mean(), sample_mv[-5:].mean())
    high_share = np.mean(sample_mv > (low + high) / 2)
    is_hump = highest - ends_mv > (highest - low) / 4 and high_share > ENVELOPE_RAISED_SHARE
    if not (is_hump and 0 <= low < highest / 2):
        return False
    means_mv = [part.mean() for part in np.array_split(sample_mv, min(20, len(sample_mv)))]
    return bool(np.ptp(means_mv) > SMOOTH_SWING_RATIO * in_band_mv)


def _straight_share(raw_mv: Floats, step_mv: float) -> float:
    """The share of samples, at about 1 kHz, on straight lines. Some programs interpolate lost packets."""
    tolerance_mv = max(2.01 * step_mv, 1e-5 * float(np.ptp(raw_mv)))
    bends_mv = np.abs(np.diff(raw_mv, 2))
    is_straight = bends_mv <= tolerance_mv
    edges = np.flatnonzero(np.diff(is_straight, prepend=False, append=False)).reshape(-1, 2)
    runs = edges[edges[:, 1] - edges[:, 0] >= STRAIGHT_S * 1000]
    if step_mv > FINE_STEP_MV:
        runs = runs[np.abs(raw_mv[runs[:, 1]] - raw_mv[runs[:, 0]]) >= MIN_SLOPE_STEPS * step_mv]
    bent_mv = bends_mv[~is_straight]
    if not len(runs) or not len(bent_mv) or np.median(bent_mv) < MIN_BEND_RATIO * tolerance_mv:
        return 0.0
    return float(np.diff(runs).sum() / len(raw_mv))


def _piles_up_at_top(raw_mv: Floats, step_mv: float) -> bool:
    """Whether samples heap up at the top, as at a rail. sEMG thins out toward its extremes."""
    # A band narrower than a converter step would find nothing below the top, and so always a heap.
    top, band = raw_mv.max(), max(RAIL_BAND_SHARE * float(np.ptp(raw_mv)), 0.6 * step_mv)
    at_rail = int(np.count_nonzero(raw_mv >= top - band))
    just_below = int(np.count_nonzero(raw_mv >= top - 4 * band)) - at_rail
    return at_rail >= max(RAIL_SAMPLES, RAIL_SHARE * len(raw_mv), just_below)


def _line_power(frequencies_hz: Floats, power: Floats, mains_hz: int) -> float:
    """Mean square in the mains line and its harmonics, above the muscle's own spectrum around each."""
    bin_hz, total = frequencies_hz[1], 0.0
    if bin_hz > MAX_BIN_HZ:
        return total
    bins = power.tolist()  # for so few, faster than arrays
    for line_hz in range(mains_hz, int(BAND_HZ[1]) + 1, mains_hz):
        centre, half = round(line_hz / bin_hz), 2 + int(0.005 * line_hz / bin_hz)
        line = bins[centre - half : centre + half + 1]
        beside = bins[centre - half - 5 : centre - half] + bins[centre + half + 1 : centre + half + 6]
        expected = sum(beside) / len(beside) * len(line)
        if sum(line) > HUM_LINE_RATIO * expected:
            total += sum(line) - expected
    return float(total)


@dataclass(frozen=True)
class RestCheck:
    """The opening rest: whether the arm kept still, and each electrode's fault, if it has one."""

    still: bool
    electrodes: dict[str, Cause | None]
    hum_hz: int | None
    prime_mover: str | None = None


@dataclass(frozen=True, eq=False)
class RestLevel:
    """What each electrode gave while the patient rested: at its quietest, as a rule, and before cleaning."""

    floor_mv: Floats
    level_mv: Floats
    plain_mv: Floats
    qualities: tuple[ChannelQuality, ...]

    @property
    def hum_hz(self) -> int | None:
        return next((each.hum_hz for each in self.qualities if each.hum_hz), None)

    @property
    def faults(self) -> list[Cause | None]:
        return [each.fault for each in self.qualities]

    def check(self, muscles: tuple[str, ...], still: bool) -> RestCheck:
        return RestCheck(still, dict(zip(muscles, self.faults, strict=True)), self.hum_hz)


def measure_rest(window: EmgWindow) -> RestLevel:
    cleaned = clean(window)
    floor_mv = cleaned.window.moving_rms_mv(QUIET_S).min(axis=1)
    if window.stream.steps:
        floor_mv = np.maximum(floor_mv, np.array(window.stream.steps) / 3)
    qualities = channel_qualities(window, cleaned)
    for channel, quality in enumerate(qualities):
        if quality.fault == Cause.FLAT:
            # With a floor of zero, the amplifier's noise would count as a contraction.
            floor_mv[channel] = TYPICAL_REST_MV
        elif quality.fault is None and floor_mv[channel] > NOISY_REST_MV:
            qualities[channel] = replace(quality, fault=Cause.NOISY)
    floor_mv = np.maximum(floor_mv, FLAT_RMS_MV)
    level_mv = np.clip(cleaned.window.level_mv, floor_mv, MAX_REST_LEVEL_RATIO * floor_mv)
    return RestLevel(floor_mv, level_mv, np.maximum(window.level_mv, floor_mv), tuple(qualities))


def excess_mv(level_mv: Floats, baseline_mv: Floats) -> Floats:
    """Gives what has come on top of a baseline. Independent sources add as powers."""
    return np.asarray(np.sqrt(np.maximum(level_mv**2 - baseline_mv**2, 0)))


def above_rest(window: EmgWindow, floor_mv: Floats) -> Floats:
    """Each muscle's highest sustained level over its floor."""
    return window.strongest_mv(ACTIVE_S) / floor_mv


def silent_channel(window: EmgWindow, rise: Floats) -> int | None:
    """Finds a channel at faint noise while another works hard. Live neighbours share some signal."""
    silent = (rise < SILENT_RISE_RATIO) & (window.rms_mv < SILENT_SHARE * window.rms_mv.max())
    return int(silent.argmax()) if rise.max() > WORKING_RISE_RATIO and silent.any() else None


def dead_samples(imu_values: Floats) -> Mask:
    """Finds rows of zeros, as a reset chip reports. A falling arm feels no gravity, but it turns."""
    return np.asarray(np.abs(imu_values).max(axis=1) < DEAD_WITHIN)
