"""The numbers that describe a repetition, and the named sets of them that models use."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy

from mmtbox.core.muscle_tests import Roles
from mmtbox.core.streams import Floats
from mmtbox.signals.motion import Movement
from mmtbox.signals.muscles import EmgWindow, median_frequency_hz
from mmtbox.signals.orientation import roll_pitch_yaw_deg
from mmtbox.tasks.strength.results import FORCE_FEATURE, Repetition

# A muscle's effort is its level over its strongest stretch of this length. Source: convention.
PEAK_S = 1.0
# The peak speed is a mean over this long. Source: convention.
SPEED_SMOOTHING_S = 0.1
# The limb is being held while it is above this share of its range. Source: convention.
HOLD_SHARE = 0.9
# Smoothness (SPARC) takes the speed's spectrum up to this frequency. Source: Balasubramanian 2015.
SPARC_CUTOFF_HZ = 10.0
# It also leaves out the end of the spectrum that is under this share of its start.
# Source: Balasubramanian 2015.
SPARC_THRESHOLD = 0.05

# Named "<muscle>_<key>".
MUSCLE_UNITS = {
    "iemg_mv_s": "mV*s",
    "rms_mv": "mV",
    "mav_mv": "mV",
    "var_mv2": "mV^2",
    "median_frequency_hz": "Hz",
    "raised_rms_mv": "mV",
    "peak_rms_mv": "mV",
    "raised_log_ratio": "1",
    "peak_log_ratio": "1",
}
ANGLE_FEATURES = ("roll_range_deg", "pitch_range_deg", "yaw_range_deg")
PAPER_MOTION_UNITS = {
    **{f"gyro_{axis}_rms_dps": "deg/s" for axis in "xyz"},
    **{f"accel_{axis}_mean_g": "g" for axis in "xyz"},
    **dict.fromkeys(ANGLE_FEATURES, "deg"),
}
MOTION_UNITS = {
    "range_deg": "deg",
    "peak_speed_dps": "deg/s",
    "smoothness": "1",
    "hold_s": "s",
    "side_lying": "1",
    **PAPER_MOTION_UNITS,
}
ROLE_FEATURES = ("prime_mover_log_ratio", "synergist_log_shift", "antagonist_log_shift")
STEP_FEATURES = ("reached_share", "resisted", "sunk_share")
RATIO_BASES = ("raised", "peak")  # the amplitudes that are also given as ratios to the reference
_PAPER21_KEYS = ("iemg_mv_s", "rms_mv", "mav_mv", "median_frequency_hz")
_SETS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "default": ((), (*ROLE_FEATURES, *STEP_FEATURES, "side_lying")),
    "force": ((), (*ROLE_FEATURES, *STEP_FEATURES, "side_lying", FORCE_FEATURE)),
    "ratios": (("raised_log_ratio", "peak_log_ratio"), ("range_deg", "side_lying")),
    "paper21": (_PAPER21_KEYS, tuple(PAPER_MOTION_UNITS)),
    "paper24": ((*_PAPER21_KEYS, "var_mv2"), tuple(PAPER_MOTION_UNITS)),
}


def feature_names(feature_set: str, muscles: Sequence[str]) -> tuple[str, ...]:
    muscle_keys, motion_names = _SETS[feature_set]
    return (*(f"{muscle}_{key}" for muscle in muscles for key in muscle_keys), *motion_names)


def feature_units(muscles: Sequence[str]) -> dict[str, str]:
    """Lists every feature that the box can compute with these muscles, and its unit."""
    of_muscles = {f"{muscle}_{key}": unit for muscle in muscles for key, unit in MUSCLE_UNITS.items()}
    return (
        of_muscles
        | MOTION_UNITS
        | dict.fromkeys((*ROLE_FEATURES, *STEP_FEATURES), "1")
        | {FORCE_FEATURE: "N"}
    )


def motion_features(movement: Movement) -> dict[str, float]:
    lifting_dps = movement.gyro_dps[: movement.peak + 1] @ movement.axis
    width = max(1, round(SPEED_SMOOTHING_S * movement.rate_hz))
    angles_deg = np.unwrap(roll_pitch_yaw_deg(movement.quaternions), period=360, axis=0)
    paper_values = np.concatenate(
        [
            np.sqrt(np.square(movement.gyro_dps).mean(axis=0)),
            movement.accel_g.mean(axis=0),
            np.ptp(angles_deg, 0),
        ]
    )
    return {
        "range_deg": movement.range_deg,
        "peak_speed_dps": float(scipy.ndimage.uniform_filter1d(lifting_dps, width, mode="nearest").max()),
        "smoothness": spectral_arc_length(np.abs(lifting_dps), movement.rate_hz),
        "hold_s": np.count_nonzero(movement.angle_deg >= HOLD_SHARE * movement.range_deg) / movement.rate_hz,
        **dict(zip(PAPER_MOTION_UNITS, paper_values.tolist(), strict=True)),
    }


def spectral_arc_length(speed_dps: Floats, rate_hz: float) -> float:
    """Computes SPARC (Balasubramanian 2015): about -1.4 for a smooth lift, and lower for a halting one."""
    length = 2 ** (math.ceil(math.log2(len(speed_dps))) + 4)
    magnitude = np.abs(scipy.fft.rfft(speed_dps, length))[: int(SPARC_CUTOFF_HZ * length / rate_hz) + 1]
    magnitude /= max(magnitude[0], 1e-12)
    last = max([1, *np.flatnonzero(magnitude >= SPARC_THRESHOLD)[-1:]])
    return -float(np.hypot(1 / last, np.diff(magnitude[: last + 1])).sum())


def muscle_features(whole: EmgWindow, raised: EmgWindow) -> dict[str, float]:
    """Computes the sEMG features. `whole` spans the repetition, and `raised` its upper half of range."""
    mav_mv = whole.mav_mv
    by_key = {
        "iemg_mv_s": mav_mv * whole.duration_s,
        "rms_mv": whole.rms_mv,
        "mav_mv": mav_mv,
        "var_mv2": whole.variance_mv2,
        "median_frequency_hz": median_frequency_hz(whole),
        "raised_rms_mv": raised.rms_mv,
        "peak_rms_mv": whole.moving_rms_mv(PEAK_S).max(axis=1),
    }
    return {
        f"{muscle}_{key}": float(values[channel])
        for channel, muscle in enumerate(whole.stream.channels)
        for key, values in by_key.items()
    }


def ratio_features(
    features: Mapping[str, float], reference: Mapping[str, float], muscles: Sequence[str]
) -> dict[str, float]:
    """Amplitudes over the same muscle's in the reference repetition, which cancels gain and build."""
    ratios = {}
    for name in (f"{muscle}_{part}" for muscle in muscles for part in RATIO_BASES):
        now_mv, then_mv = (max(source[f"{name}_rms_mv"], 1e-9) for source in (features, reference))
        ratios[f"{name}_log_ratio"] = math.log(now_mv / then_mv)
    return ratios


