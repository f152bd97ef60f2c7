"""The little that settings and faults need to know of tasks and sensors, whose tables lie above them.

`add_task` and `add_sensor` fill these.
"""

STREAMS_OF_TASK: dict[str, tuple[str, ...]] = {}
TITLE_OF_SENSOR: dict[str, str] = {}
