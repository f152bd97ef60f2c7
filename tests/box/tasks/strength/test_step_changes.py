"""When the live test may change its step, finish or be cancelled."""

from dataclasses import replace

import pytest

from helpers.live_patient import last_exam, pick, until_repetition, ward
from mmtbox.tasks.strength.screens.pictures import Summary

pytestmark = pytest.mark.quick


def cut_at(act, seconds):
    index = round(100 * seconds)
    parts = (slice(0, index), slice(index, None))
    return [replace(act, **{name: each[..., part] for name, each in vars(act).items()}) for part in parts]


def test_a_step_does_not_change_under_a_moving_limb(tmp_path):
    with ward(tmp_path) as w:
        until_repetition(w.choose().until("passive").do(w.limb.passive()), 1)
        w.do(w.limb.passive())  # begun while the first one's result is showing
        assert "active" not in w.seen
        w.wait(1)
    assert [each.step for each in last_exam(tmp_path).repetitions] == ["passive", "passive"]


def test_a_test_that_is_finished_in_mid_lift_keeps_that_lift(tmp_path):
    with ward(tmp_path) as w:
        w.choose().follow("active")
        holding = w.limb.lift(90)
        rising, _ = cut_at(holding, (holding.angle_deg > 89.9).argmax() / 100 + 1)
        w.do(rising).press("down up up")
        assert w.rig.box.screen.value == "Finish"
        w.press().until("result")
    assert len(last_exam(tmp_path).repetitions) == 2


def test_the_box_does_not_finish_the_test_in_mid_lift(tmp_path):
    with ward(tmp_path, 3) as w:
        until_repetition(w.choose().follow("active").do(w.limb.lift(50)).wait(4).do(w.limb.lift(50)), 3)
        w.do(w.limb.raised_and_held(0.5))  # begun while the last result is showing
        assert "result" not in w.seen


def test_the_result_screen_ends_by_itself_and_signs_nothing(tmp_path, monkeypatch):
    with ward(tmp_path, 2) as w:
        w.choose().follow()
        monkeypatch.setattr("mmtbox.ui.flow.UNATTENDED_TIMEOUT_S", 6)
        assert w.wait(2).rig.asks == "result"
        assert isinstance(w.wait(5).rig.box.screen, Summary)
    exam = last_exam(tmp_path)
    assert (exam.finished, exam.conclusion.label, exam.conclusion.therapist_grade) == (True, "2+", None)


def test_cancelling_after_a_look_at_the_menu_keeps_the_lifts(tmp_path):
    with ward(tmp_path) as w:
        pick(w.choose().follow("resisted"), "Cancel exam")
    assert [(each.label, each.discarded) for each in last_exam(tmp_path).repetitions] == [
        (None, True),
        ("3", True),
    ]
