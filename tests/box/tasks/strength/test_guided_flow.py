"""The guided test, from its prompts to the card, with the therapist's hands on the patient."""

from itertools import pairwise

import pytest

from helpers.cards import COLLECT
from helpers.grading import grade
from helpers.prompting_box import guided
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import BuzzerSettings, ExamSettings
from mmtbox.formats.recording import read_recording
from mmtbox.record.listing import ExamName
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import scenario_of, therapist_for
from mmtbox.tasks.strength.screens.pictures import Grade, Live, ProposedResult
from mmtbox.ui.screens import Choice

OPENING = ["You move it", "Patient lifts"]


@pytest.mark.parametrize(
    ("strength", "prompts", "result"),
    [
        (0, ["Try now", "Relax"] * 3, "0: no activity"),
        (1, ["Try now", "Relax"] * 3, "at least 1: fires, no movement"),
        (2, ["Once more"], "2+: under half the range"),
        (3, ["You push"], "3+: pushed down (DEMO)"),
        (4, ["You push", "Push harder"], "4: gave way (DEMO)"),
        (5, ["You push"], "5: held (DEMO)"),
    ],
)
def test_the_steps_follow_by_themselves(tmp_path, strength, prompts, result):
    with guided(tmp_path, strength) as r:
        r.press("ok ok ok")
        del r.screens[:]
        shown = r.until_screen(ProposedResult).conclusion
        assert (r.prompts, str(shown)) == (OPENING + prompts, result)
        assert {screen.title for screen in r.screens} == {"1L shoulder flx"}
        stored = r.exams()[0].conclusion  # before it was shown
        assert stored == shown if strength else stored.withheld == "0 was not confirmed"
        r.press("ok")
    (exam,) = r.exams()
    assert grade(exam) == r.shown
    assert exam.to_json()["result"]["therapist_grade"] == exam.to_json()["result"]["label"] == shown.label


def test_both_arms_take_five_presses_and_nothing_carries_over_to_the_next_patient(tmp_path):
    with guided(tmp_path, 5, Settings(exam=ExamSettings(tests=("shoulder-flexion",)))) as r:
        r.press("ok")
        r.presses = 0
        r.press("ok down down ok")  # supine
        r.until_screen(ProposedResult)
        r.press("ok ok")
        r.until_screen(ProposedResult)
        r.press("ok")
        assert (r.box.screen.other_side.label, r.presses - 2) == ("5", 5)
        r.press("ok  up ok ok ok ok")
        assert r.box.screen.value == "Left"
        r.press("ok")
        assert (r.box.screen.title, r.box.screen.value) == ("No. 2 left", "Seated")
    assert [(exam.side, exam.position) for exam in r.exams()] == [("left", "supine"), ("right", "supine")]


def test_after_attempts_the_box_offers_to_test_with_gravity_eliminated(tmp_path):
    with guided(tmp_path, 1.7) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
        r.press("ok")
        assert r.box.screen.keys == ("▲ side-lying", "OK: next")
        r.press("up")
        assert r.box.screen.value == "Side-lying next"
        r.press("ok")
        r.until_screen(ProposedResult)
        r.press("ok")
    assert [(exam.position, exam.to_json()["result"]["label"]) for exam in r.exams()] == [
        ("seated", "1"),
        ("side-lying", "2-"),
    ]


@pytest.mark.parametrize("presses", range(1, 4))
def test_stray_presses_of_ok_save_no_0(tmp_path, presses):
    with guided(tmp_path, 5) as r:
        r.press("ok ok ok")
        r.until_screen(Live)
        r.scenario = None
        r.bench.play(scenario_of("strength")(1, 5).recording("seated"))
        for _ in range(presses):
            r.press("ok")
            r.wait(2)
    assert r.exams()[0].to_json()["result"]["label"] is None


def test_a_0_that_nobody_confirms_is_withheld(tmp_path):
    with guided(tmp_path, 0) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
    assert r.exams()[0].to_json()["result"]["withheld"] == "0 was not confirmed"


def test_a_cancelled_exam_keeps_what_was_shown_and_counts_for_nothing(tmp_path):
    with guided(tmp_path, 5) as r:
        r.press("ok ok ok")
        r.until_result(2)
        r.until_prompt("You push")
        r.press("down up ok")
        assert r.box.screen.headline == "Cancelled"
        assert next(r.box.card.earlier_exams(Subject(1, "left")), None) is None
    (exam,) = r.exams()
    assert ([each.label for each in exam.repetitions], exam.to_json()["result"]["label"]) == (
        [None, "3"],
        None,
    )


