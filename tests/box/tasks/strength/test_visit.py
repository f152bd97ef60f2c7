"""Visits at the live box: the leg's tests, scores by eye, the order of tests, and a long pause."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from helpers.boxes_and_laptops import FIRST_DAY
from helpers.live_patient import PAD, last_exam, pick, until_the_dial, ward
from mmtbox import Settings, read_exams
from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Graded, Subject
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import ExamSettings
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.scores import SCORES
from mmtbox.tasks.strength.screens.summary_dialog import score_notice
from mmtbox.tasks.strength.visit import next_in_visit
from mmtbox.ui import flow
from mmtbox.ui.canvas import render

NO_BOARD = "emg.enabled = false\n"


@pytest.fixture
def w(tmp_path):
    with ward(tmp_path, settings=NO_BOARD) as people:
        yield people.wait(1.5)


def choose_score(w, title, how="by eye", side="ok"):
    w.press(f"ok {side}")
    while not (w.rig.box.screen.value == title and w.rig.box.screen.note.endswith(how)):
        w.press("up")
    return w.press()


def enter(w, grades):
    """Gives the heading of each test."""
    titles = []
    for grade in grades.split():
        titles.append(w.rig.box.screen.title)
        for _ in range(2):
            assert not render(w.rig.box.screen, "SIM").overflowed
            w.press(w.rig.towards(answer=grade))
    return titles


def stored(folder):
    return [(each.test, each.conclusion.label) for each in read_exams(folder)]


@pytest.mark.parametrize(
    ("test", "position", "passive_deg", "lift_deg", "label"),
    [
        ("hip-flexion", "seated", 35, 28, "5"),
        ("hip-flexion", "side-lying", 35, 18, "2-"),
        ("knee-extension", "seated", 90, 60, "3-"),
        ("knee-extension", "side-lying", 90, 85, "2"),
        ("ankle-dorsiflexion", "seated", 20, 8, "2+"),
        ("ankle-dorsiflexion", "side-lying", 20, 19, "2"),
    ],
)
def test_a_leg_is_graded_with_no_electrodes(tmp_path, test, position, passive_deg, lift_deg, label):
    with ward(tmp_path, 5, settings=NO_BOARD + PAD) as w:
        w.examine(w.limb.person, test, position)
        w.limb.person = replace(w.limb.person, passive_deg=passive_deg, reach_deg=lift_deg)
        w.choose().follow().press()
    result = last_exam(tmp_path).conclusion
    assert (result.label, w.seen.count("passive")) == (label, 1)
    if label == "5":  # With no floor, the pad gives its newtons and no grade.
        assert (result.basis, "held" in w.seen, result.peak_force_n > 100) == ("therapist", True, True)


def test_the_arm_and_the_trunk_do_not_count_in_a_test_of_the_knee():
    knee = TESTS["knee-extension"]
    assert list(knee.rivals(("anterior", "tibialis", "quadriceps"))) == ["tibialis"]
    assert not Conditions(knee, "seated", Settings()).lean_helps


def test_towards_reaches_every_test(w):
    for name, test in TESTS.items():
        while w.rig.asks == "choose":
            w.press(w.rig.towards(side="right", test=name))
        assert w.rig.box.screen.title == f"1R {test.short}"
        w.press("up" if test.positions else "ok")


def test_the_mrc_sum_by_eye_takes_31_presses(w, tmp_path):
    titles = enter(choose_score(w, "MRC sum score", side="down ok"), "2 3 0 4 4 1  5 5 5 4 5 5")
    tests = ("shoulder abd", "elbow flex", "wrist ext", "hip flex", "knee ext", "ankle dorsi")
    assert titles == [f"1{side} {test}" for side in "RL" for test in tests]
    assert (w.rig.box.screen.headline, w.presses) == ("MRC sum score 43", 31)
    assert enter(choose_score(w.press(), "Motricity arm"), "2") == ["1R pinch"]
    assert w.rig.box.screen.headline == f"Motricity arm {14 + 19 + 19 + 1}"


def test_safe_by_eye_takes_9_presses_and_a_slip_can_be_taken_back(w, tmp_path):
    enter(choose_score(w, "SAFE", side="down ok"), "4 5")
    assert (w.rig.box.screen.headline, w.presses) == ("SAFE 9", 9)
    assert enter(w.press("up"), "1") == ["1R finger ext"]
    assert w.rig.box.screen.headline == "SAFE 5"
    w.press()
    assert stored(tmp_path) == [
        ("shoulder-abduction", "4"),
        ("finger-extension", None),
        ("finger-extension", "1"),
    ]
    assert [each.finished for each in read_exams(tmp_path)] == [True, False, True]


def test_a_second_score_opens_on_the_side_of_the_first(w):
    enter(choose_score(w, "SAFE", side="down ok"), "4 5")
    assert enter(choose_score(w.press(), "Motricity arm"), "3 2") == ["1R elbow flex", "1R pinch"]


def test_ok_alone_stores_no_grade_and_a_skipped_test_leaves_no_total(w, tmp_path):
    choose_score(w, "SAFE").press("ok " * 9)
    pick(w, "Plus or minus", "ok ok").press("up down ok")
    pick(w, "Skip it", "ok ok")
    assert (w.rig.box.screen.headline, w.rig.box.screen.advice) == (
        "No total",
        "SAFE. Left finger ext: no grade",
    )
    assert stored(tmp_path) == [("shoulder-abduction", "3-")]


@pytest.mark.parametrize(("choice", "headline"), [("ok", "SAFE 2"), ("down ok", "No total")])
def test_a_limb_that_cannot_lift_is_tried_lying_after_the_seated_tests(tmp_path, choice, headline):
    with ward(tmp_path, 1.7, settings=NO_BOARD) as w:
        w.examine(w.limb.person, "shoulder-abduction").wait(1.5)
        choose_score(w, "SAFE", "with sensors").follow().press("ok ok ok")
        assert enter(w, "0") == ["1L finger ext"]
        assert [each.words for each in w.rig.box.dialog.menu.options] == ["Supine next", "Seated only"]
        w.examine(w.limb.person, "shoulder-abduction", "supine").press(choice)
        if choice == "ok":
            w.follow().press("ok ok")
        assert w.rig.box.screen.headline == headline


def test_in_collect_mode_a_score_is_shown_from_the_therapists_own_grades(tmp_path):
    with ward(tmp_path, 5, settings=NO_BOARD + 'exam.mode = "collect"') as w:
        enter(choose_score(w.wait(1.5), "Motricity leg"), "4 4")
        pick(w, "Finish", "ok ok").examine(w.limb.person, "ankle-dorsiflexion")
        pick(until_the_dial(choose_score(w, "Motricity leg", "with sensors")), "3", "up")
        assert w.press().rig.box.screen.headline == f"Motricity leg {25 + 25 + 19 + 1}"


def test_the_longest_reason_for_no_total_fits():
    for score in SCORES.values():
        for side, test in score.items("right"):
            grades = [Graded(test, side, "seated", "3-", True, False, Moment(FIRST_DAY), ("", ""), 1)]
            card = SimpleNamespace(todays_grades=lambda subject, grades=grades: grades)
            only = replace(score, points={test: score.points[test], **score.points}, has_both_sides=False)
            notice = score_notice(card, Subject(9999, side), only)
            assert "at least 3-" in notice.advice and not render(notice, "SIM").overflowed


def order_of(tests, first, position="seated", stays_put=False):
    settings, visit = Settings(exam=ExamSettings(tests=tests)), flow.Visit(position, stays_put=stays_put)
    subject = Subject(1, "right", position, test=first)
    while subject:
        visit.done.append(subject)
        subject = next_in_visit(visit, settings, subject)
    return [f"{each.side[0]} {TESTS[each.test].short}, {each.position}" for each in visit.done]


def test_a_visit_goes_by_position_then_side_then_sensor():
    tests = ("shoulder-flexion", "elbow-extension", "elbow-flexion", "shoulder-abduction")
    seated = [f"{s} {t}, seated" for s in "rl" for t in ("shoulder flx", "shoulder abd", "elbow flex")]
    assert order_of(tests, tests[0]) == [*seated, "l elbow ext, supine", "r elbow ext, supine"]
    assert order_of(tests, tests[0], stays_put=True) == seated
    assert [each.split()[-1] for each in order_of(tests, tests[0], "supine")] == ["supine"] * 6 + [
        "seated"
    ] * 2
    assert order_of(tests, "knee-extension") == ["r knee ext, seated", "l knee ext, seated"]


@pytest.mark.parametrize("presses", ["ok", "ok ok up ok up up", "ok ok down down down ok up ok"])
def test_after_a_long_pause_the_box_asks_for_the_patient_again(w, monkeypatch, presses):
    monkeypatch.setattr(flow, "UNATTENDED_TIMEOUT_S", 10.0)
    w.press(presses).wait(8)
    assert not hasattr(w.rig.box.screen, "number")
    w.wait(3)
    assert (w.rig.box.screen.number, w.rig.box.context.visit.done) == (1, [])


def test_a_long_pause_on_a_notice_ends_the_visit_too(w, monkeypatch):
    monkeypatch.setattr(flow, "UNATTENDED_TIMEOUT_S", 10.0)
    enter(choose_score(w, "SAFE"), "4")
    pick(w, "Finish", "ok ok").press("ok ok ok").wait(6)
    pick(w, "Cancel exam").wait(11).press()
    assert enter(choose_score(w, "SAFE"), "3") == ["1L shoulder abd"]
