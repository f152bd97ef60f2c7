"""The little that settings and faults need to know of tasks and sensors, whose tables lie above them.

`add_task` and `add_sensor` fill these.
"""

from importlib import import_module

STREAMS_OF_TASK: dict[str, tuple[str, ...]] = {}
TITLE_OF_SENSOR: dict[str, str] = {}


def task_names() -> tuple[str, ...]:
    import_module("mmtbox.tasks.table")  # not sooner, so that the screen can say "Starting" while it loads
    return tuple(STREAMS_OF_TASK)
