"""Is the signal good enough to grade? Faults are named by the codes of `core.faults`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.cleaning import MAINS_HZ, Cleaned, clean
from mmtbox.signals.emg_artefacts import artefact_codes
from mmtbox.signals.emg_filter import BAND_HZ
from mmtbox.signals.muscles import EmgWindow, power_spectrum

FLAT_RMS_MV = 1e-4  # a tenth of the quietest amplifier's own noise
FLAT_RUN_S = 0.3
FINE_LEVELS = 32  # with fewer converter steps than this, repeated values are only rounding
COARSEST_STEP_MV = 0.1
RAIL_BAND, RAIL_SHARE, RAIL_SAMPLES = 0.004, 0.0015, 6
STRAIGHT_S, STRAIGHT_SHARE = 0.012, 0.08
FINE_STEP_MV = 0.0005
ONE_SIDED_SHARE, SMOOTH_SWING = 0.2, 2.0
HUM_SHARE, HUM_RMS_MV = 1 / 3, 0.05  # so much hum means a bad contact, even if it can be taken out
NOTICEABLE_HUM_MV = 0.005
QUIET_S = 0.4
NOISY_REST_MV = 0.05
TYPICAL_REST_MV = 0.015
ACTIVE_S, ACTIVE_RATIO = 0.45, 2.0
DEAD_WITHIN = 0.02  # g and °/s


@dataclass(frozen=True)
class ChannelQuality:
    """One channel's quality. `hum_hz` names the mains frequency, where there is enough hum to tell."""

    fault: str | None = None
    hum_hz: int | None = None


def assess_channels(window: EmgWindow) -> list[ChannelQuality]:
    frequencies_hz, power = power_spectrum(
        window.raw_mv.astype(np.float32), window.stream.rate_hz, segment_s=1.0
    )
    return [
        _assess(raw_mv, float(rms_mv), window.stream.rate_hz, frequencies_hz, channel_power)
        for raw_mv, rms_mv, channel_power in zip(window.raw_mv, window.rms_mv, power, strict=True)
    ]


def channel_fault(window: EmgWindow, cleaned: Cleaned) -> Fault | None:
    """The first bad channel. Both are of the same stretch."""
    verdicts = zip(window.stream.channels, _verdicts(window, cleaned), strict=True)
    return next((Fault(verdict.fault, muscle) for muscle, verdict in verdicts if verdict.fault), None)


def _verdicts(window: EmgWindow, cleaned: Cleaned) -> list[ChannelQuality]:
    pairs = zip(assess_channels(window), artefact_codes(cleaned), strict=True)
    return [replace(verdict, fault=verdict.fault or code) for verdict, code in pairs]


