"""The motion sensor's path: bias, orientation and pose, ending in movements."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.settings import Settings
from mmtbox.core.streams import ACCEL, GYRO, Block, Floats
from mmtbox.signals.cross_check import CrossCheck, TiltMonitor, degrees_between
from mmtbox.signals.filters import IirFilter, butterworth
from mmtbox.signals.handling import LAP_STEP_S, LAPS_WITHIN_S, laps_ending
from mmtbox.signals.height import sure_rise_m
from mmtbox.signals.orientation import (
    PAPER_GYRO_WEIGHTS,
    UPDATE_EVERY_S,
    Complementary,
    Fusion,
    GyroBias,
    up_in_sensor_axes,
)
from mmtbox.signals.outliers import OutlierFilter
from mmtbox.signals.repetitions import Lift, LiftFinder, Pose
from mmtbox.signals.ring import HISTORY_S, MAX_REPETITION_S, Ring, Timeline

# The pose is low-passed at this frequency. Voluntary movement lies below it, and tremor (4 to 12 Hz) above.
# Source: convention.
POSE_CUTOFF_HZ = 2.0

POSE_DELAY_S = 1 / (math.pi * POSE_CUTOFF_HZ)  # of a third-order Butterworth

# After a gap, the limb is taken to be raised if it is tilted more than this from its opening rest. Lowering
# it is then not a lift. Source: convention.
RAISED_DEG = 15.0
# The top of a lift is the part above this share of its range of motion. Source: convention.
TOP_SHARE = 0.9
# Gravity is averaged over this long at each pose where it is compared with the gyro. Source: convention.
COMPARED_S = 0.4
# A lift's height is in doubt when gyro and gravity differ by more than this, beyond what the limb's own
# acceleration explains. Source: convention.
AGREEING_DEG = 3.0
# Gyro and gravity may disagree by this much more where the limb may be moving. Source: convention.
MOVING_LEEWAY_DEG = 10.0
# A limb is only returning to rest if this share of its first turn is towards the resting pose.
# Source: convention.
RETURNING_SHARE = 0.6
# With no slope to go by, that is trusted only this near the resting pose, since a heading drifts and people
# change their posture. Source: convention.
NEAR_REST_DEG = 45.0
# A movement has come back if it ends within this share of its range from its start. Source: convention.
COMES_BACK_SHARE = 1 / 3
# With the gyro's bias unknown, a movement counts only if its axis is at most this share upright, since
# gravity can check only a tilt. Source: convention.
CHECKABLE_SHARE = 0.5
# With no rest to measure it in, the bias is estimated from a stretch at least this long. Source: convention.
SHORTEST_CYCLES_S = 4.0
# That stretch is at most this long. Source: convention.
LONGEST_CYCLES_S = 15.0
# The limb must pass its middle pose this many times in that stretch. Source: convention.
MIN_CROSSINGS = 5
# A drift under this is within the error of the estimate, and is left alone. Source: convention.
MIN_DRIFT_DPS = 5.0

WINDOWS_AT_ONCE = 10  # More could push the start of a long movement out of memory before it is measured.

_QUATERNION, _ATTITUDE, _TIME = slice(6, 10), slice(10, 14), 14

_PER_SAMPLE = ("times_s", "angle_deg", "accel_g", "gyro_dps", "quaternions", "attitudes")

Trace = Callable[[Floats], None]
TRACE_COLUMNS = ("time_s", "angle_deg", "qw", "qx", "qy", "qz")


@dataclass(frozen=True, eq=False)
class Movement:
    """One repetition as the motion sensor saw it. The arrays have a row for each sample.

    `quaternions` come from the configured filter, and `attitudes` always from the best one. Headings compare
    only within one `epoch`, since a gap loses them. `doubt_deg` is how much less and more the limb may have
    risen, going by the gyro alone or by gravity alone.
    """

    times_s: Floats
    angle_deg: Floats
    accel_g: Floats
    gyro_dps: Floats
    quaternions: Floats
    attitudes: Floats
    held_attitude: Floats  # before it began
    epoch: int
    peak: int
    axis: Floats
    rate_hz: float
    fault: Cause | None
    doubt_deg: tuple[float, float]
    is_bias_known: bool
    rise_m: float  # 0 unless the sensor's acceleration shows it surely
    comes_back: bool  # to where it began

    @property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1])

    @property
    def range_deg(self) -> float:
        return float(self.angle_deg[self.peak])

    def part(self, first: int, stop: int) -> "Movement":
        arrays = {name: getattr(self, name)[first:stop] for name in _PER_SAMPLE}
        return replace(self, **arrays, peak=int(arrays["angle_deg"].argmax()))

    def span_above_s(self, share_of_range: float) -> tuple[float, float]:
        above = self.times_s[self.angle_deg >= share_of_range * self.range_deg]
        return float(above[0]), float(above[-1])


@dataclass(eq=False)
class _RestingPose:
    """Where the limb rests. It is apart from the track, which the finder would otherwise keep alive."""

    samples: Ring
    along_limb: Floats | None
    min_range_deg: float
    attitude: Floats | None = None  # unknown after a gap, which loses the heading

    def is_approached(self, first: int, last: int) -> bool:
        attitudes = np.array([self.samples.row(index)[_ATTITUDE] for index in (first, last)])
        if self.along_limb is not None:
            downward = -up_in_sensor_axes(attitudes) @ self.along_limb
            heights_deg = np.degrees(np.arccos(np.clip(downward, -1, 1)))
        elif self.attitude is not None:
            heights_deg = 2 * np.degrees(np.arccos(np.minimum(np.abs(attitudes @ self.attitude), 1)))
            if heights_deg[0] > NEAR_REST_DEG:
                return False
        else:
            return False
        return bool(heights_deg[0] - heights_deg[1] > RETURNING_SHARE * self.min_range_deg)


class MotionTrack:
    """Turns IMU blocks into movements. The opening rest is held back until it has given the bias."""

    def __init__(
        self, rate_hz: float, settings: Settings, trace: Trace | None = None, along_limb: Floats | None = None
    ) -> None:
        """`along_limb` points to the hand, in the sensor's axes. It tells a lift from a lowering."""
        self._min_range_deg = settings.exam.min_range_deg
        self.rate_hz = rate_hz
        self._orientation_name = settings.signal.orientation
        self._trace = trace
        self._rest_length = round(settings.exam.rest_s * rate_hz)
        self._held: list[Block] = []
        self._bias_window = round(UPDATE_EVERY_S * rate_hz)
        self._lap_step = max(1, round(LAP_STEP_S * rate_hz))
        self._samples = Ring(round(HISTORY_S * rate_hz), _TIME + 1)
        self.poses = Ring(self._samples.capacity, 3)
        self._rest = _RestingPose(self._samples, along_limb, self._min_range_deg)
        self._finder = LiftFinder(self.poses, rate_hz, self._min_range_deg, self._rest.is_approached)
        self._smoothing = pose_smoothing(rate_hz)
        self._turned_deg: Floats = np.zeros((1, 3))
        self._fusion: Fusion | None = None
        self._papers_filter: Complementary | None = None
        self._timeline, self._outlier_filter = Timeline(), OutlierFilter()
        self._tilt_monitor, self._idle_since = TiltMonitor(), 0
        self.epoch = 0
        self.resting_attitude: Floats | None = None  # in the opening rest, if the arm kept still
        self._rest_middle: int | None = None
        self._rest_up: Floats = np.zeros(3)
        self._resumed_at = self._estimated_at = 0
        self.bias: GyroBias | None = None
        self._is_bias_known = False  # at the sample that is being followed
        self._left_at: int | None = None  # where the last movement began, if it did not come back

    @property
    def along_limb(self) -> Floats | None:
        return self._rest.along_limb

    @property
    def moving(self) -> bool:
        return self._finder.moving

    @property
    def angle_deg(self) -> float:
        return self._finder.angle_deg

    @property
    def attitude(self) -> Floats:
        return self._samples.row(self._samples.count - 1)[_ATTITUDE]

    @property
    def end_s(self) -> float:
        """How far the samples have been followed."""
        return self._timeline.end_s

    def index_at(self, time_s: float) -> int:
        return self._timeline.index_at(time_s)

    def _indices(self, *times_s: float) -> list[int]:
        return [min(self.index_at(time_s), self.poses.count - 1) for time_s in times_s]

    def turned_deg(self, start_s: float, end_s: float) -> float:
        return math.dist(*map(self.poses.row, self._indices(start_s, end_s)))

    def has_risen(self, start_s: float, end_s: float) -> bool:
        """Whether gravity shows that the limb ended higher than it began."""
        return self.along_limb is not None and self._rest.is_approached(*self._indices(end_s, start_s))

    def turned_lately_deg(self, within_s: float) -> float:
        """Measures how far the limb has lately been from where it is now."""
        poses = self.poses.latest(round(within_s * self.rate_hz))
        return float(np.abs(poses - poses[-1]).max()) if len(poses) else 0.0

    def rest_here(self, along_limb: Floats | None) -> None:
        """Takes the present pose as the resting one."""
        self._rest_at(self.poses.count - 1)
        self._rest.attitude, self._rest.along_limb = self.attitude.copy(), along_limb

    def _rest_at(self, index: int) -> None:
        self._rest.attitude = self._left_at = None
        self._estimated_at = max(self._estimated_at, index)  # Handling would pass for drift.
        self._finder = LiftFinder(
            self.poses, self.rate_hz, self._min_range_deg, self._rest.is_approached, index
        )

    def accel_g(self, first: int, stop: int) -> Floats:
        return self._samples.rows(first, stop)[:, ACCEL]

    def push(self, block: Block) -> list[Movement]:
        return self._push_filtered(self._outlier_filter.push(block))

    def _push_filtered(self, block: Block | None) -> list[Movement]:
        if block is None:
            return []
        if self.bias:
            return self._process(block, self.bias)
        self._held.append(block)
        return self._end_rest() if sum(map(len, self._held)) >= self._rest_length else []

    def interrupt(self, cause: Cause) -> list[Movement]:
        movements = self._push_filtered(self._outlier_filter.flush()) + self._end_rest()
        movements += self._movements([self._finder.interrupt(cause)])
        self._fusion, self._resumed_at = None, self.poses.count
        self._rest.attitude = self._left_at = None
        self.epoch += 1
        return movements

    def finish(self) -> list[Movement]:
        movements = self._push_filtered(self._outlier_filter.flush()) + self._end_rest()
        last = self._movements([self._finder.finish()])
        return movements + [each for each in last if not self._is_a_fall(each)]

    def _end_rest(self) -> list[Movement]:
        held, self._held = self._held, []
        if not held:
            return []
        rest = np.concatenate([block.values for block in held])[: self._rest_length].astype(np.float64)
        self.bias = bias = GyroBias(rest, self.rate_hz)
        self._rest_up = _unit(rest[0, ACCEL])
        if not bias.known:
            self._finder.interrupt(Cause.NO_REST)
        self._rest_middle = len(rest) // 2 if bias.rested else None
        return [movement for block in held for movement in self._process(block, bias)]

    def _process(self, block: Block, bias: GyroBias) -> list[Movement]:
        """Follows a block. An unknown bias is estimated from the poses, so that goes window by window."""
        movements, first, length = [], 0, self._bias_window
        while first < len(block):
            stop = first + length * (WINDOWS_AT_ONCE if bias.known else 1) - self.poses.count % length
            part, self._is_bias_known = block.part(first, stop), bias.known
            movements += self._follow(part, bias.follow(part.values))
            if self.poses.count % length == 0:
                self._estimate_bias(bias)
            first = stop
        self._is_bias_known = bias.known
        return movements

    def _estimate_bias(self, bias: GyroBias) -> None:
        """Estimates an unknown bias from the pose's drift, since going to and fro gets nowhere."""
        first, count = max(self._estimated_at, self._resumed_at), self.poses.count
        first = max(first, count - round(LONGEST_CYCLES_S * self.rate_hz))
        if bias.known or count - first < SHORTEST_CYCLES_S * self.rate_hz:
            return
        times_s, poses = np.arange(count - first) / self.rate_hz, self.poses.rows(first, count)
        # The taper keeps a part of a cycle at either end from passing for drift.
        drift_dps, offset_deg = np.polyfit(times_s, poses, 1, w=np.sqrt(np.hanning(len(poses))))
        swing_deg = poses - offset_deg - np.outer(times_s, drift_dps)
        widest_deg = swing_deg[:, swing_deg.std(axis=0).argmax()]
        is_cyclic = np.count_nonzero(np.diff(widest_deg > 0)) >= MIN_CROSSINGS
        if is_cyclic and widest_deg.std() > self._min_range_deg and np.linalg.norm(drift_dps) > MIN_DRIFT_DPS:
            bias.dps, self._estimated_at = bias.dps + drift_dps, count

    def _missed_lift(self, last: int) -> Lift | None:
        """Finds a lift that only the accelerometer shows, as with a dead gyro axis."""
        length = self._bias_window
        first = last + 1 - length
        if first < max(self._idle_since, self._resumed_at):
            self._tilt_monitor = TiltMonitor()
            return None
        accel_g, poses_deg = self.accel_g(first, last + 1), self.poses.rows(first, last + 1)
        if not self._tilt_monitor.is_unexplained(accel_g, poses_deg):
            return None
        return Lift(first, first, last, last, np.array([1.0, 0, 0]), np.zeros(length), Cause.GYRO)

    def _follow(self, block: Block, bias_dps: Floats) -> list[Movement]:
        accel_g = block.values[:, ACCEL].astype(np.float64)
        gyro_dps = block.values[:, GYRO] - bias_dps
        if self._fusion is None:
            self._fusion = Fusion(accel_g[0])
            if gyro_weight := PAPER_GYRO_WEIGHTS.get(self._orientation_name):
                self._papers_filter = Complementary(gyro_weight, accel_g[0])
            raised = np.cross(_unit(accel_g[0]), self._rest_up)
            if np.linalg.norm(raised) > math.sin(math.radians(RAISED_DEG)):
                self._finder.expect_lowering(_unit(raised))
        quaternions = attitudes = self._fusion(accel_g, gyro_dps, block.period_s)
        if self._papers_filter:
            quaternions = self._papers_filter(accel_g, gyro_dps, block.period_s)
        self._timeline.append(block)
        times_s = block.times_s()
        self._samples.append(np.column_stack([accel_g, gyro_dps, quaternions, attitudes, times_s]))
        if self._rest_middle is not None and self._samples.count > self._rest_middle:
            self.resting_attitude = self._samples.row(self._rest_middle)[_ATTITUDE].copy()
            self._rest_middle = None
            self._rest.attitude = None if self.epoch else self.resting_attitude

        self._turned_deg = np.cumsum(np.vstack([self._turned_deg[-1:], gyro_dps * block.period_s]), axis=0)
        poses = self._smoothing(self._turned_deg[1:])
        first = self.poses.count
        self.poses.append(poses)
        movements, angles_deg = [], []
        for index, pose in enumerate(poses.tolist(), first):
            movements += self._step(index, pose)
            angles_deg.append(self._finder.angle_deg)
            if self._finder.moving:
                self._idle_since = index
            if (index + 1) % self._bias_window == 0:
                movements += self._movements([self._missed_lift(index)])
        if self._trace:
            self._trace(np.column_stack([times_s, angles_deg, quaternions]))
        return movements

    def _step(self, index: int, pose: Pose) -> list[Movement]:
        """Follows one pose. A fall or handling is no movement, and the limb rests where that has left it."""
        if lift := self._finder.step(index, pose):
            movement = self._movement(lift)
            self._left_at = None if movement.comes_back else lift.start
            if not self._is_a_fall(movement):
                return [movement]
            return self._find_again(lift.peak, index)
        rest = None if index % self._lap_step else self._earlier_lap(index)
        return [] if rest is None else self._find_again(rest, index)

    def _find_again(self, rest: int, last: int) -> list[Movement]:
        self._rest_at(rest)
        poses = self.poses.rows(rest, last + 1).tolist()
        return [movement for each in enumerate(poses, rest) for movement in self._step(*each)]

    def _is_a_fall(self, movement: Movement) -> bool:
        return movement.rise_m < 0 and self.along_limb is None

    def _earlier_lap(self, last: int) -> int | None:
        """Finds the start of lifts that end at this sample, if the finder took them for more handling."""
        oldest = last - MAX_REPETITION_S * self.rate_hz
        origins = [
            each for each in (self._left_at, self._finder.origin) if each is not None and each > oldest
        ]
        if not origins or self.along_limb is not None:
            return None
        first = max(origins[0], last - round(LAPS_WITHIN_S * self.rate_hz))
        indices = range(last, first, -self._lap_step)[::-1]
        if len(indices) < 2 or not (
            laps := laps_ending(self.poses.rows(indices[0], last + 1)[:: indices.step])
        ):
            return None
        start, top = indices[laps.start], indices[laps.top]
        origin = max(each for each in origins if each < start)
        handled_deg = self.poses.row(start) - self.poses.row(origin)
        if not laps.may_be_lifts(handled_deg):
            return None
        (hanging,) = up_in_sensor_axes(self._samples.rows(origin, origin + 1)[:, _ATTITUDE])
        rise_m = self._rise_m(self._samples.rows(start, last + 1), top - start)
        return start if laps.are_lifts(handled_deg, hanging, rise_m) else None

    def _rise_m(self, rows: Floats, top: int) -> float:
        return sure_rise_m(rows[:, ACCEL], up_in_sensor_axes(rows[:, _ATTITUDE]), top, self.rate_hz)

    def _movements(self, lifts: list[Lift | None]) -> list[Movement]:
        return [self._movement(lift) for lift in lifts if lift]

    def _movement(self, lift: Lift) -> Movement:
        # The smoothed pose runs late, so the samples that made it lie earlier.
        delay = min(round(POSE_DELAY_S * self.rate_hz), lift.start - self._resumed_at)
        rows = self._samples.rows(lift.start - delay, lift.end + 1 - delay).copy()
        held = max(lift.held - delay, self._resumed_at)
        fault, doubt_deg = (lift.fault, (0.0, 0.0)) if lift.fault else self._checked(lift, held, delay)
        if not (lift.fault or self._is_bias_known):
            # An unknown bias can add tens of degrees to a range, unless gravity bears the gyro out.
            upright = abs(float(up_in_sensor_axes(rows[:1, _ATTITUDE])[0] @ lift.axis))
            fault = Cause.NO_REST if fault or upright > CHECKABLE_SHARE else None
        return Movement(
            times_s=rows[:, _TIME],
            angle_deg=lift.angle_deg,
            accel_g=rows[:, ACCEL],
            gyro_dps=rows[:, GYRO],
            quaternions=rows[:, _QUATERNION],
            attitudes=rows[:, _ATTITUDE],
            held_attitude=self._samples.row(held)[_ATTITUDE].copy(),
            epoch=self.epoch,
            peak=lift.peak - lift.start,
            axis=lift.axis,
            rate_hz=self.rate_hz,
            fault=fault,
            doubt_deg=doubt_deg,
            is_bias_known=self._is_bias_known,
            rise_m=0.0 if fault not in (None, Cause.NO_REST) else self._rise_m(rows, lift.peak - lift.start),
            comes_back=math.dist(self.poses.row(lift.start), self.poses.row(lift.end))
            < COMES_BACK_SHARE * lift.range_deg,
        )

    def _checked(self, lift: Lift, held: int, delay: int) -> tuple[Cause | None, tuple[float, float]]:
        """Compares gyro with gravity from the held pose to the top and the end. Gives fault and doubt."""
        width = max(2, round(COMPARED_S * self.rate_hz))
        first = max(min(held, lift.start - delay) - width // 2, self._resumed_at, self._samples.oldest)
        rows = self._samples.rows(first, lift.end + 1 - delay)
        check = CrossCheck(rows[:, ACCEL], rows[:, GYRO], self.rate_hz)
        at_top = lift.start - delay - first + np.flatnonzero(lift.angle_deg >= TOP_SHARE * lift.range_deg)
        before, top = slice(0, width), slice(at_top[0], at_top[-1] + 1)
        raising = check.compare(before, top)
        fault = (
            check.gyro_fault()
            or raising.fault()
            or check.compare(before, check.farthest_from(before)).fault(MOVING_LEEWAY_DEG)
            or check.compare(top, slice(-width, None)).fault(MOVING_LEEWAY_DEG)
        )
        middles = [min(width, len(rows)) // 2, (top.start + top.stop) // 2]
        fused_deg = degrees_between(*up_in_sensor_axes(rows[middles, _ATTITUDE]))
        low_deg, high_deg = sorted((raising.by_gyro_deg - fused_deg, raising.by_gravity_deg - fused_deg))
        is_in_doubt = high_deg - low_deg > AGREEING_DEG + raising.swing_deg
        return fault, (min(low_deg, 0.0), max(high_deg, 0.0)) if is_in_doubt else (0.0, 0.0)


def pose_smoothing(rate_hz: float) -> IirFilter:
    return IirFilter(butterworth(3, POSE_CUTOFF_HZ, rate_hz))


def _unit(vector: Floats) -> Floats:
    return vector / max(float(np.linalg.norm(vector)), 1e-9)
