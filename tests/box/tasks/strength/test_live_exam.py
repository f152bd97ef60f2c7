"""The live strength test with simulated therapists and patients, against their true grades."""

import json
from dataclasses import replace

import numpy as np
import pytest

from helpers.live_patient import PAD, TRUSTING, last_exam, ward
from helpers.recordings import MUSCLES
from mmtbox import grade, read_exams
from mmtbox.sim.patient import Person
from mmtbox.sim.ward import strapped_along_the_limb

ALONG_LIMB = 'imu.along_limb = "-z"\n'
QUESTIONS = {"held", "unaided", "way_out"}


def break_test(w):
    return w.limb.resist(hold_s=1.8)


def placed_push(w):
    return w.limb.resist(placed=True, hold_s=2.5)


def label(w):
    return w.rig.result["label"]


def questions(w):
    return [each for each in w.seen if each in QUESTIONS]


@pytest.mark.parametrize(
    ("strength", "expected", "asked"),
    [(0, "0", []), (1, "1", []), (2, "2+", []), (2.7, "3-", []), (3, "3+", ["held"]), (5, "5", ["held"])],
)
def test_a_plain_exam_gets_no_question_but_held(tmp_path, strength, expected, asked):
    with ward(tmp_path, strength, settings=ALONG_LIMB) as w:
        w.choose().follow()
        assert (label(w), questions(w)) == (expected, asked)


@pytest.mark.parametrize(("strength", "expected"), [(3, "3+"), (4, "4"), (5, "5")])
@pytest.mark.parametrize("pad", ["", PAD])
def test_a_break_test_is_one_movement(tmp_path, strength, expected, pad):
    with ward(tmp_path, strength, settings=ALONG_LIMB + pad) as w:
        w.choose().until("passive")
        start_s = w.rig.now_s
        w.follow(active=break_test)
        assert (label(w), w.movements) == (expected, 2)
        assert w.rig.result["basis"] == ("force" if pad else "therapist")
        assert questions(w) == ([] if pad else ["held"])
        assert w.rig.now_s - start_s < 35


def test_you_push_comes_while_the_limb_is_still_up(tmp_path):
    with ward(tmp_path) as w:
        w.choose().follow("active").do(w.limb.raised_and_held(0.3))
        assert w.rig.asks == "active"
        assert w.do(w.limb.still(1.5, 1.0)).rig.asks == "resisted"


@pytest.mark.parametrize("strength", [4, 5])
def test_a_break_test_scores_like_the_same_push_after_a_separate_lift(tmp_path, strength):
    scores = []
    for name, habits in (("apart", {"resisted": break_test}), ("at once", {"active": break_test})):
        with ward(tmp_path / name, strength, settings=TRUSTING, variation=0) as w:
            w.choose().follow(**habits)
        scores.append(last_exam(tmp_path / name).repetitions[-1].score)
    assert scores[1] == pytest.approx(scores[0], abs=0.3)


def test_a_placed_limb_that_stays_up_counts_once_the_therapist_says_so(tmp_path):
    with ward(tmp_path, settings=ALONG_LIMB) as w:
        w.choose().follow(active=lambda w: w.limb.placed_and_held(), resisted=placed_push)
        assert (label(w), questions(w)) == ("4", ["unaided", "held"])


@pytest.mark.parametrize("pad", ["", PAD])
def test_a_limp_arm_gains_nothing_from_being_placed_and_moved(tmp_path, pad):
    with ward(tmp_path, 0, settings=ALONG_LIMB + pad) as w:
        acts = iter([w.limb.placed_and_dropped(0), w.limb.passive()])
        w.choose().follow(active=lambda w: next(acts, w.limb.still(1)))
        assert (label(w), questions(w)) == ("0", ["unaided"])


@pytest.mark.parametrize(("strength", "effort", "expected"), [(5, 0.7, "5"), (4, 1.0, "4"), (2, 0.5, "2+")])
def test_a_patient_who_helps_in_the_passive_step_is_still_graded(tmp_path, strength, effort, expected):
    with ward(tmp_path, strength, settings=ALONG_LIMB, helping_effort=effort) as w:
        w.choose().follow()
        assert label(w) == expected
        assert w.movements <= 4


