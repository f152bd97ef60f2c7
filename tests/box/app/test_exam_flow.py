"""The therapist's exam, by button, from sensor bytes to panel and card."""

import errno
from types import SimpleNamespace

import numpy as np
import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import grade
from mmtbox.tasks.strength.screens.pictures import Grade, Live, Summary
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import Electrodes, Notice

pytestmark = pytest.mark.quick


FREE, STRONG, PARTIAL = (90, 1), (85, 3), (30, 0.6)


def test_ok_alone_takes_a_whole_exam(tmp_path):
    with rig(tmp_path, lifts(FREE, STRONG, PARTIAL)) as r:
        r.press("ok ok ok")
        assert [verdict for _, verdict in r.until_screen(Electrodes).verdicts] == ["good"] * 3
        r.until_recording(5.6)
        assert r.box.screen.prompt == "Patient lifts"
        assert r.box.screen.angle_deg > 70
        assert r.box.screen.bars[0][1] > r.box.screen.bars[2][1] > 0
        first = r.until_result(1)
        assert r.bench.now_s() - r.bench.playback.start_s < 7.5  # the arm came to rest at 7 s
        assert r.exams()[0].repetitions == (first,)
        np.testing.assert_array_equal(
            r.bench.oled.pixels(), np.array(render(Grade("1L shoulder flx", first)).image)
        )
        assert r.until_screen(Live).prompt == "You push"
        r.until_result(3)
        r.press("ok ok")
        assert str(r.box.screen.conclusion) == "5: held (DEMO)"
        r.press("ok")
        assert r.box.screen.best.label == "5"
    (exam,) = r.exams()
    assert [each.label for each in exam.repetitions] == ["3", "5", "2+"]
    assert [each.range_deg for each in exam.repetitions] == pytest.approx([90, 85, 30], abs=1)
    assert (exam.patient, exam.side, exam.position, exam.simulated, exam.finished) == (
        1,
        "left",
        "seated",
        True,
        True,
    )
    assert r.shown == grade(exam)
    assert [each.therapist_grade for each in exam.repetitions] == [None, "5", None]


@pytest.mark.parametrize(("effort", "expected"), [(0, 0), (0.4, 1)])
def test_an_arm_that_never_moves_is_graded_when_the_exam_ends(tmp_path, effort, expected):
    with rig(tmp_path, lifts((0, effort), move=False)) as r:
        r.therapist.examine()
    assert [each.grade for each in r.shown] == [expected]
    assert grade(r.exams()[0]) == r.shown


def test_the_summary_has_the_previous_result_and_the_other_side(tmp_path):
    def exam(choices, lift):
        with rig(tmp_path, lifts(lift)) as r:
            r.press(choices)
            r.therapist.examine()
            return r.box.screen

    exam("up ok ok ok up up ok  ok ok", PARTIAL)
    exam("ok down ok ok", FREE)
    summary = exam("ok ok ok", (60, 1))
    assert summary.title == "3L shoulder flx"
    assert [each.label for each in (summary.best, summary.previous, summary.other_side)] == ["3-", "2+", "3"]
    # A new patient, and once back by way of "Previous".
    summary = exam("up ok ok ok ok  up ok  ok ok ok", FREE)
    assert (summary.title, summary.best.label) == ("4L shoulder flx", "3")
    assert summary.previous is summary.other_side is None


