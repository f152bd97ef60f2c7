"""Finding repetitions in the arm's rotation, one sample at a time.

A pose is the running integral of the gyro: a vector, in degrees. A repetition leaves a pose, peaks and
comes back. Each has its own axis, so nothing depends on how the sensor is strapped on, or on gravity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Floats
from mmtbox.signals.ring import MAX_REPETITION_S, Ring

# A lift has this long to pass the smallest range of motion. Anything slower is drift. Source: convention.
RUN_UP_S = 10.0
# A repetition starts and ends at this share of its range of motion. Source: convention.
EDGE_SHARE = 0.05
# A change of angle under this does not count as movement. Source: convention.
PROGRESS_DEG = 1.0
# A lift is over once the limb is back at its start and has sunk no further for this long. Source: convention.
SETTLE_S = 0.2
# A lift that stops part of the way down is over once it has sunk no further for this long.
# Source: convention.
LONG_SETTLE_S = 2.0
# A limb is nearly down within this share of its rise. The wait then depends on how long the lowering took.
# Source: convention.
NEARLY_DOWN_SHARE = 0.2
# The wait for a limb that is nearly down is its lowering time divided by this, kept between `SETTLE_S` and
# `LONG_SETTLE_S`. Source: convention.
LOWERING_TO_SETTLE_RATIO = 15
# A lift is over when the limb rises again by this share of its rise, and by the smallest range of motion.
# Source: convention.
REBOUND_SHARE = 0.25
# The new rise that `REBOUND_SHARE` asks for is capped at this. Source: convention.
REBOUND_DEG = 30.0
# The limb is being lowered once it has lost half its rise, or this much. An arm that was also turned or moved
# never comes half way back. Source: convention.
MAX_SAG_DEG = 60.0
# After a lift, the limb may sink this far past its starting pose without starting a new movement.
# Source: convention.
SPARE_SLACK_DEG = 5.0
# A pose counts as held when it is kept for this long. A lift that starts sooner after a gap is incomplete.
# Source: convention.
STILL_S = 0.5
# The first lift after a gap is taken to have begun in the gap if it ends this far below its starting pose.
# Source: convention.
UNSEEN_LIFT_DEG = 15.0
# A movement that spans more than this is a sensor fault. No joint of the arm has such a range of motion.
# Source: convention.
IMPOSSIBLE_DEG = 230.0
# A movement goes the same way as the last lift when the cosine between their axes exceeds this. Below its
# negative, it goes the opposite way. Source: convention.
SAME_DIRECTION_COSINE = 0.5
# The search back for the start of a lift stops where the lowest angle has stayed level for this long.
# Source: convention.
ONSET_SEARCH_S = 1.5
# A limb that gains nothing for this long on its way up may have been put down there. Source: convention.
PAUSE_S = 1.2
# After a pause of this length it surely was. Source: convention.
LONG_PAUSE_S = 3.5
# It has to rise by this much more for the pause to be the start of a lift. Source: convention.
RISES_AGAIN_DEG = 30.0
# A limb that is down within this time from half way has fallen, and may swing past its start.
# Source: convention.
FALL_S = 1.0
# It has this long to swing back, which is no new movement. Source: convention.
SWING_BACK_S = 2.0

Pose = list[float]


@dataclass(frozen=True)
class Lift:
    """One repetition, by sample index. `angle_deg` runs from `start` to `end`, both included."""

    held: int  # the pose that it is measured from
    start: int
    peak: int
    end: int
    axis: Floats
    angle_deg: Floats
    fault: Cause | None

    @property
    def range_deg(self) -> float:
        return float(self.angle_deg[self.peak - self.start])


@dataclass(frozen=True)
class _Pause:
    start: int
    end: int
    angle_deg: float


@dataclass
class _Excursion:
    """A movement under way."""

    origin: Pose
    noticed: int
    peak: int
    progressed: int
    rise_deg: float = 0.0
    axis: tuple[float, ...] = (0.0, 0.0, 0.0)
    low: int | None = None  # set once the arm is on its way down
    low_deg: float = 0.0
    progress_deg: float = 0.0
    pause: _Pause | None = None  # the latest on its way up
    back_since: int | None = None  # since when it has been back at that pause


def _along(pose: Pose, origin: Pose, axis: tuple[float, ...]) -> float:
    return (pose[0] - origin[0]) * axis[0] + (pose[1] - origin[1]) * axis[1] + (pose[2] - origin[2]) * axis[2]


class LiftFinder:
    """Reads poses from a ring as they are appended, and returns each lift as soon as it is over."""

    def __init__(
        self,
        poses: Ring,
        rate_hz: float,
        min_range_deg: float,
        is_returning: Callable[[int, int], bool],
        first: int = 0,
    ) -> None:
        """`is_returning` says whether the limb went back towards its resting pose between two samples."""
        self._is_returning = is_returning
        self._poses = poses
        self._rate_hz = rate_hz
        self._min_range_deg = min_range_deg
        self._excursion: _Excursion | None = None
        self._earliest = first  # no lift starts before this sample
        self._anchor = first  # an idle arm's movement is measured from this sample
        self._origin: tuple[int, Pose] = (-1, [])
        self._run_up = round(RUN_UP_S * rate_hz)
        self._last_axis: tuple[float, ...] | None = None
        self._slack_deg = 0.0  # how far the arm may still sink without that being a new movement
        self._swing_back_deg, self._swings_until = 0.0, 0  # how far it may rise likewise, and until when
        self._gap_cause: Cause | None = None
        self._cut_lift_reported = False
        self.angle_deg = 0.0

    @property
    def moving(self) -> bool:
        return self._excursion is not None

    @property
    def origin(self) -> int | None:
        """The sample that the movement under way is measured from."""
        return max(self._anchor, self._excursion.noticed - self._run_up) if self._excursion else None

    def step(self, index: int, pose: Pose) -> Lift | None:
        excursion = self._excursion
        if excursion is None:
            self._wait(index, pose)
        elif index - excursion.noticed > (MAX_REPETITION_S - RUN_UP_S) * self._rate_hz:
            return self._close(excursion, index, Cause.TOO_LONG)
        elif excursion.low is None:
            self._rise(excursion, index, pose)
            return self._from_the_pause(excursion, excursion.pause, index, pose) if excursion.pause else None
        else:
            return self._fall(excursion, excursion.low, index, pose)
        return None

    def interrupt(self, cause: Cause) -> Lift | None:
        """Notes a gap in the samples, and returns the lift that it cuts short, if any."""
        lift = None
        if self._excursion:
            lift = self._close(self._excursion, self._poses.count - 1, cause)
            self._cut_lift_reported = True
        self._earliest = self._anchor = self._poses.count
        self._gap_cause, self._slack_deg = cause, math.inf
        return lift

    def expect_lowering(self, lift_axis: Floats) -> None:
        """Notes that the arm was raised, unseen, about this unit vector."""
        self._last_axis = tuple(lift_axis.tolist())

    def finish(self) -> Lift | None:
        """Ends the search when the samples end. A lift that had reached its top still counts."""
        if not (excursion := self._excursion):
            return None
        last = self._poses.count - 1
        rising = excursion.low is None and last - excursion.progressed < STILL_S * self._rate_hz
        return self._close(excursion, last, Cause.UNFINISHED if rising else None)

    def _wait(self, index: int, pose: Pose) -> None:
        if (row := max(self._anchor, index - self._run_up)) != self._origin[0]:
            self._origin = row, self._poses.row(row).tolist()
        origin = self._origin[1]
        self.angle_deg = math.dist(pose, origin)
        sunk_deg = -_along(pose, origin, self._last_axis) if self._last_axis else 0.0
        if sunk_deg > PROGRESS_DEG and self._slack_deg > 0:
            self._anchor = index
            self._slack_deg -= sunk_deg
        elif sunk_deg < -PROGRESS_DEG and self._swing_back_deg > 0 and index < self._swings_until:
            self._anchor = index
            self._swing_back_deg += sunk_deg
        elif self.angle_deg >= self._min_range_deg and self._is_returning(row, index):
            # A lift would go the other way, and the last of this lowering is no movement of its own.
            self._last_axis = tuple((o - p) / self.angle_deg for p, o in zip(pose, origin, strict=True))
            self._anchor, self._slack_deg = index, 2 * self._min_range_deg
        elif self.angle_deg >= self._min_range_deg:
            self._begin(origin, index, pose)

    def _begin(self, origin: Pose, index: int, pose: Pose) -> None:
        self._excursion = _Excursion(origin, noticed=index, peak=index, progressed=index)
        self._rise(self._excursion, index, pose)

    def _rise(self, excursion: _Excursion, index: int, pose: Pose) -> None:
        distance_deg = math.dist(pose, excursion.origin)
        if distance_deg > excursion.rise_deg:
            excursion.rise_deg, excursion.peak = distance_deg, index
            excursion.axis = tuple(
                (p - o) / distance_deg for p, o in zip(pose, excursion.origin, strict=True)
            )
        self.angle_deg = _along(pose, excursion.origin, excursion.axis)
        if self.angle_deg > excursion.progress_deg + PROGRESS_DEG:
            if index - excursion.progressed >= PAUSE_S * self._rate_hz and self._is_new_pause(excursion):
                excursion.pause = _Pause(excursion.progressed, index, excursion.progress_deg)
            excursion.progress_deg, excursion.progressed = self.angle_deg, index
        # Sagging under the therapist's hand is part of the hold; only half way down is lowering.
        if self.angle_deg < max(excursion.rise_deg / 2, excursion.rise_deg - MAX_SAG_DEG):
            excursion.low = excursion.progressed = index
            excursion.low_deg = excursion.progress_deg = self.angle_deg

    def _is_new_pause(self, excursion: _Excursion) -> bool:
        """Whether a pause replaces the last. A wobble at the top must not hide where the lift began."""
        return excursion.pause is None or self.angle_deg < excursion.pause.angle_deg + RISES_AGAIN_DEG

    def _from_the_pause(self, excursion: _Excursion, pause: _Pause, index: int, pose: Pose) -> Lift | None:
        """Measures the lift from a pause, if the limb lay there for long or comes back to lie there."""
        if excursion.rise_deg < pause.angle_deg + RISES_AGAIN_DEG:
            return None
        if pause.end - pause.start >= LONG_PAUSE_S * self._rate_hz:
            self._earliest = self._anchor = (pause.start + pause.end) // 2
            self._begin(self._poses.row(self._anchor).tolist(), index, pose)
            return None
        is_back = abs(self.angle_deg - pause.angle_deg) < SPARE_SLACK_DEG
        excursion.back_since = (excursion.back_since or index) if is_back else None
        if excursion.back_since is None or index - excursion.back_since < PAUSE_S * self._rate_hz:
            return None
        self._earliest, excursion.noticed = pause.start, pause.end
        return self._close(excursion, index, None)

    def _fall(self, excursion: _Excursion, low: int, index: int, pose: Pose) -> Lift | None:
        self.angle_deg = angle_deg = _along(pose, excursion.origin, excursion.axis)
        if angle_deg < excursion.low_deg:
            excursion.low_deg = angle_deg
            excursion.low = low = index
        if angle_deg < excursion.progress_deg - PROGRESS_DEG:
            excursion.progress_deg, excursion.progressed = angle_deg, index
        if self._was_back_swing(excursion):
            self._begin(self._poses.row(excursion.peak).tolist(), index, pose)
            return None
        rebound_deg = max(self._min_range_deg, min(REBOUND_SHARE * excursion.rise_deg, REBOUND_DEG))
        rebounded = angle_deg - excursion.low_deg > rebound_deg
        if rebounded or index - excursion.progressed >= self._settling_samples(excursion):
            return self._close(excursion, low, None)
        return None

    def _was_back_swing(self, excursion: _Excursion) -> bool:
        """Whether the arm has gone so far the other way that this is the lift, and that was a back swing."""
        last_axis = self._last_axis or (0.0, 0.0, 0.0)
        agreement = sum(a * b for a, b in zip(excursion.axis, last_axis, strict=True))
        if agreement > SAME_DIRECTION_COSINE:
            return False
        is_opposite = agreement < -SAME_DIRECTION_COSINE
        return -excursion.low_deg > (self._min_range_deg if is_opposite else excursion.rise_deg)

    def _settling_samples(self, excursion: _Excursion) -> float:
        """Samples without progress after which the arm has come to rest: more, the higher it stopped."""
        share_left = excursion.low_deg / excursion.rise_deg
        if share_left <= EDGE_SHARE:
            return SETTLE_S * self._rate_hz
        if share_left <= NEARLY_DOWN_SHARE:
            lowering_s = (excursion.progressed - excursion.peak) / self._rate_hz
            return min(max(SETTLE_S, lowering_s / LOWERING_TO_SETTLE_RATIO), LONG_SETTLE_S) * self._rate_hz
        return LONG_SETTLE_S * self._rate_hz

    def _close(self, excursion: _Excursion, last: int, fault: Cause | None) -> Lift | None:
        first = max(self._earliest, excursion.noticed - self._run_up)
        axis = np.array(excursion.axis)
        angle_deg = self._poses.rows(first, last + 1) @ axis
        held, level_deg = self._starting_pose(angle_deg, excursion.noticed - first)
        angle_deg -= level_deg
        peak = excursion.peak - first
        range_deg, final_deg = angle_deg[peak], angle_deg[-1]
        below = np.flatnonzero(angle_deg[:peak] <= EDGE_SHARE * range_deg)
        start = int(below[-1]) if len(below) else 0
        back = np.flatnonzero(angle_deg[peak:] <= max(final_deg, 0) + EDGE_SHARE * range_deg)
        end = peak + int(back[0]) if final_deg < range_deg / 2 else len(angle_deg) - 1

        start_unseen = self._gap_cause is not None and (
            first + start - self._earliest < STILL_S * self._rate_hz or final_deg < -UNSEEN_LIFT_DEG
        )
        repeats_report = start_unseen and self._cut_lift_reported
        fault = fault or (self._gap_cause if start_unseen else None)
        is_impossible = range_deg - min(final_deg, 0) > IMPOSSIBLE_DEG
        if is_impossible and fault in (None, Cause.TOO_LONG, Cause.UNFINISHED):
            fault = Cause.IMPOSSIBLE
        self._excursion, self._gap_cause, self._cut_lift_reported = None, None, False
        self._earliest = self._anchor = last
        self._last_axis, self._slack_deg = excursion.axis, max(final_deg, 0) + SPARE_SLACK_DEG
        has_fallen = (angle_deg[peak:] < range_deg / 2).sum() < FALL_S * self._rate_hz
        self._swing_back_deg = -final_deg if has_fallen else 0.0
        self._swings_until = last + round(SWING_BACK_S * self._rate_hz)
        if repeats_report or range_deg < self._min_range_deg / 2:
            return None
        return Lift(
            first + held, first + start, first + peak, first + end, axis, angle_deg[start : end + 1], fault
        )

    def _starting_pose(self, angle_deg: Floats, noticed: int) -> tuple[int, float]:
        """Finds the sample and angle of the pose last held, so that a back swing adds no range."""
        lowest_so_far = np.minimum.accumulate(angle_deg[noticed::-1])
        span = round(ONSET_SEARCH_S * self._rate_hz)
        flat = np.flatnonzero(lowest_so_far[:-span] - lowest_so_far[span:] < PROGRESS_DEG / 2)
        valley = noticed - int(lowest_so_far[: flat[0] + span if len(flat) else None].argmin())
        width = round(STILL_S * self._rate_hz)
        earliest = max(0, valley - 4 * width)
        around = angle_deg[earliest : min(valley + width, noticed)]
        if len(around) >= width:
            windows = sliding_window_view(around, width)
            still = np.flatnonzero(np.ptp(windows, axis=1) < PROGRESS_DEG)
            if len(still):
                return earliest + int(still[-1]) + width // 2, float(np.median(windows[still[-1]]))
        return valley, float(angle_deg[valley])
