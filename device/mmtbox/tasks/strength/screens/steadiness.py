"""Noticing, as it happens, that a limb has been steady for a moment."""

# A limb is steady while it gains no more than this. Source: convention.
STEADY_DEG = 3.0
# It has to stay so for this long. Source: convention.
STEADY_S = 1.0


class Steadiness:
    def __init__(self) -> None:
        self._since: tuple[float, float] | None = None

    def has_lasted(self, is_in_place: bool, angle_deg: float, now_s: float) -> bool:
        """Call it at every tick."""
        if not is_in_place:
            self._since = None
            return False
        if self._since is None or angle_deg > self._since[1] + STEADY_DEG:
            self._since = (now_s, angle_deg)
        return now_s - self._since[0] >= STEADY_S
