"""Measuring one movement: its path, its phases, the force of a push, and what the other sensors showed."""

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import EMG, IMU, Floats
from mmtbox.signals.force import measure_force
from mmtbox.signals.joint_angle import path_and_rise
from mmtbox.signals.motion import TOP_SHARE, Movement
from mmtbox.signals.muscles import FRAME_S
from mmtbox.signals.orientation import matrices_of
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import EmgEvidence, MeasuredMovement
from mmtbox.tasks.strength.measuring.emg_evidence import MovementEmg, Phases
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.results import MeasuredRepetition

# A movement answers the prompt under which it passes this share of its range. Source: convention.
UNDER_WAY_SHARE = 0.25
# A limb is nearly up from this share of its rise. The prime mover must work before that. Source: convention.
NEARLY_UP_SHARE = 0.8

# The limb's weight resists a lift up to this angle if the limb starts hanging. Source: convention.
LOADED_HANGING_DEG = 100.0
# And up to this angle if it starts level. Source: convention.
LOADED_LYING_DEG = 60.0
# A limb has stopped on its way down if it sinks more slowly than this. Source: convention.
STOPPED_DPS = 12.0
# It has to stay so for this long. Source: convention.
STOPPED_S = 0.25
_NOT_THE_SENSORS = (Cause.NO_REST, Cause.TOO_LONG, Cause.UNFINISHED)


def measure_movement(
    number: int,
    movement: Movement,
    entire: Movement,
    buffers: SensorBuffers,
    relaxed_s: float,
    conditions: Conditions,
) -> MeasuredMovement:
    """Measures `movement`, which is `entire` or one of its two parts."""
    path, angle_deg = path_and_rise(movement, matrices_of(movement.held_attitude), conditions)
    times_s = movement.times_s
    nearly_up_s, _ = _above_s(times_s, angle_deg, NEARLY_UP_SHARE)
    _, half_down_s = _above_s(times_s, angle_deg, 0.5)
    loaded_s = _loaded_spans_s(times_s, angle_deg, conditions)
    phases = Phases(nearly_up_s, *_above_s(times_s, angle_deg, TOP_SHARE), half_down_s, *loaded_s)
    frames_s = np.arange(phases.at_top_s, movement.end_s + FRAME_S / 2, FRAME_S) + FRAME_S / 2
    speed_dps = np.gradient(angle_deg, times_s) if len(times_s) > 1 else np.zeros(1)
    measured = _of_the_motion(number, movement, phases, buffers, conditions)
    motion_fault = None
    if movement.fault:
        motion_fault = Fault(movement.fault, None if movement.fault in _NOT_THE_SENSORS else IMU)
    emg: EmgEvidence | Fault
    if fault := motion_fault or buffers.loss(EMG, movement.start_s, movement.end_s):
        emg = fault
    elif buffers.muscles is None or (rest := buffers.trusted_rest()) is None:
        emg = Fault(Cause.TOO_SHORT)
    else:
        around = MovementEmg(movement, entire, buffers.muscles, rest, relaxed_s)
        measured, emg = (
            around.added_to(measured, buffers.roles),
            around.evidence(phases, conditions, buffers.rivals),
        )
    capacity_kg = conditions.settings.pad.capacity_kg
    until_s = relaxed_s if movement.end_s == entire.end_s else movement.end_s
    return MeasuredMovement(
        measured=measured,
        under_way_s=movement.span_above_s(UNDER_WAY_SHARE)[0],
        path=path,
        epoch=movement.epoch,
        doubt_deg=movement.doubt_deg,
        rise_m=entire.rise_m,
        comes_back=entire.comes_back,
        rising_dps=float(speed_dps.max()),
        falling_dps=float(-speed_dps.min()),
        top_s=phases.left_top_s - phases.at_top_s,
        below_top_deg=(angle_deg.max() - np.interp(frames_s, times_s, angle_deg)).astype(np.float32),
        stopped_below_deg=_stopped_below_deg(angle_deg, speed_dps, movement.rate_hz),
        motion_fault=motion_fault,
        emg=emg,
        force=measure_force(buffers.pad, (movement.start_s, movement.end_s), until_s, frames_s, capacity_kg),
    )


def _above_s(times_s: Floats, angle_deg: Floats, share: float) -> tuple[float, float]:
    above_s = times_s[angle_deg >= min(share * angle_deg.max(), angle_deg.max())]
    return float(above_s[0]), float(above_s[-1])


def _loaded_spans_s(times_s: Floats, angle_deg: Floats, conditions: Conditions) -> list[tuple[float, float]]:
    """Finds when the limb rose through the first and the last third of the angles at which it is heavy."""
    risen_deg = np.maximum.accumulate(angle_deg)
    loaded_deg = LOADED_LYING_DEG if conditions.position in conditions.test.lying else LOADED_HANGING_DEG
    edges_deg = min(loaded_deg, risen_deg[-1]) * np.array([0.1, 0.4, 0.65, 0.95])
    first, second, third, last = times_s[
        np.minimum(risen_deg.searchsorted(edges_deg), len(times_s) - 1)
    ].tolist()
    return [(first, second), (third, last)]


def _stopped_below_deg(angle_deg: Floats, speed_dps: Floats, rate_hz: float) -> float:
    """Finds how far under its top the limb last stopped, in the upper two thirds of its way down."""
    top = int(angle_deg.argmax())
    fastest_dps = scipy.ndimage.maximum_filter1d(-speed_dps, max(1, round(STOPPED_S * rate_hz)))
    is_stopped = (fastest_dps < STOPPED_DPS) & (angle_deg > angle_deg[top] / 3)
    return float((angle_deg[top] - angle_deg[top:][is_stopped[top:]]).max(initial=0.0))


def _of_the_motion(
    number: int, movement: Movement, phases: Phases, buffers: SensorBuffers, conditions: Conditions
) -> MeasuredRepetition:
    """Measures what the motion sensors alone can say."""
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