def test_the_movement_may_be_shown_again_in_a_later_step(tmp_path):
    with ward(tmp_path) as w:
        w.choose().follow("active").do(w.limb.passive()).wait(2).follow()
        assert label(w) == "4"


def test_moving_a_sleeve_first_does_not_set_the_plane(tmp_path):
    with ward(tmp_path, settings=ALONG_LIMB) as w:
        sleeve = w.limb.moved_to(55) + w.limb.still(2) + w.limb.moved_to(0)
        w.choose().until("passive").do(replace(sleeve, aside_deg=sleeve.aside_deg + 80)).wait(2).do(
            w.limb.passive()
        ).follow()
        assert label(w) == "4"


@pytest.mark.parametrize(("strength", "expected"), [(4, "4"), (2.7, "3-")])
def test_an_arm_on_a_pillow_is_measured_from_the_start_position(tmp_path, strength, expected):
    with ward(tmp_path, strength, settings=ALONG_LIMB, resting_deg=28) as w:
        w.choose().follow()
        assert (label(w), w.seen.count("start")) == (expected, 1)
    lift = next(each for each in last_exam(tmp_path).repetitions if each.step == "active")
    assert lift.reached_deg == pytest.approx(90 if strength == 4 else 63, abs=5)


def test_ok_says_that_the_limb_is_at_the_start_as_in_a_raised_bed(tmp_path):
    with ward(tmp_path, settings=ALONG_LIMB, resting_deg=35, reach_deg=125, passive_deg=150) as w:
        w.choose().until("start").wait(1).press().follow()
        assert label(w) == "4"
    assert last_exam(tmp_path).repetitions[1].reached_deg == pytest.approx(125 - 35, abs=4)


@pytest.mark.parametrize("settings", ["", ALONG_LIMB])
def test_after_a_rest_with_the_arm_raised_a_lowering_is_no_lift(tmp_path, settings):
    with ward(tmp_path, settings=settings) as w:
        w.do(w.limb.moved_to(75)).choose().wait(6).do(w.limb.moved_to(0)).wait(3).follow()
        assert label(w) == "4"


@pytest.mark.parametrize("seed", range(3))
def test_jostles_do_not_turn_the_finder_upside_down(tmp_path, seed):
    rng = np.random.default_rng(seed)
    with ward(tmp_path, seed=seed, settings=ALONG_LIMB) as w:
        w.choose().until("passive")
        for angle_deg in (*rng.uniform(-15, 25, 5), 0):
            w.do(w.limb.moved_to(angle_deg))
        assert label(w.wait(2).do(w.limb.passive()).wait(2).follow()) == "4"


def test_half_a_minute_of_explaining_is_no_0(tmp_path):
    with ward(tmp_path) as w:
        w.choose().follow("active").wait(36).do(w.obey("active")).wait(3).follow()
        assert label(w) == "4"


def test_a_better_third_try_counts_until_the_result_is_confirmed(tmp_path):
    with ward(tmp_path, 3) as w:
        w.choose().follow(active=lambda w: w.limb.lift(55))
        assert label(w) == "3-"
        assert label(w.do(w.obey("active")).wait(3).follow()) == "3+"
        assert "relax" not in w.seen


@pytest.mark.parametrize("late_s", [1.5, 2.5])
def test_a_slow_patients_flicker_counts(tmp_path, late_s):
    with ward(tmp_path, 1, late_s=late_s) as w:
        assert label(w.choose().follow()) == "1"


def test_two_tries_of_three_are_enough(tmp_path):
    with ward(tmp_path, 1) as w:
        tries = iter([w.obey("attempt"), w.limb.still(3), w.obey("attempt")])
        assert label(w.choose().follow(attempt=lambda _: next(tries, w.limb.still(1)))) == "1"


def test_a_synergy_is_graded_by_its_part_in_the_plane_and_flagged(tmp_path):
    with ward(tmp_path, 2.7, drift_deg=60) as w:
        assert label(w.choose().follow()) == "3-"
    assert "drifts" in last_exam(tmp_path).repetitions[-1].flags


def test_a_brisk_lift_is_thrown_only_if_no_muscle_carries_it(tmp_path):
    with ward(tmp_path, 5) as w:
        w.choose().follow("active").do(w.limb.thrown()).wait(3).do(w.limb.brisk()).wait(3)
    assert [each.reason for each in last_exam(tmp_path).repetitions[1:]] == ["thrown up", "not resisted"]


