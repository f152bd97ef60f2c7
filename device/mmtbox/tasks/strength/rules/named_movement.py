"""What the whole exam shows of the joint and of each movement, before any grade."""

import math
from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import RESISTED, Floats, Step
from mmtbox.signals.force import Force
from mmtbox.signals.joint_angle import Arc
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import MeasuredMovement
from mmtbox.tasks.strength.rules.activity import raises_it, takes_it_over, works_at_the_top
from mmtbox.tasks.strength.scale import RESISTANCE_N

# A lift has the full range from this share of it. Source: convention.
FULL_SHARE = 5 / 6
# Two measures of one range may differ by this much. Source: convention.
RANGE_ERROR_DEG = 10.0
# A placed limb has stayed up if it is at the top for this long. Source: convention.
STAYS_UP_S = 1.5
# A push is plain to see from this share of the test's angle for it. Source: convention.
PUSHED_FROM_SHARE = 2 / 3
THROWN, DROPPED = "thrown up", "dropped"


@dataclass(frozen=True)
class RangeOfMotion:
    """The range that a lift is judged against. `available_deg` is the passive range, if it is known."""

    conditions: Conditions
    available_deg: float | None = None
    hangs_deg: float = 0.0  # where the limp limb rests, if that is far from zero
    is_unseen: bool = False  # The passive movement was asked for, and the sensor saw none.

    @property
    def target_deg(self) -> float:
        return self.conditions.test.range_deg or self.conditions.settings.exam.target_range_deg

    @property
    def range_deg(self) -> float:
        """What a lift is judged against."""
        return min(self.target_deg, self.available_deg or math.inf)

    @property
    def full_deg(self) -> float:
        exam = self.conditions.settings.exam
        share = FULL_SHARE if self.conditions.test.range_deg else exam.full_range_deg / exam.target_range_deg
        return round(self.range_deg * share, 6)

    @property
    def half_deg(self) -> float:
        return (self.hangs_deg + self.range_deg) / 2

    @property
    def test_position_deg(self) -> float:
        """The angle at which a placed limb has to stay up."""
        pushed_deg = self.conditions.test.push_deg if self.conditions.against_gravity else math.inf
        return min(self.full_deg, FULL_SHARE * pushed_deg)

    @property
    def pushed_from_deg(self) -> float:
        return min(self.full_deg, PUSHED_FROM_SHARE * min(self.range_deg, self.conditions.test.push_deg))

    @property
    def is_testable(self) -> bool:
        return self.range_deg >= self.target_deg / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedMovement:
    """One movement, as the whole exam shows it."""

    movement: MeasuredMovement
    step: Step
    arc: Arc
    reached_deg: float  # the top, less any lean of the trunk
    counts: bool  # False if the therapist discarded it
    is_assumed: bool  # whether nobody said which step it was
    answer: str | None  # the resistance that the therapist says it held
    unaided: bool | None  # whether the therapist says that the patient did it alone
    lack_of_control: str | None = None
    is_vouched: bool = False  # Only the therapist's word says that the patient did it.
    is_push: bool = False  # It was resisted, in an exam that has a full lift.
    fault: Fault | None = None  # why it gets no grade
    question: str | None = None  # what the therapist could settle about it

    @property
    def number(self) -> int:
        return self.movement.measured.number

    @property
    def force_n(self) -> float | None:
        """The peak force of a push, where a pad measured it. One that missed the push measured nothing."""
        force, was_missed = self.movement.force, self.answer is not None and not self.is_felt
        return force.peak_n if self.is_push and isinstance(force, Force) and not was_missed else None

    @property
    def pad_n(self) -> float:
        return self.movement.force.peak_n if isinstance(self.movement.force, Force) else 0.0

    @property
    def is_felt(self) -> bool:
        """Whether the pad felt a push."""
        return self.pad_n >= RESISTANCE_N

    @property
    def seems_placed(self) -> bool:
        """Whether the sEMG says that the therapist took the limb up, and the patient kept it there."""
        return self.movement.top_s >= STAYS_UP_S and takes_it_over(self.movement.emg)

    @property
    def score_fault(self) -> Fault | None:
        """Why no model can be given its sEMG."""
        emg = self.movement.emg
        is_working = works_at_the_top(emg) or (raises_it(emg) and not self.is_push)
        return emg if isinstance(emg, Fault) else emg.score_fault if is_working else Fault(Cause.UNCLEAR)

    @property
    def angle_deg(self) -> Floats:
        """The angle in each frame from the top on."""
        return self.arc.top_deg - self.movement.below_top_deg

    def extent(self, joint: RangeOfMotion, more_deg: float = 0.0) -> tuple[bool, bool]:
        """Whether it reached all that it had to, and over half the range, if it went `more_deg` further."""
        if self.is_push:
            return True, True
        reached_deg = self.reached_deg + more_deg
        full_deg = joint.test_position_deg if self.is_vouched and self.seems_placed else joint.full_deg
        return reached_deg >= full_deg, reached_deg >= joint.half_deg

    def is_full_lift(self, joint: RangeOfMotion) -> bool:
        """Whether it shows at least a 3, or a 2 with gravity eliminated. A push may well end in a fall."""
        is_controlled = not self.lack_of_control or (self.lack_of_control, self.step) == (DROPPED, RESISTED)
        return self.counts and not self.fault and is_controlled and self.extent(joint)[0]
