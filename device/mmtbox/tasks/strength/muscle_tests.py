"""The table of muscle tests. A test is one row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, SIDE_LYING, SUPINE
from mmtbox.core.streams import ACTIVE, ASSISTED, PASSIVE, RESISTED


@dataclass(frozen=True)
class Roles:
    """Channels, by what their muscles do in a test."""

    prime_mover: int
    synergists: tuple[int, ...]
    antagonists: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class MuscleTest:
    name: str
    prime_mover: str
    synergists: tuple[str, ...]
    antagonists: tuple[str, ...]
    hanging: tuple[str, ...]  # positions against gravity in which the limb starts pointing down
    lying: tuple[str, ...]  # and those in which it starts level
    gravity_eliminated: str
    prompts: Mapping[str, str]  # what to do in each step; the wording has to fit the screen

    @property
    def title(self) -> str:
        return self.name.replace("-", " ").capitalize()

    @property
    def positions(self) -> tuple[str, ...]:
        return (*self.hanging, self.gravity_eliminated, *self.lying)

    def roles(self, channels: Sequence[str]) -> Roles | None:
        """Where the channels have a clinic's own names, the first is the prime mover and the rest assist."""
        others = [name for name in channels if name not in (*self.synergists, *self.antagonists)]
        if self.prime_mover in channels:
            prime_mover, synergists = self.prime_mover, self.synergists
        elif others:
            prime_mover, synergists = others[0], (*self.synergists, *others[1:])
        else:
            return None
        return Roles(
            channels.index(prime_mover),
            tuple(index for index, name in enumerate(channels) if name in synergists),
            tuple(index for index, name in enumerate(channels) if name in self.antagonists),
        )


TESTS = {
    SHOULDER_FLEXION: MuscleTest(
        name=SHOULDER_FLEXION,
        prime_mover="anterior",
        synergists=("middle",),
        antagonists=("posterior",),
        hanging=(SEATED,),
        lying=(SUPINE,),
        gravity_eliminated=SIDE_LYING,
        prompts={
            PASSIVE: "Limp arm from the side: up, and back",
            ACTIVE: "Forward, alone. Hold, lower slowly",
            RESISTED: "Patient holds it up. Push above elbow",
            ASSISTED: "Lift it together. It gets no grade",
        },
    )
}


def muscle_test(name: str, position: str) -> MuscleTest:
    """Raises `ConfigError` unless there is such a test, and it can be taken in that position."""
    if name not in TESTS:
        raise ConfigError(f"test cannot be {name!r}; {suggest(name, TESTS)}")
    if position not in TESTS[name].positions:
        raise ConfigError(f"position cannot be {position!r}; {suggest(position, TESTS[name].positions)}")
    return TESTS[name]
