"""The rules of the guided test, on simulated people and on signals whose answer is known by construction."""

import re
import runpy
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.grading import grade, graded
from helpers.measurements import lift
from helpers.paths import ROOT
from helpers.recordings import emg_of, exam
from mmtbox import conclude, load_model
from mmtbox.core.streams import Mark
from mmtbox.sim.bedside import ANTAGONIST, Act, Bedside
from mmtbox.sim.patient import Person

pytestmark = pytest.mark.quick


TABLE = runpy.run_path(ROOT / "tools/grade_table.py")
FREE, LIMP, STRONG = (90, 0.1), (110, 0), (90, 0.32)


@pytest.mark.parametrize("row", TABLE["ROWS"], ids=lambda row: row.name)
def test_each_row_of_the_table(row):
    assert [TABLE["mark"](row, TABLE["examine"](row, seed)) for seed in range(3)] == ["right"] * 3


def stepped(*lifts, **options):
    """Each lift is its step, its range in degrees and its sEMG in mV."""
    marks = tuple(Mark(3.5 + 7 * index, step) for index, (step, *_) in enumerate(lifts))
    return replace(exam(*(lift[1:] for lift in lifts), **options), steps=marks)


def bedside(seed=0, position="seated", **traits):
    return Bedside(
        Person(strength=4, mounting_deg=(50, -20, 110), **traits), np.random.default_rng(seed), position
    )


def result_of(recording, **options):
    return str(conclude(grade(recording, **options))).removesuffix(" (DEMO)")


@pytest.mark.parametrize(
    ("lifts", "expected"),
    [
        ([("passive", 110, 0.03), ("active", *FREE)], "at least 3: not resisted"),
        ([("passive", 110, 0.09), ("active", *FREE)], "no grade: passive movement or electrodes off"),
        ([("passive", 110, 0.09), ("passive", *LIMP), ("active", *FREE)], "at least 3: not resisted"),
        ([("passive", *LIMP), ("active", 90, 0.007)], "no grade: sEMG is unclear"),
        ([("passive", *LIMP), ("resisted", *STRONG)], "at least 3: resistance not given"),
        ([("active", 50, 0.05), ("resisted", *STRONG)], "at least 3: resistance not given"),
        ([("active", *FREE), ("rest", *STRONG)], "at least 3: not resisted"),
        ([("passive", *LIMP), ("attempt", *FREE)], "at least 3: not resisted"),
        ([("passive", 60, 0), ("active", 52, 0.1)], "at least 3: not resisted, in 60° of range"),
        ([("passive", 60, 0), ("active", 35, 0.1)], "3-: over half the range, in 60° of range"),
        ([("passive", 35, 0), ("active", *FREE)], "at least 3: not resisted"),
        ([("passive", 35, 0), ("active", 60, 0.1)], "3-: over half the range"),
        ([("active", 80, 0.1), ("resisted", *STRONG)], "at least 3: resistance not given"),
        ([("passive", 55, 0), ("active", 52, 0.1), ("passive", *LIMP)], "3-: over half the range"),
        ([("passive", *LIMP)], "no grade: nothing was tested"),
        ([("active", 0, 0)], "no grade: nothing was tested"),
        ([("attempt", 0, 0)], "no grade: ended too soon"),
    ],
)
def test_a_movement_counts_for_the_step_that_it_answers(lifts, expected):
    assert re.sub(r"(59|61)°", "60°", result_of(stepped(*lifts))) == expected


def test_a_passive_swing_in_the_wrong_position_teaches_nothing():
    (lift,) = grade(stepped(("passive", *LIMP), position="side-lying"))
    assert (lift.withheld, lift.available_range_deg) == ("not against gravity", None)
    (lift,) = grade(stepped(("passive", *LIMP)), position="side-lying")
    assert (lift.withheld, lift.available_range_deg) == ("not a level sweep", None)


def test_the_test_needs_only_its_prime_mover():
    b = bedside()
    steps = [("active", b.lift(90)), ("resisted", b.push(3.5))]
    assert result_of(b.exam(steps, ["anterior"])) == "5: held"
    assert result_of(b.exam(steps, ["middle", "posterior"])) == "no grade: no prime mover"
    assert result_of(b.exam(b.attempts(0), ["middle", "posterior"])) == "no grade: no prime mover"


