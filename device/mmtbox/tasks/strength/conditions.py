"""What is fixed before a muscle test begins."""

from dataclasses import dataclass, replace

from mmtbox.core.settings import Settings
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal
from mmtbox.tasks.strength.muscle_tests import MuscleTest


@dataclass(frozen=True)
class Conditions:
    """With no `model`, lifts are only measured, and get the lowest grade that the scale allows."""

    test: MuscleTest
    position: str
    settings: Settings
    model: StrengthModel | None = None
    other_side_n: float | None = None

    def __post_init__(self) -> None:
        signal = resolve_signal(self.settings.signal, self.model)
        object.__setattr__(self, "settings", replace(self.settings, signal=signal))

    @property
    def against_gravity(self) -> bool:
        return self.position != self.test.gravity_eliminated

    @property
    def starts_hanging(self) -> bool:
        return self.position in self.test.hanging
