"""Measuring one movement: its path, its phases, the force of a push, and what the other sensors showed."""

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import EMG, FORCE, GRAVITY_M_S2, IMU, Floats
from mmtbox.signals.motion import TOP_SHARE, Movement
from mmtbox.signals.muscles import FRAME_S
from mmtbox.signals.orientation import matrices_of
from mmtbox.signals.outliers import WILD_REACH, WILD_WINDOW, is_wild
from mmtbox.signals.ring import OptionalTrack
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.joint_angle import Path, Plane
from mmtbox.tasks.strength.measurements import EmgEvidence, Force, MeasuredMovement
from mmtbox.tasks.strength.measuring.emg_evidence import MovementEmg, Phases
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.results import MeasuredRepetition

# Poses are averaged over this long, twice, against tremor. One pose is kept for each such stretch.
# Source: convention.
SMOOTHING_S = 0.2
# A movement answers the prompt under which it passes this share of its range. Source: convention.
UNDER_WAY_SHARE = 0.25
# A limb is nearly up from this share of its rise. The prime mover must work before that. Source: convention.
NEARLY_UP_SHARE = 0.8

_NOT_THE_SENSORS = (Cause.NO_REST, Cause.TOO_LONG, Cause.UNFINISHED)

# The pad's zero is looked for from this long before the movement. Source: convention.
TARE_WITHIN_S = 3.0
# The peak is of a median over this long, so that a knock on the pad is not one. Source: convention.
PEAK_MEDIAN_S = 0.06
# The zero is of a median over this long. Source: convention.
ZERO_MEDIAN_S = 0.3
# A pad is drifting if its zero moves by more than this in one push. Source: convention.
DRIFT_N = 5.0
# In a strong push, the zero must also have moved by this share of the peak. Source: convention.
DRIFT_SHARE = 0.05
# The therapist is pushing while the force is over this share of its peak. Source: convention.
PUSHING_SHARE = 0.5
# Wild values are looked for only if their window is this short. In a longer one, a push could pass for them.
# Source: convention.
LONGEST_WINDOW_S = 0.7


def measure_movement(
    number: int,
    movement: Movement,
    entire: Movement,
    buffers: SensorBuffers,
    relaxed_s: float,
    conditions: Conditions,
) -> MeasuredMovement:
    """Measures `movement`, which is `entire` or one of its two parts."""
    path, angle_deg = _path_and_rise(movement, conditions)
    times_s = movement.times_s
    nearly_up_s, _ = _above_s(times_s, angle_deg, NEARLY_UP_SHARE)
    _, half_down_s = _above_s(times_s, angle_deg, 0.5)
    phases = Phases(nearly_up_s, *_above_s(times_s, angle_deg, TOP_SHARE), half_down_s)
    frames_s = np.arange(phases.at_top_s, movement.end_s + FRAME_S / 2, FRAME_S) + FRAME_S / 2
    speed_dps = np.gradient(angle_deg, times_s) if len(times_s) > 1 else np.zeros(1)
    measured = _of_the_motion(number, movement, phases, buffers, conditions)
    motion_fault = None
    if movement.fault:
        motion_fault = Fault(movement.fault, None if movement.fault in _NOT_THE_SENSORS else IMU)
    emg: EmgEvidence | Fault
    if buffers.muscles is None:
        emg = Fault(Cause.NO_SIGNAL, EMG)
    elif fault := motion_fault or buffers.loss(EMG, movement.start_s, movement.end_s):
        emg = fault
    elif (rest := buffers.trusted_rest()) is None:
        emg = Fault(Cause.TOO_SHORT)
    else:
        around = MovementEmg(movement, entire, buffers.muscles, rest, relaxed_s)
        measured, emg = around.added_to(measured, buffers.roles), around.evidence(phases, conditions)
    capacity_kg = conditions.settings.pad.capacity_kg
    until_s = relaxed_s if movement.end_s == entire.end_s else movement.end_s
    return MeasuredMovement(
        measured=measured,
        under_way_s=movement.span_above_s(UNDER_WAY_SHARE)[0],
        path=path,
        epoch=movement.epoch,
        doubt_deg=movement.doubt_deg,
        rising_dps=float(speed_dps.max()),
        falling_dps=float(-speed_dps.min()),
        top_s=phases.left_top_s - phases.at_top_s,
        below_top_deg=(angle_deg.max() - np.interp(frames_s, times_s, angle_deg)).astype(np.float32),
        motion_fault=motion_fault,
        emg=emg,
        force=measure_force(buffers.pad, (movement.start_s, movement.end_s), until_s, frames_s, capacity_kg),
    )


