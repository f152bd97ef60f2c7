"""What the whole exam shows of one movement, before any grade."""

from dataclasses import dataclass

from mmtbox.core.faults import Fault
from mmtbox.core.streams import RESISTED, Floats, Step
from mmtbox.tasks.strength.joint_angle import Arc
from mmtbox.tasks.strength.measurements import Force, MeasuredMovement
from mmtbox.tasks.strength.rules.range_of_motion import RangeOfMotion
from mmtbox.tasks.strength.scale import RESISTANCE_N

THROWN, DROPPED = "thrown up", "dropped"


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    movement: MeasuredMovement
    step: Step
    arc: Arc
    reached_deg: float  # the top, less any lean of the trunk
    counts: bool  # False if the therapist discarded it
    is_assumed: bool  # whether nobody said which step it was
    answer: str | None  # the resistance that the therapist says it held
    unaided: bool | None  # whether the therapist says that the patient did it alone
    lack_of_control: str | None = None
    is_placed: bool = False  # The therapist put the limb in the test position, and it stayed there.
    is_push: bool = False  # It was resisted in the test position, in an exam that has a full lift.
    fault: Fault | None = None  # why it gets no grade
    emg_fault: Fault | None = None  # why a push gets no score
    question: str | None = None  # what the therapist could settle about it

    @property
    def number(self) -> int:
        return self.movement.plain.number

    @property
    def force_n(self) -> float | None:
        """Of a push, where a pad measured it. A pad that missed a push measured nothing."""
        force, was_missed = self.movement.force, self.answer is not None and not self.is_felt
        return force.peak_n if self.is_push and isinstance(force, Force) and not was_missed else None

    @property
    def is_felt(self) -> bool:
        """Whether the pad felt a push."""
        return isinstance(self.movement.force, Force) and self.movement.force.peak_n >= RESISTANCE_N

    @property
    def angle_deg(self) -> Floats:
        """For each frame from the top on."""
        return self.arc.top_deg - self.movement.below_top_deg

    def extent(self, joint: RangeOfMotion, more_deg: float = 0.0) -> tuple[bool, bool]:
        """Whether it reached all that it had to, and over half the range, if it went `more_deg` further."""
        if self.is_push:
            return True, True
        reached_deg = self.reached_deg + more_deg
        full_deg = joint.test_position_deg if self.is_placed else joint.full_deg
        return reached_deg >= full_deg, reached_deg >= joint.range_deg / 2

    def is_full_lift(self, joint: RangeOfMotion) -> bool:
        """Whether it shows at least a 3, or a 2 with gravity eliminated. A push may well end in a fall."""
        is_controlled = not self.lack_of_control or (self.lack_of_control, self.step) == (DROPPED, RESISTED)
        return self.counts and not self.fault and is_controlled and self.extent(joint)[0]