@pytest.mark.parametrize("position", ["seated", "supine", "side-lying"])
def test_the_angle_is_from_the_zero_pose_whatever_the_arm_does_about_its_length(position):
    b = bedside(position=position, coupled_turn_deg=25, passive_deg=120)
    passive, lift = grade(
        b.exam([("passive", b.passive(back_to_deg=25)), ("active", b.lift(70))]), position=position
    )
    assert (passive.reached_deg, lift.reached_deg) == pytest.approx(
        (120, 70), abs=5 if position == "supine" else 2
    )


def test_a_lift_from_high_up_is_no_full_lift():
    b = bedside()
    assert (
        result_of(b.exam([("passive", b.passive(back_to_deg=50)), ("active", b.lift(90))]))
        == "no grade: started too high"
    )


def test_an_arm_that_the_therapist_holds_up_gets_no_grade():
    b = bedside()
    act = b.lift(90)
    act.drive[:, act.angle_deg > 72] = 0
    assert result_of(b.exam([("active", act)])) == "no grade: sEMG is unclear"


@pytest.mark.parametrize(("sink_s", "strains_on_s"), [(0.5, 6), (1.5, 0.3), (3, 2), (3, 5), (10, 12)])
def test_a_placed_arm_that_sinks_against_the_patients_effort_has_not_lifted(sink_s, strains_on_s):
    b = bedside()
    shown = b.passive()
    placed = b.moved_to(90) + b.still(1.5)
    sinking = b.still(0.4, 0.5) + b._move(0, sink_s, 0.5, loaded=False) + b.still(strains_on_s, 0.5)
    lifts = grade(b.exam([("passive", shown), ("active", placed + sinking + b.still(3))]))
    assert [each.label for each in lifts] == [None, None]
    assert lifts[1].start_s < lifts[0].end_s + 5  # It begins with the placing, and not with the fall.
    assert lifts[1].reached_deg == pytest.approx(90, abs=5)


@pytest.mark.parametrize("sink_s", [0.5, 3, 10])
def test_an_arm_that_was_up_in_the_opening_rest_and_sinks_has_not_lifted(sink_s):
    b = bedside()
    b.moved_to(90)
    sinking = b.still(1) + b._move(0, sink_s, 0.5, loaded=False) + b.still(5, 0.5) + b.still(3)
    assert [each.label for each in grade(b.exam([("active", sinking)]))] == [None]


def test_an_arm_that_stays_up_for_the_push_gives_two_repetitions():
    b = bedside()
    act = b.still(4) + b.push(3.5) + b.still(3)
    pushed_s = np.argmax(act.drive[0] > 1.5) / 100
    lifts = grade(replace(b.recording(act), steps=(Mark(3, "active"), Mark(pushed_s - 0.1, "resisted"))))
    assert [(each.step, each.label) for each in lifts] == [("active", "3"), ("resisted", "5")]


def test_an_arm_that_springs_back_from_a_collapse_has_not_held():
    b = bedside()
    free = b.lift(90)
    collapse = b.push(3.5, 80)
    b = bedside()
    b._angle_deg = 10
    low = np.flatnonzero(collapse.drive[0] > 3)[-1]
    pushed_down = Act(*(getattr(collapse, spec.name)[..., :low] for spec in fields(Act)))
    assert (
        result_of(b.exam([("active", free), ("resisted", pushed_down + b.lift(90, 3.5) + b.passive())]))
        == "3+: pushed down"
    )


def test_crosstalk_from_the_antagonist_is_no_flicker_and_no_lift():
    b = bedside()
    limp = b.passive()
    limp.drive[2] = 6
    for recording, cause in [
        (b.exam(b.attempts(2, ANTAGONIST)), "wrong muscle fires"),
        (b.recording(b.still(4) + b.still(3, 2, ANTAGONIST)), "wrong muscle fires"),
        (b.exam([("active", limp)]), "anterior: copies another"),
    ]:
        emg_of(recording)[:, 0] += 0.15 * emg_of(recording)[:, 2]
        assert result_of(recording) == f"no grade: {cause}"


