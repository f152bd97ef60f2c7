"""The way from events to grades, with the usual conditions filled in."""

from mmtbox import Settings
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import grade_recording
from mmtbox.tasks.strength.muscle_tests import TESTS


def graded(events, model, position="seated", settings=None, streams=("emg", "imu")):
    conditions = Conditions(TESTS["shoulder-flexion"], position, settings or Settings(), model)
    return grade_recording(events, conditions, streams)
