"""What measuring hands to the rules. Each array of levels has a value for each channel."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import Roles
from mmtbox.core.streams import Floats
from mmtbox.signals.force import Force
from mmtbox.signals.joint_angle import Path
from mmtbox.signals.quality import RestLevel
from mmtbox.tasks.strength.results import MeasuredRepetition


@dataclass(frozen=True, eq=False, kw_only=True)
class EmgEvidence:
    """One movement's sEMG, once all that is not muscle has been taken out. The prime mover's is sound."""

    roles: Roles
    rest_mv: Floats
    added_mv: Floats  # noise or tone on top of that, even in the quietest moment
    rising_mv: Floats  # the usual level on the way up
    holding_mv: Floats  # the strongest moment at the top
    top_mv: Floats  # the strongest second at the top
    lowering_mv: Floats  # the usual level in the first half of the way down
    effort_mv: Floats  # the strongest second of all, less what was added
    envelope_mv: Floats  # the prime mover's, for each frame from the top on
    late_share: float  # the prime mover's level late in the rise, over what its early level foretells
    other_test: str | None  # the test whose prime mover did the work, if that is not this one
    score_fault: Fault | None  # why no model can be fed: any channel's fault, or clipping under effort


Emg = EmgEvidence | Fault  # A fault of the prime mover's channel leaves no evidence.


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredMovement:
    """One movement. `measured` has its number, times and the papers' measures, and no grade."""

    measured: MeasuredRepetition
    under_way_s: float  # when it was clearly under way
    path: Path
    epoch: int  # Headings compare only within one epoch, since a gap in the samples loses them.
    doubt_deg: tuple[float, float]  # how much less and more it may have risen
    rising_dps: float
    falling_dps: float
    top_s: float  # how long it stayed at the top
    below_top_deg: Floats  # for each frame from the top on
    stopped_below_deg: float  # how far under the top it last stopped on its way down; 0 if it did not
    rise_m: float = 0.0  # 0 unless the sensor's acceleration shows it surely
    comes_back: bool = True  # to where it began
    # A lift that stays up for the push is measured in two parts.
    is_continued: bool = False
    continues: bool = False
    motion_fault: Fault | None
    emg: Emg
    force: Force | Fault | None  # None if there is no pad


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredTries:
    """A limb that kept still: a round of prompted tries, or a whole recording with no prompts."""

    measured: MeasuredRepetition
    motion_fault: Fault | None = None  # why it is not known that the limb kept still
    emg_fault: Fault | None = None
    channels: tuple[str, ...] = ()
    rest: RestLevel | None = None
    tries_s: tuple[tuple[float, float], ...] = ()  # from each "Try now" to its "Relax"
    starts_s: Floats = field(default_factory=lambda: np.zeros(0))
    levels_mv: Floats = field(
        default_factory=lambda: np.zeros((0, 0))
    )  # a row for the moment from each start
    hides_firing: Fault | None = None  # an artefact that could hide a flicker
    mimics_firing: Fault | None = None  # and one that could pass for a flicker


@dataclass(frozen=True, eq=False)
class StartPose:
    """The limb at rest. `is_confirmed` if the therapist said that this is the start position."""

    pose: Floats
    epoch: int
    is_confirmed: bool = False
    since_s: float = -math.inf  # What moved before this time was only brought into position.
    is_stiff: bool = False  # They said that the joint goes no nearer, so the slope is its own angle.


@dataclass(eq=False)
class Measurements:
    """One exam's. They are only ever appended to, and each becomes one repetition."""

    taken: list[MeasuredMovement | MeasuredTries] = field(default_factory=list)
    start_poses: list[StartPose] = field(default_factory=list)  # The latest counts.
    hum_hz: int | None = None

    @property
    def start_pose(self) -> StartPose | None:
        return next(reversed(self.start_poses), None)

    @property
    def movements(self) -> list[MeasuredMovement]:
        """The movements, with those before the start pose marked as handling."""
        since_s, handling = self.start_pose.since_s if self.start_pose else -math.inf, Fault(Cause.HANDLING)
        moved = (each for each in self.taken if isinstance(each, MeasuredMovement))
        return [
            replace(each, motion_fault=each.motion_fault or handling)
            if each.measured.start_s < since_s
            else each
            for each in moved
        ]