def _path_and_rise(movement: Movement, conditions: Conditions) -> tuple[Path, Floats]:
    """A few of its poses, and for each sample the angle from where it began, in the movement's own plane."""
    held, poses = matrices_of(movement.held_attitude), matrices_of(movement.attitudes)
    width = max(1, round(SMOOTHING_S * movement.rate_hz))
    smooth = _averaged_twice(poses, width)
    poses = smooth + _averaged_twice(poses - smooth, width)  # This gives a brisk lift its top back.
    poses, axis = np.concatenate([[held], poses]), held @ movement.axis
    whole = Path(poses, movement.peak + 1, axis, movement.range_deg)
    angle_deg = Plane.of(whole, held, conditions.test, conditions.position).angles_deg(poses)
    kept = np.unique([*range(0, len(poses), width), whole.peak, angle_deg.argmax()])
    path = Path(poses[kept].astype(np.float32), int(kept.searchsorted(whole.peak)), axis, movement.range_deg)
    return path, angle_deg[1:]


def _averaged_twice(poses: Floats, width: int) -> Floats:
    for _ in range(2):
        poses = scipy.ndimage.uniform_filter1d(poses, width, axis=0, mode="nearest")
    return poses


def _above_s(times_s: Floats, angle_deg: Floats, share: float) -> tuple[float, float]:
    above_s = times_s[angle_deg >= min(share * angle_deg.max(), angle_deg.max())]
    return float(above_s[0]), float(above_s[-1])


def _of_the_motion(
    number: int, movement: Movement, phases: Phases, buffers: SensorBuffers, conditions: Conditions
) -> MeasuredRepetition:
    """What the motion sensors alone can say."""
    features = feature.rounded(feature.motion_features(movement))
    features["side_lying"] = float(not conditions.against_gravity)
    features["range_deg"] = round(movement.range_deg, 1)
    lean_deg = buffers.trunk.lean_deg(phases.at_top_s, phases.left_top_s)
    return MeasuredRepetition(
        number=number,
        start_s=round(movement.start_s, 3),
        end_s=round(movement.end_s, 3),
        range_deg=features["range_deg"],
        peak_speed_dps=round(features["peak_speed_dps"], 1),
        smoothness=round(features["smoothness"], 3),
        hold_s=round(features["hold_s"], 2),
        features=features,
        trunk_lean_deg=lean_deg,
        flags=raised_flags(
            leans=(lean_deg or 0) >= conditions.settings.exam.lean_deg,
            no_lean=lean_deg is None and buffers.trunk.track.first_s < movement.end_s,
            no_zero=not movement.is_bias_known,
        ),
    )


def measure_force(
    pad: OptionalTrack, span_s: tuple[float, float], relaxed_s: float, frames_s: Floats, capacity_kg: float
) -> Force | Fault | None:
    """Measures one push, tared just before it. None if there is no pad.

    A limb that was pushed right down may be pressed on until `relaxed_s`.
    """
    start_s, end_s = span_s
    if pad.first_s >= end_s:
        return None
    since_s = pad.unbroken_since_s(start_s - TARE_WITHIN_S, relaxed_s)
    if since_s > start_s:
        return Fault(pad.cause_before(relaxed_s), FORCE)
    times_s, values = pad.between(since_s, relaxed_s)
    period_s = (relaxed_s - since_s) / len(times_s)
    force_n = _without_wild(values[:, 0]) if period_s * WILD_WINDOW <= LONGEST_WINDOW_S else values[:, 0]
    quick_n, steady_n = (
        scipy.ndimage.median_filter(force_n, round(length_s / period_s) | 1, mode="nearest")
        for length_s in (PEAK_MEDIAN_S, ZERO_MEDIAN_S)
    )
    # Some cells and apps count a push as negative.
    away_n = steady_n - np.median(steady_n[[0, -1]])
    sign = 1 if away_n.max() >= -away_n.min() else -1
    quick_n, steady_n = sign * quick_n, sign * steady_n
    peak = int(np.where((times_s >= start_s) & (times_s <= end_s), quick_n, -np.inf).argmax())
    before_n, after_n = steady_n[: peak + 1].min(), steady_n[peak:].min()
    peak_n = round(float(quick_n[peak] - before_n), 1)
    if peak_n > capacity_kg * GRAVITY_M_S2:
        return Fault(Cause.OVERLOADED, FORCE)
    if abs(after_n - before_n) > max(DRIFT_N, DRIFT_SHARE * peak_n):
        return Fault(Cause.DRIFTING, FORCE)
    return Force(peak_n, np.interp(frames_s, times_s, quick_n - before_n) > PUSHING_SHARE * peak_n)


def _without_wild(force_n: Floats) -> Floats:
    """Replaces wild values. The pad's driver leaves them out, but another's recording may have them."""
    padded_n = np.pad(force_n, WILD_REACH, mode="reflect").tolist()
    sound = [at for at in range(len(force_n)) if not is_wild(padded_n[at : at + WILD_WINDOW])]
    return np.asarray(np.interp(np.arange(len(force_n)), sound, force_n[sound]))
