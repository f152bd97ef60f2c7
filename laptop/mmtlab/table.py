"""The table that a model is trained on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmtbox.settings import SignalSettings
from mmtbox.signals.streams import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingTable:
    """A row for each repetition, and how its features were computed."""

    rows: Floats
    grades: Floats
    people: NDArray[np.int64]
    features: tuple[str, ...]
    muscles: tuple[str, ...]
    signal: SignalSettings
    simulated: bool

    @property
    def person_count(self) -> int:
        return len(np.unique(self.people))
