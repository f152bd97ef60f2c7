"""Simulated chips, below the real drivers, and a simulated patient to wear them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmtbox.sim.rig import Rig

__all__ = ["Rig"]


def __getattr__(name: str) -> Any:
    """Loads `Rig` on first use, since the laptop takes only the simulated patient from here."""
    if name != "Rig":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mmtbox.sim.rig import Rig

    return Rig
