"""Measuring through the rig, by sensors and buttons alone."""

import json

import pytest

from helpers.cards import exam_files
from helpers.measured_limb import WITH_PAD, Limb, at_the_box
from mmtbox import analyse, read_exam
from mmtbox.app.menus import ExamMenu
from mmtbox.cli import main as mmtbox
from mmtbox.core.live_exam import Subject
from mmtbox.formats.recording import write_recording
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.screens import Bests, Gauges
from mmtbox.tasks.measure.summary import title_of
from mmtbox.ui.canvas import render


@pytest.fixture
def card(tmp_path):
    return tmp_path / "card"


def stored(card):
    return [read_exam(path) for path in exam_files(card)]


def test_both_sides_are_measured_compared_stored_and_replayed(card):
    with at_the_box(card) as limb:
        limb.begin(test="elbow-flexion").arc(120).go(1, force_n=80).go(0.8)
        assert limb.screen.figures[0] == "80 N"
        limb.go(0.3, force_n=0).go(1.5).push(60)
        assert limb.screen.lines == ("Make 2: 60 N", "best 80 N, 25% apart")
        limb.press("ok").begin(test="elbow-flexion", side="right").push(100).press("up", "up").push(
            130
        ).press("ok")
        assert limb.screen.rows == (("make", "100N", "80N", "-"), ("break", "130N", "-", "-"))
        assert limb.screen.keys[1] == "OK: finish"
        limb.begin(test="elbow-flexion").push(90).press("ok")
        assert limb.screen.rows == (("make", "90N", "100N", "80N"),)
        limb.begin(test="elbow-flexion", position="supine").push(50).press("ok")
        assert limb.screen.rows == (("make", "50N", "-", "-"),)
    for exam in stored(card):
        assert exam.finished and tuple(analyse(exam)) == exam.results
    assert stored(card)[0].results[0].in_words == "0° to 120°"


@pytest.mark.parametrize(("downs", "words"), [(0, "arc 110°"), (1, "25° to 135°"), (2, "0° to 110°")])
def test_the_therapist_says_whether_a_slope_is_the_joints(card, downs, words):
    with at_the_box(card, slope_deg=25) as limb:
        limb.begin(test="elbow-flexion").press("up").arc(135).press("ok")
        assert limb.screen.title == "Starts at 25°. Why?"
        limb.press(*["down"] * downs, "ok")
    (exam,) = stored(card)
    assert [(each.kind, each.in_words) for each in exam.results] == [("passive", words)]
    assert tuple(analyse(exam)) == exam.results


def test_the_last_trial_can_be_changed_and_all_can_be_cancelled(card):
    with at_the_box(card) as limb:
        limb.begin().push(80).press("down", "down", "ok").push(70).press("down", "down", "down", "ok", "ok")
        assert limb.screen.rows == (("break", "70N", "-", "-"),)
        limb.begin(side="right").press("ok")  # With no trial, there is no file.
        limb.begin(side="right").push(50).press("down", "up", "ok")
        assert limb.screen.headline == "No trial"
    first, cancelled = stored(card)
    assert [each.discarded for each in (*first.results, *cancelled.results)] == [True, False, True]
    assert tuple(analyse(first)) == first.results


@pytest.mark.parametrize(("address", "kind", "figure"), [(0x68, "make", "0 N"), (0x2A, "active", "0°")])
def test_a_missing_sensor_costs_only_its_own_measure(card, address, kind, figure):
    with at_the_box(card, "[pad]\nenabled = true\n") as limb:
        limb.rig.bench.board.unplug()
        del limb.rig.bench.bus.chips[address]
        limb.begin()
        assert limb.screen.figures == (figure,) and limb.screen.lines[1] in (
            "No motion sensor",
            "No force pad",
        )
        limb.arc(90).push(80).press("ok")
        assert [row[0] for row in limb.screen.rows] == [kind]


def test_ok_with_the_pad_still_on_waits_a_moment_for_that_push(card):
    with at_the_box(card) as limb:
        limb.begin().go(1, force_n=70).go(1).press("ok").go(0.3, force_n=0).go(1)
        assert limb.screen.rows == (("make", "70N", "-", "-"),)
        assert limb.begin().go(1, force_n=70).press("ok").go(3).screen.headline == "No trial"


def test_a_trial_outlives_a_stop_and_a_long_pause_asks_for_the_patient(card, monkeypatch):
    with at_the_box(card) as limb:
        limb.begin().push(80).rig.box.dialog.abandon()
    with at_the_box(card) as limb:
        limb.begin().push(70).press("ok")
        assert limb.screen.rows == (("make", "70N", "-", "80N"),)
        monkeypatch.setattr("mmtbox.ui.flow.UNATTENDED_TIMEOUT_S", 3)
        assert isinstance(limb.go(4).rig.box.dialog, ExamMenu)


@pytest.mark.parametrize(
    ("tasks", "presses"), [("", 3), ('tasks = ["strength"]', 3), ('tasks = ["strength", "intent"]', 4)]
)
def test_the_usual_muscle_test_takes_no_more_presses(card, tasks, presses):
    with at_the_box(card, f"[exam]\n{tasks}\n") as limb:
        limb.press(*["ok"] * (presses - 1))
        assert ("Measure" in [each.words for each in limb.rig.box.dialog.menu.options]) == (not tasks)
        assert limb.press("ok").rig.box.dialog.state == "resting"


def test_after_measuring_the_menus_open_on_the_muscle_test_again(card):
    with at_the_box(card) as limb:
        limb.begin().push(80).press("ok")
        while limb.rig.asks == "choose":
            limb.press(limb.rig.towards())
        assert limb.rig.box.dialog.subject.task == "strength"


def test_the_settings_tests_are_offered_on_one_side_and_then_on_the_other(card):
    with at_the_box(card, WITH_PAD + '[exam]\ntests = ["elbow-flexion", "shoulder-abduction"]\n') as limb:
        limb.begin(test="elbow-flexion")
        for _ in range(4):
            limb.push(40).press("ok", "ok").go(1)
        assert isinstance(limb.rig.box.dialog, ExamMenu)
    assert [(each.side[0], each.test[0]) for each in stored(card)] == [
        ("l", "e"),
        ("l", "s"),
        ("r", "e"),
        ("r", "s"),
    ]


def test_the_widest_screens_fit():
    rows = tuple((kind, "490N", "490N", "490N") for kind in ("make!", "break!"))
    rows += tuple((kind, "180°", "180°", "180°") for kind in ("active!", "passive!"))
    for joint in JOINTS.values():
        title = title_of(Subject(9999, "right", test=joint.name))
        lines = ("Passive 12: -50° to 180°", "best 490 N, mean 490 N")
        assert not render(Gauges(title, ("490 N", "180°"), lines, "▲ passive ▼ menu")).overflowed
        assert not render(Bests(title, rows, (), ("▲▼", f"OK: R {joint.short}"))).overflowed


def test_the_demo_and_a_simulated_run_measure(card, tmp_path, capsys):
    assert mmtbox(["demo", "--task", "measure", "--test", "shoulder-ext-rotation"]) == 0
    assert "Result: make test 7" in capsys.readouterr().out
    write_recording(Limb().go(4).arc(100).push(80).recording(), tmp_path / "recording")
    options = ["--task", "measure", "--json", "--speed", "0", "--data-dir", str(card)]
    assert mmtbox(["run", "--simulate", str(tmp_path / "recording"), *options]) == 0
    arc, push = map(json.loads, capsys.readouterr().out.splitlines())
    assert (arc["range_deg"], push["peak_force_n"]) == pytest.approx((100, 80), abs=1)
