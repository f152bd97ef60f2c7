"""What an exam has shown of the joint: its zero pose, its plane and its available range."""

import math

from mmtbox.core.settings import ExamSettings
from mmtbox.core.streams import Floats
from mmtbox.signals.motion import Movement
from mmtbox.signals.orientation import matrices_of
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.protractor import Arc, Plane

FULL_SHARE = 5 / 6
SLACK_DEG = 10.0  # by which two measures of one range may differ


class Joint:
    """The passive step teaches all three. Without one, the opening rest and the lifts stand in."""

    def __init__(self, test: MuscleTest, position: str, settings: ExamSettings) -> None:
        self._test, self._position = test, position
        self._target_deg = test.range_deg or settings.target_range_deg
        self._full_share = (
            FULL_SHARE if test.range_deg else settings.full_range_deg / settings.target_range_deg
        )
        self.plane: Plane | None = None
        self.available_deg: float | None = None
        self._is_settled = False  # whether the plane is a passive movement's or a full lift's
        self._taught_by: tuple[int, float] = (0, -math.inf)  # that repetition, and when its step began

    @property
    def range_deg(self) -> float:
        """What a lift is judged against."""
        return min(self._target_deg, self.available_deg or math.inf)

    @property
    def full_deg(self) -> float:
        return round(self.range_deg * self._full_share, 6)

    @property
    def is_limited(self) -> bool:
        return self.range_deg < self._target_deg - SLACK_DEG / 2

    @property
    def is_testable(self) -> bool:
        return self.range_deg >= self._target_deg / 2

    def forget(self, number: int) -> None:
        if number == self._taught_by[0]:
            self.plane, self.available_deg, self._is_settled = None, None, False

    def learn_from_passive(self, number: int, movement: Movement, step_s: float) -> Arc:
        """One in the known plane can only widen the range. A repeated step, or a wider arc, may change it."""
        if self.available_deg and (arc := self._in_known_plane(movement)) and arc.is_the_movement:
            self.available_deg = max(self.available_deg, arc.reached_deg)
            return arc
        plane = Plane.of(movement, matrices_of(movement.held_attitude), self._test, self._position)
        arc = plane.arc_of(movement)
        is_meant = step_s > self._taught_by[1] or arc.reached_deg > (self.available_deg or 0)
        if arc.is_the_movement and is_meant:
            self.plane, self.available_deg, self._is_settled = plane, arc.reached_deg, True
            self._taught_by = (number, step_s)
        return arc

    def measure(self, movement: Movement, resting: Floats | None) -> tuple[Arc, Plane]:
        """`resting` is the attitude in the opening rest. A sound lift's plane is for `learn_from_lift`."""
        known = self._in_known_plane(movement)
        if known and self.plane and self._is_settled:
            return known, self.plane
        if self.plane:
            zero = self.plane.zero
        else:
            zero = matrices_of(movement.held_attitude if resting is None or movement.epoch else resting)
        plane = Plane.of(movement, zero, self._test, self._position)
        own = plane.arc_of(movement)
        if known and self.plane and own.reached_deg < self.full_deg:
            return known, self.plane  # a partial lift's plane gives way only to a full one's
        return own, plane

    def learn_from_lift(self, number: int, arc: Arc, plane: Plane) -> None:
        if self.available_deg and arc.reached_deg > self.available_deg + SLACK_DEG:
            self.available_deg = None  # the passive movement stopped short of the joint's limit
        if not self._is_settled and plane is not self.plane:
            self.plane, self._is_settled = plane, arc.reached_deg >= self.full_deg
            self._taught_by = (number, -math.inf)

    def _in_known_plane(self, movement: Movement) -> Arc | None:
        if self.plane is None:
            return None
        if self.plane.epoch != movement.epoch:
            if movement.fault:
                return None
            self.plane = self.plane.after_gap(movement)
        return self.plane.arc_of(movement)