def test_a_lift_marked_as_helped_loses_its_grade_and_is_no_reference(tmp_path, lab):
    with guided(tmp_path, 5) as r:
        r.press("ok ok ok")
        r.until_result(2)
        r.press("down ok")
        assert r.box.screen.repetition.withheld == "helped"
        assert "reference" in r.until_result(3).flags
        r.until_screen(ProposedResult)
        r.press("ok")
    (exam,) = r.exams()
    lab("export", "--archive", tmp_path, "--format", "recordings", "--out", tmp_path / "out")
    exported = read_recording(next((tmp_path / "out").glob("*/*")))
    for repetitions in (exam.repetitions, grade(exam), grade(exported)):
        assert [(each.step, each.label) for each in repetitions] == [
            ("passive", None),
            ("assisted", None),
            ("active", "3"),
            ("resisted", "5"),
        ]


def test_a_push_that_never_happened_is_taken_back_and_the_step_repeated(tmp_path):
    with guided(tmp_path, 5) as r:
        r.press("ok ok ok")
        r.until_result(3)
        r.press("down down ok")
        assert (r.box.screen.repetition.label, r.box.screen.repetition.step) == ("3", "active")
        assert r.until_result(4).step == "resisted"
        r.until_screen(ProposedResult)
        so_far = len(r.shown)
        r.press("down down ok  down down ok")  # test more: the active step
        assert r.until_result(so_far + 1).step == "active"


def test_the_therapists_change_to_the_last_lift_stands_in_the_result(tmp_path):
    with guided(tmp_path, 4) as r:
        r.press("ok ok ok")
        r.until_result(4)
        r.press("up down down ok")
        assert r.until_screen(ProposedResult).conclusion.label == "3+"
        r.press("ok")
        assert r.box.screen.best.label == "3+"


def test_the_therapists_result_stands_everywhere_and_labels_the_deciding_lift(tmp_path):
    with guided(tmp_path, 5) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
        r.press("up down ok")
        assert (
            r.box.screen.best.label == next(r.box.card.earlier_exams(Subject(1, "left"))).brief.label == "4+"
        )
    listed = r.exams()[0].to_json()
    assert (listed["result"]["label"], listed["result"]["box_label"]) == ("4+", "5")
    assert [(each["therapist_grade"], each["therapist_blind"]) for each in listed["repetitions"][1:]] == [
        (None, None),
        ("4+", False),
    ]


def test_collect_mode_hides_every_grade_until_the_therapist_has_answered(tmp_path):
    with guided(tmp_path, 5, COLLECT) as r:
        r.press("ok ok ok")
        r.until(lambda: getattr(r.box.screen, "value", None) == "?")
        assert all(screen.hidden for screen in r.screens if isinstance(screen, Grade))
        assert not any(isinstance(screen, ProposedResult) for screen in r.screens)
        r.press("up up ok")
    assert (r.exams()[0].conclusion.label, r.exams()[0].conclusion.box_label) == ("3+", "5")
    assert [each.therapist_blind for each in r.exams()[0].repetitions if each.therapist_grade] == [True]


def test_the_buzzer_tells_try_from_relax(tmp_path):
    with guided(tmp_path, 0, Settings(buzzer=BuzzerSettings(enabled=True))) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
        r.wait(2)
    changes = pairwise(r.bench.pins.written[23])
    beeps = "".join("-" if off_s - on_s > 0.4 else "." for (on_s, level), (off_s, _) in changes if level)
    assert beeps == ".." + "-.." * 3 + "..-"


@pytest.mark.parametrize("number", [147, 5555, 9999, 1])
def test_any_number_takes_at_most_25_presses(tmp_path, number):
    with rig(tmp_path, lifts((90, 1))) as r:
        r.therapist = therapist_for(r.bench, r.box, Wish(number))
        r.until(lambda: r.therapist.act() or isinstance(r.box.screen, Choice))
        assert (r.box.screen.title, len(r.bench.pins.presses) <= 25) == (f"No. {number}", True)


def test_each_of_the_last_five_patients_takes_at_most_five_presses(tmp_path):
    (tmp_path / "cleared").mkdir()
    for number, patient in enumerate((9, 300, 41, 7000, 41, 12, 88), 1):
        (tmp_path / "cleared" / str(ExamName(number, patient, "left", "0" * 8, simulated=True))).touch()
    with rig(tmp_path, lifts()) as r:
        r.press("down down down down ok")
        assert r.box.screen.title == "No. 300"