@pytest.mark.parametrize("firing", [(1, 0, 0, 0, 0, 0), (1, 1, 1, 1, 1, 1), (0, 1, 0, 0, 0, 0)])
def test_activity_that_ignores_the_prompts_is_no_flicker(firing):
    b = bedside()
    steps = [
        (step, b.still(3.2, 0.3 * fires)) for step, fires in zip(("attempt", "rest") * 3, firing, strict=True)
    ]
    assert result_of(b.exam(steps)) == "no grade: not on the prompts"


@pytest.mark.parametrize("stream", ["emg", "imu"])
def test_attempts_with_lost_samples_are_withheld(stream):
    b = bedside()
    recording = b.exam(b.attempts(0))
    (run,) = recording.streams[stream]
    runs = (run.part(0, round(4 / run.period_s)), run.part(round(5 / run.period_s), len(run)))
    assert result_of(replace(recording, streams=recording.streams | {stream: runs})).endswith("lost samples")


def test_the_plane_survives_a_gap_in_the_motion_samples():
    b = bedside()
    recording = b.exam(
        [("passive", b.passive()), ("rest", b.still(4)), ("active", b.sideways(90)), ("active", b.lift(90))]
    )
    (run,), gap = recording.streams["imu"], round(100 * recording.steps[1].start_s) + 100
    lifts = grade(
        replace(
            recording, streams=recording.streams | {"imu": (run.part(0, gap), run.part(gap + 50, len(run)))}
        )
    )
    assert [each.label or each.fault.code for each in lifts[1:]] == ["wrong_movement", "3"]


def test_a_score_never_stands_outside_its_interval():
    b = bedside()
    _, push = grade(b.exam([("active", b.lift(90)), ("resisted", b.push(6))]))
    assert push.score == push.score_interval[1] == 5


@settings(max_examples=8)
@given(st.floats(0.005, 4), st.booleans())
def test_guided_results_do_not_depend_on_block_size(block_s, moves):
    b = bedside()
    steps = [("passive", b.passive())]
    steps += [("active", b.lift(90)), ("resisted", b.push(3, 25))] if moves else b.attempts(0.3)
    recording = b.exam(steps)
    expected = grade(recording)
    assert expected[-1].label == ("4" if moves else "1")
    assert graded(recording.events(block_s), load_model()) == expected


@pytest.mark.parametrize(
    ("repetitions", "label", "at_least"),
    [
        ([lift(1, "3"), lift(2, "4", outcome="held")], "4", True),
        ([lift(1, "4", outcome="held"), lift(2, "3+", outcome="collapsed")], "4", False),
        ([lift(1, "2+"), lift(2, fault="clipped")], "2+", True),
        ([lift(1, "2+"), lift(2, fault="passive")], "2+", False),
        ([lift(1, fault="hum"), lift(2, "0", step="attempt")], None, False),
        ([lift(1, fault="passive"), lift(2, "0", step="attempt")], "0", False),
        ([lift(1, "3", therapist_grade="3"), lift(2, "5")], "5", False),
        ([lift(1, "4"), lift(2, "4", therapist_grade="3+")], "3+", False),
        ([lift(1, "4", therapist_grade="2", final=True), lift(2, "5", therapist_grade="5")], "2", False),
    ],
)
def test_one_result_from_the_repetitions(repetitions, label, at_least):
    result = conclude(repetitions)
    assert (result.label, result.at_least) == (label, at_least)


@pytest.mark.parametrize(("top_deg", "outcome"), [(64, "held"), (56, None), (20, None)])
def test_a_push_counts_from_two_thirds_of_its_angle(top_deg, outcome):
    b = bedside()
    free = b.lift(90)
    b.person = replace(b.person, reach_deg=top_deg)
    assert grade(b.exam([("active", free), ("resisted", b.push(3.5))]))[1].outcome == outcome


@pytest.mark.parametrize(("range_deg", "label"), [(48, "3"), (42, None)])
def test_a_joint_with_under_half_its_range_gets_only_a_0_or_a_1(range_deg, label):
    lifts = grade(stepped(("passive", range_deg, 0), ("active", range_deg, 0.1)))
    assert (lifts[1].label, conclude(lifts).label) == (label, label)
    tried = conclude([lifts[0], replace(lift(2, "1", step="attempt"), flags=lifts[0].flags)])
    assert tried.label == "1"
