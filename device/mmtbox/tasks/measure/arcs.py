"""The arc of one movement, and where gravity says that it began."""

from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import IMU
from mmtbox.signals.joint_angle import Plane, path_and_rise
from mmtbox.signals.motion import Movement
from mmtbox.signals.orientation import matrices_of
from mmtbox.signals.posture import Posture


@dataclass(frozen=True)
class MeasuredArc:
    """`slope_deg` is how far above the start position it began, if gravity can tell."""

    start_s: float
    end_s: float
    range_deg: float | Fault
    slope_deg: float | None = None


def measure_arc(movement: Movement, posture: Posture) -> MeasuredArc:
    span_s = movement.start_s, movement.end_s
    if movement.fault:
        return MeasuredArc(*span_s, Fault(movement.fault, IMU))
    held = matrices_of(movement.held_attitude)
    path, angle_deg = path_and_rise(movement, held, posture)
    if not Plane.of(path, held, posture).arc_of(path).is_the_movement:
        return MeasuredArc(*span_s, Fault(Cause.WRONG_MOVEMENT))
    # With no slope to go by, no limb is rising. One that seems to sink may have its sensor on back to front.
    zero, slope_deg = posture.levelled(held), posture.slope_error_deg(held)
    is_rising = posture.slope_error_deg(path.poses[path.peak]) > slope_deg
    if posture.test.start_deg is None or not is_rising:
        return MeasuredArc(*span_s, round(float(angle_deg.max()), 1))
    path, angle_deg = path_and_rise(movement, zero, posture)
    from_deg = Plane.of(path, zero, posture).arc_of(path).from_deg
    return MeasuredArc(*span_s, round(float(angle_deg.max()) - from_deg, 1), from_deg)