def role_features(effort_mv: Floats, reference_mv: Floats, roles: Roles) -> dict[str, float]:
    """Gives the prime mover's effort over the reference's, and how much more the other roles rose."""
    ratios = np.log(np.maximum(effort_mv, 1e-9) / np.maximum(reference_mv, 1e-9))
    own = float(ratios[roles.prime_mover])
    shifts = [
        float(ratios[list(group)].mean()) - own if group else 0.0
        for group in (roles.synergists, roles.antagonists)
    ]
    return dict(zip(ROLE_FEATURES, (own, *shifts), strict=True))


def co_contraction(window: EmgWindow, roles: Roles | None) -> float | None:
    """Measures how the prime mover and its antagonist overlap: 0 when one works alone, 1 when equal."""
    if not (roles and roles.antagonists):
        return None
    own_mv, opposed_mv = window.envelope_mv[[roles.prime_mover, roles.antagonists[0]]]
    return round(float(2 * np.minimum(own_mv, opposed_mv).sum() / max((own_mv + opposed_mv).sum(), 1e-12)), 3)


def rounded(features: Mapping[str, float]) -> dict[str, float]:
    """Rounds to six figures: more than the sensors give, and few enough to hide rounding in the last bits."""
    return {name: float(f"{value:.6g}") for name, value in features.items()}


# A line is fitted from this many scored repetitions on. Source: convention.
MIN_LINE_REPETITIONS = 3
# It can be reliable only from this many repetitions of one step. Source: convention.
MIN_TREND_REPETITIONS = 8
# Together, those must last this long. Source: convention.
MIN_TREND_WORK_S = 20.0
# Half the slope's 95% interval may be this share of the first frequency in a minute. Source: convention.
MAX_TREND_DOUBT = 0.15


def fatigue_trend(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]] | None:
    """Fits a line through each muscle's median frequency against time. Fatigue makes it fall.

    It is `reliable` only from enough lifts of one step, since effort shifts that frequency too.
    """
    scored = [r for r in repetitions if r.score is not None and not r.discarded]
    if len(scored) < MIN_LINE_REPETITIONS:
        return None
    alike = max(([r for r in scored if r.step == each.step] for each in scored), key=len)
    work_s = sum(r.end_s - r.start_s for r in alike)
    is_enough = len(alike) >= MIN_TREND_REPETITIONS and work_s >= MIN_TREND_WORK_S
    usable = alike if is_enough else scored
    minutes = np.array([(r.start_s + r.end_s) / 120 for r in usable])
    trend = {}
    for muscle in usable[0].muscles:
        frequencies_hz = [r.muscles[muscle]["median_frequency_hz"] for r in usable]
        (slope, initial_hz), covariance = np.polyfit(minutes - minutes[0], frequencies_hz, 1, cov=True)
        doubt = scipy.special.stdtrit(len(usable) - 2, 0.975) * np.sqrt(covariance[0, 0])
        trend[muscle] = {
            "initial_hz": round(float(initial_hz), 2),
            "slope_hz_per_min": round(float(slope), 2),
            "slope_percent_per_min": round(float(100 * slope / initial_hz), 2),
            "doubt_hz_per_min": round(float(doubt), 2),
            "reliable": bool(is_enough and doubt <= MAX_TREND_DOUBT * initial_hz),
        }
    return trend


def fatigue_to_show(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]]:
    """Keeps the trends that can be told from noise."""
    return {muscle: line for muscle, line in (fatigue_trend(repetitions) or {}).items() if line["reliable"]}
