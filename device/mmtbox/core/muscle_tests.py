"""The table of muscle tests. A test is one row."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, SIDE_LYING, SUPINE
from mmtbox.core.streams import ACTIVE, ASSISTED, PASSIVE, RESISTED, START

ARM, LEG = "arm", "leg"


@dataclass(frozen=True)
class Roles:
    """Channels, by what their muscles do in a test."""

    prime_mover: int
    synergists: tuple[int, ...]
    antagonists: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class MuscleTest:
    """One muscle test. One with no positions is graded by eye. Wording has to fit the screen."""

    name: str
    short: str = ""  # for the top of the screen
    limb: str = ARM
    anatomy: str = ""  # the muscles that it tests, for a medical record
    prime_mover: str | None = None
    synergists: tuple[str, ...] = ()
    antagonists: tuple[str, ...] = ()
    range_deg: float | None = None  # None: as the settings say
    push_deg: float = 90.0
    start_deg: float | None = None  # the joint's own angle in the start position; None gives arcs alone
    straightens: bool = False  # whether the joint's angle falls as the limb rises
    is_hinge: bool = False  # whether the joint turns about one axis only
    # For a 5: 60% of what Andrews 1996 predicts for a woman of 79 and 50 kg. With none, force gives no grade.
    floor_n: float | None = None
    hanging: tuple[str, ...] = ()  # positions against gravity in which the limb starts pointing down
    lying: tuple[str, ...] = ()  # and those in which it starts level
    gravity_eliminated: str | None = None
    sensor_on: str = ""
    start: str = ""  # the position at 0°
    movement: str = ""  # the prompts: what the therapist does, what the patient does, and where to push
    lift: str = ""
    push: str = ""

    @property
    def title(self) -> str:
        return self.name.replace("-", " ").capitalize()

    @property
    def positions(self) -> tuple[str, ...]:
        """The positions that the sensors can take it in, with the usual one first."""
        usual, *others = (*self.hanging, *self.lying, None)
        return tuple(filter(None, (usual, self.gravity_eliminated, *others)))

    def joint_deg(self, risen_deg: float) -> float | None:
        """The joint's angle as a goniometer reads it, with the limb this far from the start position."""
        if self.start_deg is None:
            return None
        return round(self.start_deg + (-risen_deg if self.straightens else risen_deg), 1)

    @property
    def prompts(self) -> dict[str, str]:
        return {
            START: f"{self.start}, and keep it still",
            PASSIVE: f"{self.movement}, without pain",
            ACTIVE: f"{self.lift}, alone, and hold it there",
            RESISTED: f"Patient holds; you push {self.push}",
            ASSISTED: "Lift it together. It gets no grade",
        }

    @property
    def muscles(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.prime_mover, *self.synergists, *self.antagonists)))

    def unused_channels(self, channels: Sequence[str]) -> set[str]:
        """Picks those that are wired for other tests only. Their electrodes need not be on."""
        if self.prime_mover not in channels:
            return set()
        return {muscle for test in TESTS.values() for muscle in test.muscles} - set(self.muscles)

    def rivals(self, channels: Sequence[str]) -> dict[str, "MuscleTest"]:
        """Gives this limb's other wired tests by their prime movers, unless that muscle assists here."""
        assisting = (self.prime_mover, *self.synergists)
        of_limb = (test for test in TESTS.values() if test.limb == self.limb)
        wired = ((test.prime_mover, test) for test in of_limb if test.prime_mover not in assisting)
        return {muscle: test for muscle, test in wired if muscle and muscle in channels}

    def is_wired(self, channels: Sequence[str]) -> bool:
        """Whether its prime mover has a channel. Another test's muscle does not stand in for it."""
        if (roles := self.roles(channels)) is None:
            return False
        name = channels[roles.prime_mover]
        return name == self.prime_mover or not any(name in test.muscles for test in TESTS.values())

    def roles(self, channels: Sequence[str]) -> Roles | None:
        """Finds each role's channels. In the default test, a clinic's first own name is the prime mover."""
        others = [name for name in channels if name not in (*self.synergists, *self.antagonists)]
        if self.prime_mover and self.prime_mover in channels:
            prime_mover, synergists = self.prime_mover, self.synergists
        elif others and self.name == SHOULDER_FLEXION:
            prime_mover, synergists = others[0], (*self.synergists, *others[1:])
        else:
            return None
        return Roles(
            channels.index(prime_mover),
            tuple(index for index, name in enumerate(channels) if name in synergists),
            tuple(index for index, name in enumerate(channels) if name in self.antagonists),
        )


