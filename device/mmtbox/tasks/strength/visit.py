"""The order of a visit: by position, by side, and then by where the sensor is."""

from dataclasses import replace

from mmtbox.core.live_exam import Subject, other_side
from mmtbox.core.muscle_tests import ARM, TESTS
from mmtbox.core.settings import BY_EYE, SEATED, SHOULDER_FLEXION, SIDE_LYING, SUPINE, Settings
from mmtbox.tasks.strength.scores import SCORES, Item
from mmtbox.ui.flow import Visit


def usual_tests(settings: Settings) -> list[str]:
    """Lists the tests of a visit: the settings', or else the wired ones, or else the arm's."""
    muscles = settings.emg.muscles if settings.emg.enabled else ()
    wired = [name for name, test in TESTS.items() if test.is_wired(muscles)]
    of_arm = [name for name, test in TESTS.items() if test.positions and test.limb == ARM]
    return list(settings.exam.tests) or wired or of_arm


def posture(visit: Visit, *then: Subject) -> str:
    """Says how the patient is placed by now, or for a further exam. A test by eye leaves them as they are."""
    positions = [SEATED, visit.position, *(each.position for each in (*visit.done, *then))]
    latest = next(each for each in reversed(positions) if each != BY_EYE)
    return latest if latest in (SUPINE, SIDE_LYING) else SEATED


def next_in_visit(visit: Visit, settings: Settings, last: Subject) -> Subject | None:
    """Picks the exam that needs the least moving after the `last` one. None once the visit is done."""
    done = {(each.side, each.test) for each in visit.done}
    planned = [
        replace(_plain(last), side=side, test=test, position=_position(test, visit.position))
        for side, test in _items(visit, settings, last)
        if (side, test) not in done
    ]
    now = posture(visit)
    site = TESTS[last.test].sensor_on if last.test and visit.position != BY_EYE else None

    def moving(each: Subject) -> tuple[bool, ...]:
        then = posture(visit, each)
        is_elsewhere = (each.side, TESTS[each.test or SHOULDER_FLEXION].sensor_on) != (last.side, site)
        return (then == SEATED) != (now == SEATED), then != now, each.side != last.side, is_elsewhere

    planned += map(_plain, visit.put_off)
    possible = (each for each in planned if not visit.stays_put or posture(visit, each) == now)
    return min(possible, key=moving, default=None)


def _items(visit: Visit, settings: Settings, last: Subject) -> list[Item]:
    if visit.score:
        return SCORES[visit.score].items(last.side)
    tests, test = usual_tests(settings), last.test or SHOULDER_FLEXION
    tests = tests if test in tests else [test]
    onwards = tests[tests.index(test) :] + tests[: tests.index(test)]
    return [(last.side, each) for each in onwards] + [(other_side(last).side, each) for each in tests]


def _position(test: str, chosen: str) -> str:
    """Against gravity, and as was chosen in the menu if the test allows that."""
    offered = (*TESTS[test].hanging, *TESTS[test].lying)
    if chosen == BY_EYE or not offered:
        return BY_EYE
    return chosen if chosen in offered else offered[0]


def _plain(subject: Subject) -> Subject:
    """Drops what was looked up for one exam."""
    return replace(subject, other_side_n=None, normal_side_n=None, compared_with=None)
