"""How far the trunk leans from its pose in the opening rest."""

import numpy as np

from mmtbox.core.streams import ACCEL, Floats
from mmtbox.signals.cross_check import GRAVITY_ERROR_G, degrees_between
from mmtbox.signals.optional_track import OptionalTrack

# The trunk's tilt is a median over at least this long. Source: convention.
SHORTEST_S = 0.5


class Trunk:
    """Gravity alone tells it, since a trunk moves slowly. Which way it leans cannot be known."""

    def __init__(self, rest_s: float) -> None:
        self.track, self._rest_s = OptionalTrack(), rest_s
        self._upright_g: Floats | None = None
        self._has_rested = False

    def note_rest(self) -> None:
        """Call it as samples arrive."""
        start_s = self.track.first_s
        if not self._has_rested and self.track.end_s >= start_s + self._rest_s:
            self._has_rested, self._upright_g = True, self._gravity_g(start_s, start_s + self._rest_s)

    def lean_deg(self, start_s: float, end_s: float) -> float | None:
        """None if the sensor cannot tell."""
        leaning_g = self._gravity_g(min(start_s, end_s - SHORTEST_S), end_s)
        if self._upright_g is None or leaning_g is None:
            return None
        return round(degrees_between(self._upright_g, leaning_g), 1)

    def _gravity_g(self, start_s: float, end_s: float) -> Floats | None:
        _, values = self.track.between(start_s, end_s)
        if len(values) < 2 or not np.ptp(values, axis=0).any():
            return None
        gravity_g = np.median(values[:, ACCEL], axis=0)
        return np.asarray(gravity_g) if abs(np.linalg.norm(gravity_g) - 1) <= GRAVITY_ERROR_G else None
