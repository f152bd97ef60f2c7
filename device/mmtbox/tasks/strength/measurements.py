"""What measuring hands to the rules. Each array of levels has a value for each channel."""

from dataclasses import dataclass, field

from mmtbox.core.faults import Fault
from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.quality import RestLevel
from mmtbox.tasks.strength.joint_angle import Path
from mmtbox.tasks.strength.muscle_tests import Roles
from mmtbox.tasks.strength.results import Repetition


@dataclass(frozen=True, eq=False, kw_only=True)
class EmgEvidence:
    """One movement's sEMG, once all that is not muscle has been taken out."""

    roles: Roles
    rest_mv: Floats
    added_mv: Floats  # noise or tone on top of that, even in the quietest moment
    rising_mv: Floats  # the usual level on the way up
    holding_mv: Floats  # the strongest moment at the top
    top_mv: Floats  # the strongest second at the top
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
    """`plain` has its number, times and the papers' measures, and no grade."""

    plain: Repetition
    under_way_s: float  # when it was clearly under way
    path: Path
    epoch: int  # Headings compare only within one epoch, since a gap in the samples loses them.
    doubt_deg: tuple[float, float]  # how much less and more it may have risen
    rising_dps: float
    falling_dps: float
    top_s: float  # how long it stayed at the top
    below_top_deg: Floats  # for each frame from the top on
    motion_fault: Fault | None
    emg: EmgEvidence | Fault
    force: Force | Fault | None  # None if there is no pad


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredTries:
    """A limb that kept still: a round of prompted tries, or a whole recording with no prompts."""

    plain: Repetition
    fault: Fault | None = None
    is_prompted: bool = True
    channels: tuple[str, ...] = ()
    rest: RestLevel | None = None
    tries_mv: tuple[Floats, ...] = ()  # the strongest level in each try
    rests_mv: dict[int, Floats] = field(default_factory=dict)  # and in the rest after it, by the try's index
    hides_firing: Fault | None = None  # an artefact that could hide a flicker
    mimics_firing: Fault | None = None  # and one that could pass for a flicker


@dataclass(eq=False)
class Measurements:
    """One exam's. They are only ever appended to, and each becomes one repetition."""

    taken: list[MeasuredMovement | MeasuredTries] = field(default_factory=list)
    resting_pose: Floats | None = None  # in the opening rest, if the limb kept still
    hum_hz: int | None = None
