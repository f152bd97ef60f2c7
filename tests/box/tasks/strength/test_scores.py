"""The scores against tables worked by hand. A grade after ">" is only "at least", and "." is none."""

from datetime import timedelta

import pytest

from helpers.boxes_and_laptops import FIRST_DAY
from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Graded
from mmtbox.tasks.strength.scores import SCORES, latest_grades, standing

pytestmark = pytest.mark.quick

ARM, LEG = "shoulder-abduction elbow-flexion ", "hip-flexion knee-extension ankle-dorsiflexion"
ITEMS = {
    "safe": "shoulder-abduction finger-extension",
    "motricity_arm": ARM + "pinch",
    "motricity_leg": LEG,
    "mrc_sum": f"{ARM} wrist-extension {LEG}",
}


def graded(number, test, grade, side="left", position="seated", minutes=0):
    when = Moment(FIRST_DAY + timedelta(minutes=minutes), "network")
    label = None if grade == "." else grade.lstrip(">")
    return Graded(test, side, position, label, grade[0] == ">", False, when, ("box", "run"), number)


@pytest.mark.parametrize(
    ("name", "grades", "total"),
    [
        ("safe", "0 0", 0),
        ("safe", "4+ 4-", 8),
        ("safe", "3- 2-", 4),
        ("safe", "3+ 2+", 5),
        ("safe", "5 .", None),
        ("safe", ">4 5", None),
        ("safe", ">1 0", None),
        ("motricity_arm", "0 0 0", 1),
        ("motricity_arm", "1 2 1", 9 + 14 + 11 + 1),
        ("motricity_arm", "3 4 2", 19 + 25 + 19 + 1),
        ("motricity_arm", "3- 4+ 3", 14 + 25 + 22 + 1),
        ("motricity_arm", "2 1 4", 14 + 9 + 26 + 1),
        ("motricity_arm", "5 5 5", 100),
        ("motricity_arm", "5 >3 5", None),
        ("motricity_leg", "4 3+ 1", 25 + 19 + 9 + 1),
        ("motricity_leg", "5 2- 0", 33 + 14 + 0 + 1),
        ("motricity_leg", "5 5 .", None),
        ("mrc_sum", "5 5 5 5 5 5  5 5 5 5 5 5", 60),
        ("mrc_sum", "2+ 3- 1 4- 3+ 0  5 5 4+ 5 5 4", 12 + 28),
        ("mrc_sum", "5 5 5 5 5 5", None),
        ("mrc_sum", "5 5 5 5 5 5  5 5 5 5 5 >4", None),
    ],
)
def test_each_score_matches_a_table_worked_by_hand(name, grades, total):
    items = [(side, test) for side in ("left", "right") for test in ITEMS[name].split()]
    pairs = enumerate(zip(items, grades.split(), strict=False))
    exams = [graded(number, test, grade, side) for number, ((side, test), grade) in pairs]
    assert SCORES[name].total("left", latest_grades(standing(exams))) == total


def test_the_highest_totals():
    assert [each.maximum for each in SCORES.values()] == [10, 60, 100, 100]


@pytest.mark.parametrize(
    ("seated", "supine", "minutes", "total"),
    [
        (">1", ">2", 10, 2),
        (">1", "2-", 10, 2),
        (">1", ">1", 10, 1),
        (">1", "0", 10, 1),
        (".", ">1", 10, 1),
        (".", ">2", 10, None),
        (">1", ">2", 120, None),
        (">3-", ">2", 10, None),
        ("4", ">2", 10, None),
    ],
)
def test_a_follow_up_with_gravity_eliminated_can_close_an_at_least(seated, supine, minutes, total):
    exams = [
        graded(1, "shoulder-abduction", seated),
        graded(2, "finger-extension", "0", position="by-eye"),
        graded(3, "shoulder-abduction", supine, position="supine", minutes=minutes),
    ]
    assert SCORES["safe"].total("left", latest_grades(standing(exams))) == total


@pytest.mark.parametrize(
    ("seated", "supine", "label"), [(">1", ">2", "2"), ("2+", ">2", "2+"), ("2+", "0", "0")]
)
def test_a_cancelled_exam_or_a_measure_before_the_follow_up_leaves_no_grade_open(seated, supine, label):
    exams = [
        graded(1, "shoulder-abduction", seated),
        graded(3, "shoulder-abduction", supine, "left", "supine"),
    ]
    assert (standing(exams)[-1].label, standing(exams)[-1].at_least) == (label, False)
