"""A visit: the tests of `[exam] tests` in order, on one arm and then on the other."""

from collections.abc import Mapping
from dataclasses import replace

from mmtbox.core.model import Model
from mmtbox.core.records import Subject
from mmtbox.core.settings import BY_EYE, SIDES, Settings
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.ui.flow import Context


def wired_tests(settings: Settings, models: Mapping[str, Model]) -> list[str]:
    muscles = settings.emg.muscles
    return [
        name
        for name, test in TESTS.items()
        if test.roles(muscles) and not model_for(name, models).misfit_in(name, settings, muscles)
    ]


def other_side(subject: Subject) -> Subject:
    return replace(subject, side=SIDES[1 - SIDES.index(subject.side)])


def next_in_visit(context: Context, finished: Subject) -> Subject | None:
    """Notes that this exam is done. None once the visit is."""
    context.visit.append(finished)
    wired = wired_tests(context.settings, context.models)
    tests = list(context.settings.exam.tests or wired)
    later = tests[tests.index(finished.test) + 1 :] if finished.test in tests else []
    planned = [(finished.side, test) for test in later] + [
        (other_side(finished).side, test) for test in tests
    ]
    done = {(each.side, each.test) for each in context.visit}
    for side, test in planned:
        if (side, test) not in done:
            position = _position(test, context.visit) if test in wired else BY_EYE
            examiner, patient_id = finished.examiner, finished.patient_id
            return Subject(
                finished.patient, side, position, test=test, examiner=examiner, patient_id=patient_id
            )
    return None


def _position(test: str, visit: list[Subject]) -> str:
    """Against gravity, and as the patient has been so far if the test allows that."""
    offered = (*TESTS[test].hanging, *TESTS[test].lying)
    if visit[0].position == BY_EYE:
        return BY_EYE
    return visit[0].position if visit[0].position in offered else offered[0]