_ROWS = (
    MuscleTest(
        name=SHOULDER_FLEXION,
        short="shoulder flx",
        anatomy="anterior deltoid",
        prime_mover="anterior",
        synergists=("middle",),
        antagonists=("posterior",),
        start_deg=0,
        floor_n=57,
        hanging=(SEATED,),
        lying=(SUPINE,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="upper arm",
        start="Arm at the side",
        movement="Limp arm up and back",
        lift="Forward",
        push="above elbow",
    ),
    MuscleTest(
        name="shoulder-abduction",
        short="shoulder abd",
        anatomy="middle deltoid",
        prime_mover="middle",
        synergists=("anterior", "posterior"),
        antagonists=("pectoralis",),
        range_deg=90,
        start_deg=0,
        floor_n=48,
        hanging=(SEATED,),
        gravity_eliminated=SUPINE,
        sensor_on="upper arm",
        start="Arm at the side",
        movement="Limp arm out and back",
        lift="Sideways",
        push="above elbow",
    ),
    MuscleTest(
        name="elbow-flexion",
        is_hinge=True,
        short="elbow flex",
        anatomy="biceps brachii",
        prime_mover="biceps",
        synergists=("brachioradialis",),
        antagonists=("triceps",),
        range_deg=140,
        start_deg=0,
        floor_n=64,
        hanging=(SEATED,),
        lying=(SUPINE,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="forearm",
        start="Elbow straight",
        movement="Bend it and back",
        lift="Bend it",
        push="at the wrist",
    ),
    MuscleTest(
        name="elbow-extension",
        short="elbow ext",
        anatomy="triceps brachii",
        prime_mover="triceps",
        antagonists=("biceps",),
        range_deg=90,
        start_deg=90,
        straightens=True,
        floor_n=39,
        lying=(SUPINE,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="forearm",
        start="Elbow bent 90°",
        movement="Straighten it and back",
        lift="Straighten",
        push="at the wrist",
    ),
    MuscleTest(
        name="wrist-extension",
        short="wrist ext",
        anatomy="wrist extensors",
        prime_mover="wrist_extensors",
        antagonists=("wrist_flexors",),
        range_deg=60,
        push_deg=60,
        start_deg=0,
        floor_n=33,
        lying=(SEATED,),
        gravity_eliminated="on-edge",
        sensor_on="back of hand",
        start="Hand level",
        movement="Limp hand up and back",
        lift="Hand up",
        push="on knuckles",
    ),
    MuscleTest(name="finger-extension", short="finger ext", anatomy="extensor digitorum"),
    MuscleTest(name="pinch", short="pinch", anatomy="thumb and index finger"),
    MuscleTest(
        name="hip-flexion",
        short="hip flex",
        limb=LEG,
        anatomy="iliopsoas",
        prime_mover="iliopsoas",
        range_deg=30,  # from the 90° of sitting to 120°
        push_deg=30,
        start_deg=90,
        lying=(SEATED,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="thigh",
        start="Hip bent 90°",
        movement="Limp knee up and back",
        lift="Knee up",
        push="above knee",
    ),
    MuscleTest(
        name="knee-extension",
        is_hinge=True,
        short="knee ext",
        limb=LEG,
        anatomy="quadriceps",
        prime_mover="quadriceps",
        antagonists=("hamstrings",),
        range_deg=90,
        start_deg=90,
        straightens=True,
        hanging=(SEATED,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="shin",
        start="Knee bent 90°",
        movement="Limp shin up and back",
        lift="Straighten",
        push="above ankle",
    ),
    MuscleTest(
        name="ankle-dorsiflexion",
        short="ankle dorsi",
        limb=LEG,
        anatomy="tibialis anterior",
        prime_mover="tibialis",
        antagonists=("gastrocnemius",),
        range_deg=30,  # The foot is flat, a little ahead of the knee: from 10° of plantar flexion to 20°.
        push_deg=30,
        lying=(SEATED,),
        gravity_eliminated=SIDE_LYING,
        sensor_on="top of foot",
        start="Foot flat",
        movement="Limp foot up and back",
        lift="Foot up",
        push="on the foot",
    ),
)
TESTS = {test.name: test for test in _ROWS}


def range_in_words(arc_deg: float, from_deg: float | None, to_deg: float | None) -> str:
    """Writes a range as therapists do, "25° to 135°"; or as "arc 110°" if the joint's angle is not known."""
    if from_deg is None or to_deg is None:
        return f"arc {arc_deg:.0f}°"
    return f"{from_deg:z.0f}° to {to_deg:z.0f}°"


def all_positions() -> tuple[str, ...]:
    return tuple(dict.fromkeys(position for test in TESTS.values() for position in test.positions))


def muscle_test(name: str, position: str | None) -> MuscleTest:
    """Raises `ConfigError` unless there is such a test, and the sensors can take it in that position."""
    if name not in TESTS:
        raise ConfigError(f"test cannot be {name!r}; {suggest(name, TESTS)}")
    if not TESTS[name].positions:
        raise ConfigError(f"{name} is graded by eye, on the box; choose another test")
    if position and position not in TESTS[name].positions:
        raise ConfigError(f"position cannot be {position!r}; {suggest(position, TESTS[name].positions)}")
    return TESTS[name]
