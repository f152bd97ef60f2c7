"""At the live box: pain, a slip of the thumb, and a sensor in the wrong place or the wrong way round."""

import pytest

from helpers.live_patient import last_exam, pick, ward
from mmtbox import conclude, grade
from mmtbox.tasks.strength.screens.pictures import Grade


def test_pain_before_any_lift_ends_the_test_with_no_grade(tmp_path):
    with ward(tmp_path) as people:
        result = people.choose().follow(until="active").press("up").wait(1).rig.result
    assert (result["label"], result["flags"]) == (None, ["pain"])


def test_one_press_says_pain_and_the_lift_under_way_still_counts(tmp_path):
    with ward(tmp_path) as people:
        people.choose().follow(until="active")
        people.do(people.limb.raised_and_held(0.2)).press("up")
        assert people.rig.box.screen.headline == "Pain noted"
        people.seen.clear()
        people.do(people.limb.moved_to(0.0)).until("result").press()
        assert set(people.seen) == {"other", "result", "choose"}
    exam = last_exam(tmp_path)
    assert (str(exam.conclusion), "pain" in exam.conclusion.flags) == ("at least 3: not resisted", True)
    assert "pain" in conclude(grade(exam)).flags


def test_pain_can_be_entered_on_the_result_and_taken_back(tmp_path):
    with ward(tmp_path, 2.4) as people:
        people.choose().follow()
        seen = [pick(people, option).rig.result for option in ("Pain", "No pain")]
    assert [(each["at_least"], "pain" in each["flags"]) for each in seen] == [(True, True), (False, False)]


def test_a_painful_limp_shoulder_is_asked_for_its_range_once_and_gets_its_1(tmp_path):
    with ward(tmp_path, 1, passive_deg=40) as people:
        people.choose().until("passive")
        assert people.rig.box.screen.advice.endswith("without pain")
        people.follow()
        assert (people.rig.result["label"], people.movements) == ("1", 1)


def test_full_resistance_for_a_limb_that_sank_is_asked_again_with_the_measure(tmp_path):
    def yields(people):
        limb = people.limb
        sinking = limb.raised_and_held(2.5) + limb.moved_to(limb.top_deg - 36) + limb.still(0.8, 0.5)
        return sinking + limb.moved_to(0.0)

    with ward(tmp_path, 3) as people:
        people.choose().follow(until="resisted").do(yields(people)).until("held").answer("full").wait(0.5)
        query = people.rig.box.screen.query
        assert (query[:8], float(query[8:-1])) == ("It sank ", pytest.approx(36, abs=4))
        assert people.answer("nothing").until("result").rig.result["label"] == "3"


def test_the_lift_of_a_break_test_does_not_flash_up_before_the_push(tmp_path):
    shown = set()
    with ward(tmp_path, 5) as people:
        tick = people.rig.tick
        people.rig.tick = lambda: (
            tick(),
            isinstance(s := people.rig.box.screen, Grade) and shown.add(s.repetition.label),
        )
        people.choose().follow(active=lambda w: w.limb.resist(hold_s=2.0))
    assert ([each.label for each in last_exam(tmp_path).repetitions], shown) == (
        [None, "3", "5"],
        {None, "5"},
    )


def test_a_sensor_that_sees_no_passive_movement_is_named_before_any_tries(tmp_path):
    with ward(tmp_path, 1) as people:
        people.choose().until("passive").wait(16)
        assert "Sensor on the upper arm" in people.rig.box.screen.advice
        people.press().until("way_out")
        assert "Sensor on upper arm" in people.rig.box.screen.query
        people.answer("finish").until("result")
        assert (people.rig.result["withheld"], "attempt" in people.seen) == (
            "upper arm: no movement seen",
            False,
        )


@pytest.mark.parametrize("position", ["seated", "supine"])
def test_a_sensor_works_either_way_round_with_no_press(tmp_path, position):
    found = []
    for axis in ("-z", "z"):
        with ward(tmp_path / axis, 2.4, settings=f'imu.along_limb = "{axis}"') as people:
            people.examine(people.limb.person, position=position).choose().follow()
            found.append((people.rig.result["label"], people.presses, "start" in people.seen))
    assert found[0] == found[1] == ("3-", found[0][1], False)


def test_every_screen_of_an_exam_names_its_test(tmp_path):
    named = set()
    with ward(tmp_path, 4) as people:
        people.choose(7, "right")
        tick = people.rig.tick
        people.rig.tick = lambda: (
            tick(),
            named.add(getattr(s := people.rig.box.screen, "title", None) or s.test),
        )
        people.follow().press()
    assert named == {"7R shoulder flx", "shoulder flx"}
