"""The way from events to grades, with the usual conditions filled in. The starter model decides."""

import mmtbox
from mmtbox import Settings
from mmtbox.core.muscle_tests import TESTS
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import grade_recording

TRUSTING = Settings().trusting_the_model()


def grade(source, **options):
    return (
        mmtbox.grade(source, **{"settings": TRUSTING} | options)
        if isinstance(source, mmtbox.Recording)
        else mmtbox.grade(source, **options)
    )


def graded(events, model, position="seated", settings=None, streams=("emg", "imu")):
    conditions = Conditions(
        TESTS["shoulder-flexion"], position, (settings or Settings()).trusting_the_model(), model
    )
    return grade_recording(events, conditions, streams)


def grades_or_faults(recording, **options):
    return [each.label or each.fault.code for each in mmtbox.grade(recording, **options)]
