"""What can be measured: each muscle test that has a position, and the outward turn of the shoulder."""

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.muscle_tests import TESTS, MuscleTest
from mmtbox.core.settings import SEATED

# With the elbow at the side the forearm turns about the vertical, so gravity gives it no grade and no zero.
_EXTERNAL_ROTATION = MuscleTest(
    name="shoulder-ext-rotation",
    short="shoulder ER",
    range_deg=60,
    gravity_eliminated=SEATED,
    sensor_on="forearm",
    start="Elbow at the side",
)
JOINTS = {test.name: test for test in (*TESTS.values(), _EXTERNAL_ROTATION) if test.positions}


def joint_named(name: str, position: str | None) -> MuscleTest:
    """Raises `ConfigError` unless that can be measured in that position."""
    if name not in JOINTS:
        raise ConfigError(f"{name} cannot be measured; {suggest(name, JOINTS)}")
    if position and position not in JOINTS[name].positions:
        raise ConfigError(f"position cannot be {position!r}; {suggest(position, JOINTS[name].positions)}")
    return JOINTS[name]