def _assess(
    raw_mv: Floats, rms_mv: float, rate_hz: float, frequencies_hz: Floats, power: Floats
) -> ChannelQuality:
    jumps_mv = np.abs(np.diff(raw_mv))
    changes = np.flatnonzero(jumps_mv > 0)
    if len(changes) == 0 or rms_mv < FLAT_RMS_MV:
        return ChannelQuality("flat")
    in_band = power[(frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])].sum()
    hum, hum_hz = max((_line_power(frequencies_hz, power, mains_hz), mains_hz) for mains_hz in MAINS_HZ)
    if hum > HUM_SHARE * in_band and hum > HUM_RMS_MV**2:
        return ChannelQuality("hum", hum_hz)
    found = partial(ChannelQuality, hum_hz=hum_hz if hum > NOTICEABLE_HUM_MV**2 else None)
    step_mv = float(jumps_mv[changes].min())
    if float(np.ptp(raw_mv)) < FINE_LEVELS * step_mv and step_mv <= COARSEST_STEP_MV:
        return found()
    has_ceiling = _piles_up_at_top(raw_mv, step_mv)
    if _is_envelope(raw_mv, math.sqrt(in_band), has_ceiling):
        return found("envelope")
    if np.diff(changes, prepend=-1, append=len(jumps_mv)).max() >= FLAT_RUN_S * rate_hz:
        return found("flat")
    if has_ceiling or _piles_up_at_top(-raw_mv, step_mv):
        return found("clipped")
    return found(
        "patched"
        if _straight_share(raw_mv[:: max(1, int(rate_hz // 1000))], step_mv) > STRAIGHT_SHARE
        else None
    )


def _is_envelope(raw_mv: Floats, in_band_mv: float, has_ceiling: bool) -> bool:
    """Rectified, it has a floor and no ceiling. Smoothed as well, it is a hump with little in the band."""
    sample_mv = raw_mv[:: len(raw_mv) // 2000 + 1]
    lowest, low, middle, high, highest = np.percentile(sample_mv, (0, 1, 25, 99, 100))
    has_floor = middle - lowest < ONE_SIDED_SHARE * (high - middle)
    if has_floor and not has_ceiling and np.mean(sample_mv > middle + (high - middle) / 10) > 0.15:
        return True
    ends_mv = max(sample_mv[:5].mean(), sample_mv[-5:].mean())
    is_hump = highest - ends_mv > (highest - low) / 4 and np.mean(sample_mv > (low + high) / 2) > 0.15
    if not (is_hump and 0 <= low < highest / 2):
        return False
    means_mv = [part.mean() for part in np.array_split(sample_mv, min(20, len(sample_mv)))]
    return bool(np.ptp(means_mv) > SMOOTH_SWING * in_band_mv)


def _straight_share(raw_mv: Floats, step_mv: float) -> float:
    """Of samples at about 1 kHz, those on straight lines, as some programs draw over lost packets."""
    tolerance_mv = max(2.01 * step_mv, 1e-5 * float(np.ptp(raw_mv)))
    bends_mv = np.abs(np.diff(raw_mv, 2))
    is_straight = bends_mv <= tolerance_mv
    edges = np.flatnonzero(np.diff(is_straight, prepend=False, append=False)).reshape(-1, 2)
    runs = edges[edges[:, 1] - edges[:, 0] >= STRAIGHT_S * 1000]
    if step_mv > FINE_STEP_MV:  # on a coarse converter, a quiet stretch is level by rounding alone
        runs = runs[np.abs(raw_mv[runs[:, 1]] - raw_mv[runs[:, 0]]) >= 8 * step_mv]
    if not len(runs) or is_straight.all() or np.median(bends_mv[~is_straight]) < 4 * tolerance_mv:
        return 0.0
    return float(np.diff(runs).sum() / len(raw_mv))


def _piles_up_at_top(raw_mv: Floats, step_mv: float) -> bool:
    """sEMG thins out toward its extremes; at a rail, wherever that lies, samples heap up instead."""
    # A band narrower than a converter step would find nothing below the top, and so always a heap.
    top, band = raw_mv.max(), max(RAIL_BAND * float(np.ptp(raw_mv)), 0.6 * step_mv)
    at_rail = int(np.count_nonzero(raw_mv >= top - band))
    just_below = int(np.count_nonzero(raw_mv >= top - 4 * band)) - at_rail
    return at_rail >= max(RAIL_SAMPLES, RAIL_SHARE * len(raw_mv), just_below)


def _line_power(frequencies_hz: Floats, power: Floats, mains_hz: int) -> float:
    """Mean square in the mains line and its harmonics, above the muscle's own spectrum around each."""
    bin_hz, total = frequencies_hz[1], 0.0
    if bin_hz > 4:
        return total  # too short a window to tell a line from its surroundings
    bins = power.tolist()  # for so few, faster than arrays
    for line_hz in range(mains_hz, int(BAND_HZ[1]) + 1, mains_hz):
        centre, half = round(line_hz / bin_hz), 2 + int(0.005 * line_hz / bin_hz)
        line = bins[centre - half : centre + half + 1]
        beside = bins[centre - half - 5 : centre - half] + bins[centre + half + 1 : centre + half + 6]
        expected = sum(beside) / len(beside) * len(line)
        if sum(line) > 3 * expected:
            total += sum(line) - expected
    return float(total)


@dataclass(frozen=True)
class RestCheck:
    """The opening rest: whether the arm kept still, and each electrode's fault, if it has one."""

    still: bool
    electrodes: dict[str, str | None]
    hum_hz: int | None


@dataclass(frozen=True, eq=False)
class RestLevel:
    """What each electrode gave while the patient rested: at its quietest, as a rule, and before cleaning."""

    floor_mv: Floats
    level_mv: Floats
    plain_mv: Floats
    verdicts: tuple[ChannelQuality, ...]

    @property
    def hum_hz(self) -> int | None:
        return next((each.hum_hz for each in self.verdicts if each.hum_hz), None)

    def check(self, muscles: tuple[str, ...], still: bool) -> RestCheck:
        faults = {muscle: verdict.fault for muscle, verdict in zip(muscles, self.verdicts, strict=True)}
        return RestCheck(still, faults, self.hum_hz)


def measure_rest(window: EmgWindow) -> RestLevel:
    cleaned = clean(window)
    floor_mv = cleaned.window.moving_rms_mv(QUIET_S).min(axis=1)
    if window.stream.steps:
        floor_mv = np.maximum(floor_mv, np.array(window.stream.steps) / 3)
    verdicts = _verdicts(window, cleaned)
    for channel, verdict in enumerate(verdicts):
        if verdict.fault == "flat":
            # With a floor of nothing, the amplifier's noise would count as a contraction.
            floor_mv[channel] = TYPICAL_REST_MV
        elif verdict.fault is None and floor_mv[channel] > NOISY_REST_MV:
            verdicts[channel] = replace(verdict, fault="noisy")
    floor_mv = np.maximum(floor_mv, FLAT_RMS_MV)
    # Capped, since a rest that is mostly a contraction must not hide the next one.
    level_mv = np.clip(cleaned.window.level_mv, floor_mv, 1.5 * floor_mv)
    return RestLevel(floor_mv, level_mv, np.maximum(window.level_mv, floor_mv), tuple(verdicts))


def above_rest(window: EmgWindow, floor_mv: Floats) -> Floats:
    """Each muscle's highest sustained level over its floor."""
    return window.strongest_mv(ACTIVE_S) / floor_mv


def silent_channel(window: EmgWindow, rise: Floats) -> int | None:
    """A channel stuck at faint noise while another works hard. Live neighbours always share some signal."""
    silent = (rise < 1.25) & (window.rms_mv < 0.05 * window.rms_mv.max())
    return int(silent.argmax()) if rise.max() > 8 and silent.any() else None


def dead_samples(imu_values: Floats) -> Mask:
    """Rows of zeros, as a chip that was reset reports. A falling arm feels no gravity, but it turns."""
    return np.asarray(np.abs(imu_values).max(axis=1) < DEAD_WITHIN)
