"""What measuring hands to the rules. Each array of levels has a value for each channel."""

from dataclasses import dataclass, field

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.quality import RestLevel
from mmtbox.tasks.strength.joint_angle import Path
from mmtbox.tasks.strength.muscle_tests import Roles
from mmtbox.tasks.strength.results import MeasuredRepetition


@dataclass(frozen=True, eq=False, kw_only=True)
class EmgEvidence:
    """One movement's sEMG, once all that is not muscle has been taken out."""

    roles: Roles
    rest_mv: Floats
    added_mv: Floats  # noise or tone on top of that, even in the quietest moment
    rising_mv: Floats  # the usual level on the way up
    holding_mv: Floats  # the strongest moment at the top
    top_mv: Floats  # the strongest second at the top
    lowering_mv: Floats  # the usual level in the first half of the way down
    effort_mv: Floats  # the strongest second of all, less what was added
    envelope_mv: Floats  # the prime mover's, for each frame from the top on
    fault: Fault | None  # why the prime mover's level means nothing
    copied: Fault | None  # set if much of the prime mover's channel is a louder one's signal


@dataclass(frozen=True, eq=False)
class Force:
    peak_n: float
    is_pushing: Mask  # for each frame from the top on


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredMovement:
    """`measured` has its number, times and the papers' measures, and no grade."""

    measured: MeasuredRepetition
    under_way_s: float  # when it was clearly under way
    path: Path
    epoch: int  # Headings compare only within one epoch, since a gap in the samples loses them.
    doubt_deg: tuple[float, float]  # how much less and more it may have risen
    rising_dps: float
    falling_dps: float
    top_s: float  # how long it stayed at the top
    below_top_deg: Floats  # for each frame from the top on
    # A lift that stays up for the push is measured in two parts.
    is_continued: bool = False
    continues: bool = False
    motion_fault: Fault | None
    emg: EmgEvidence | Fault
    force: Force | Fault | None  # None if there is no pad


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredTries:
    """A limb that kept still: a round of prompted tries, or a whole recording with no prompts."""

    measured: MeasuredRepetition
    fault: Fault | None = None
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


@dataclass(eq=False)
class Measurements:
    """One exam's. They are only ever appended to, and each becomes one repetition."""

    taken: list[MeasuredMovement | MeasuredTries] = field(default_factory=list)
    start_poses: list[StartPose] = field(default_factory=list)  # The latest counts.
    hum_hz: int | None = None