def test_push_harder_is_never_said_to_a_limb_that_sank(tmp_path):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        # It sinks with no more effort than it took to hold, so the sEMG sees no giving way.
        w.choose().follow("resisted").do(w.limb.push(1.0, sink_deg=30))
        for _ in range(20):
            assert getattr(w.wait(0.4).rig.box.screen, "prompt", "") != "Push harder"


@pytest.mark.parametrize("way", ["again", "own_grade", "finish"])
def test_the_third_refusal_is_a_way_out(tmp_path, way):
    with ward(tmp_path) as w:
        w.choose().follow(active=lambda w: w.limb.sideways(90))
        assert w.rig.asks == "way_out"
        assert w.movements <= 6
        w.answer(way)
        if way == "again":
            assert label(w.press().follow()) == "4"
        elif way == "own_grade":
            w.press("up ok")
        else:
            assert label(w) is None
    assert (last_exam(tmp_path).conclusion.basis == "therapist") == (way != "finish")


def test_a_visit_is_one_sequence(tmp_path):
    tests = ["elbow-flexion", "shoulder-flexion"]
    settings, shown = f"exam.tests = {json.dumps(tests)}\n", []
    with ward(tmp_path, muscles=(*MUSCLES, "biceps"), settings=settings) as w:
        for side, strength in (("left", 5), ("right", 4)):
            for test in tests:
                person = strapped_along_the_limb(Person(strength=strength), np.random.default_rng(1))
                before = w.presses
                w.examine(person, test).choose(1, side)
                shown.append((w.presses - before, label(w.follow(active=break_test))))
                w.press()
    assert shown[1:] == [(1, "5"), (1, "4"), (1, "4")]
    assert [(exam.patient, exam.side, exam.test) for exam in read_exams(tmp_path)] == [
        (1, side, test) for side in ("left", "right") for test in tests
    ]


MOVEMENTS = (
    lambda limb, rng: limb.passive(),
    lambda limb, rng: limb.lift(rng.uniform(20, 100)),
    lambda limb, rng: limb.lift(rng.uniform(20, 100), 0.4),
    lambda limb, rng: limb.sideways(rng.uniform(30, 120)),
    lambda limb, rng: limb.turned(60),
    lambda limb, rng: limb.thrown(),
    lambda limb, rng: limb.dropped(),
    lambda limb, rng: limb.brisk(),
    lambda limb, rng: limb.placed_and_held(),
    lambda limb, rng: limb.placed_and_dropped(),
    lambda limb, rng: limb.resist(rng.random() < 0.5, rng.random() < 0.5, rng.uniform(0.3, 3)),
)


@pytest.mark.parametrize("seed", range(16))
def test_any_movements_lead_to_a_result_or_a_way_out_within_six(tmp_path, seed):
    rng = np.random.default_rng(seed)
    settings = ("", ALONG_LIMB, ALONG_LIMB + PAD, TRUSTING)[seed % 4]
    repertoire = rng.choice(len(MOVEMENTS), (1, 2, 6)[seed % 3])

    def anything(w):
        return MOVEMENTS[rng.choice(repertoire)](w.limb, rng)

    with ward(tmp_path, 3 + seed % 3, seed, settings=settings, helping_effort=rng.choice([0, 0.7])) as w:
        w.choose().until("passive")
        for _ in range(rng.integers(4)):  # to some other state
            w.do(anything(w)).wait(rng.uniform(1, 6))
            if w.rig.asks in ("passive", "active") and rng.random() < 0.3:
                w.press()
        for _ in range(2):  # and once more, if the therapist starts again
            w.movements = 0
            w.follow(passive=anything, active=anything, resisted=anything, attempt=anything)
            assert w.movements <= 6
            if w.rig.asks != "way_out":
                break
            w.answer("again").press()
    exam = last_exam(tmp_path)
    assert [each.label for each in grade(exam)] == [each.label for each in exam.repetitions]


def test_the_start_screen_shows_how_far_the_limb_is_from_there(tmp_path):
    with ward(tmp_path, settings=ALONG_LIMB, resting_deg=28) as w:
        assert w.choose().until("start").wait(1).rig.box.screen.angle_deg == pytest.approx(28, abs=5)