def test_the_therapist_corrects_a_grade_and_discards_the_reference(tmp_path):
    with rig(tmp_path, lifts(FREE, STRONG, STRONG)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.press("down down ok")
        assert r.box.screen.repetition.discarded
        assert "reference" in r.until_result(2).flags
        r.press("up up up ok")
        r.therapist.examine()
        assert r.box.screen.best.label == "4-"
    (exam,) = r.exams()
    assert [(each.label, each.final_label) for each in exam.repetitions] == [
        ("3", None),
        ("3", "4-"),
        ("3", "3"),
    ]
    assert exam.repetitions[1].therapist_blind is False
    assert [each.score for each in grade(exam)] == [each.score for each in exam.repetitions]


def test_a_bad_electrode_is_named_at_rest_and_the_exam_starts_once_it_is_mended(tmp_path):
    recording = lifts((0, 0), FREE)
    recording.streams["emg"][0].values[:5000, 1] = 0
    with rig(tmp_path, recording) as r:
        r.press("ok ok ok")
        assert [verdict for _, verdict in r.until_screen(Electrodes).verdicts] == ["good", "flat", "good"]
        r.until_recording(3.5)
        assert (r.box.screen.advice[:7], r.box.screen.headline, r.exams()) == ("middle:", "flat signal", [])
        assert r.until_result(1).grade == 3


@pytest.mark.parametrize("part", ["motion sensor", "sEMG board"])
def test_a_sensor_unplugged_mid_lift_withholds_that_grade_only(tmp_path, part):
    with rig(tmp_path, lifts(FREE, FREE, FREE)) as r:
        r.press("ok ok ok")
        r.until_recording(10)
        if part == "sEMG board":
            r.bench.board.unplug()
            r.wait(0.6)
            assert r.box.screen.bars == ()  # The prompt stays, beside the words "no sEMG".
            r.bench.board.plug_in()
        else:
            r.bench.imu.plugged_in = False
            r.wait(0.6)
            assert r.box.screen.repetition.withheld == f"{part}: unplugged"
            r.bench.imu.plugged_in = True
        r.until(lambda: not r.box.context.down, limit_s=1)
        r.therapist.examine()
    assert [(each.grade, each.withheld) for each in r.shown] == [
        (3, None),
        (None, f"{part}: unplugged"),
        (3, None),
    ]
    assert grade(r.exams()[0]) == r.shown


def test_clocks_that_run_apart_change_no_result(tmp_path):
    with rig(tmp_path, lifts(FREE, STRONG)) as r:
        r.bench.board.clock_error, r.bench.imu.clock_error = -0.005, 0.01
        r.bench.board.restart()
        r.wait(20)
        r.therapist.examine()
    assert [each.grade for each in r.shown] == [3, 5]
    assert [each.range_deg for each in r.shown] == pytest.approx([90, 85], abs=0.6)


def test_a_dead_screen_does_not_stop_logging(tmp_path):
    with rig(tmp_path, lifts(FREE)) as r:
        r.bench.oled.plugged_in = False
        r.therapist.examine()
    assert [each.grade for each in r.exams()[0].repetitions] == [3]


def test_a_long_press_saves_the_exam_and_shuts_down(tmp_path):
    with rig(tmp_path, lifts(FREE)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.bench.pins.press(r.bench.buttons.ok, 4)
        r.until(lambda: r.box.shutting_down)
    assert r.box.screen.headline == "Shutting down"
    assert [(exam.finished, len(exam.repetitions)) for exam in r.exams()] == [(False, 1)]


def test_stopping_before_any_attempt_stores_no_grade_0(tmp_path):
    with rig(tmp_path, lifts((0, 0), move=False)) as r:
        r.press("ok ok ok")
        r.until_recording(8)
    (exam,) = r.exams()
    assert (exam.finished, exam.repetitions, grade(exam)) == (False, (), [])


def test_a_forgotten_exam_ends_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.ui.flow.UNATTENDED_TIMEOUT_S", 10)
    with rig(tmp_path, lifts(FREE)) as r:
        r.press("ok ok ok")
        assert r.until_screen(Summary).best.label == "3"
        assert not r.exams()[0].finished  # Nobody saw its result.


def test_a_full_card_is_announced_before_the_exam(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=199 * 10**6))
    with rig(tmp_path, lifts(FREE)) as r:
        r.press("ok ok ok")
        assert (r.box.screen.headline, r.exams()) == ("Card is full", [])


def test_a_read_only_card_is_announced_before_the_exam(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # permissions would not stop a test run as root
    with rig(tmp_path, lifts(FREE)) as r:
        assert list(tmp_path.iterdir()) == []  # starting has written nothing
        r.press("ok ok ok")
        assert r.box.screen.headline == "Card is read-only"


def test_a_repetition_that_cannot_be_stored_is_not_shown(tmp_path):
    with rig(tmp_path, lifts(FREE, STRONG)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.box.dialog.test.exam._writer._writer._db.execute(
            "PRAGMA max_page_count = 1"
        )  # SQLite's own "disk is full"
        assert r.until_screen(Notice).headline == "Card error"
    assert len(r.shown) == 1
    assert list(r.exams()[0].repetitions) == r.shown
