"""The rules on measurements alone. Each expected answer is from docs/grading.md."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.measurements import (
    FREE,
    LIFTED,
    LIMP,
    SHOWN,
    Move,
    Tries,
    exam,
    in_short,
    pose,
    push,
    ratio_model,
)
from mmtbox import conclude
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Mark
from mmtbox.tasks.strength.measurements import StartPose
from mmtbox.tasks.strength.review import review
from mmtbox.tasks.strength.rules.break_test import push_while
from mmtbox.tasks.strength.rules.protocol import contradiction, next_step, open_question, step_when_skipped

pytestmark = pytest.mark.quick

PLACED = Move(rising=0, top_s=2)
THROWN = Move(rising_dps=200, top_s=0.2, at_top=0)
DEAF = Move(no_emg="hum", top_s=1)
ASIDE = Move(aside_deg=80)
YES, NO = (("unaided", 2, word) for word in ("yes", "no"))


def last(*items, **conditions):
    return exam(*items, **conditions).repetitions[-1]


def last_finding(*items):
    return exam(*items).movements[-1]


def cases(*rows):
    return pytest.mark.parametrize(("items", "expected"), rows)


@pytest.mark.parametrize(
    ("move", "expected"),
    [
        (Move(44.9), "2+"),
        (Move(45), "3-"),
        (Move(74.9), "3-"),
        (Move(75), ">3"),
        (Move(top_s=3.4), ">3"),
        (Move(top_s=3.5), ">3 held?"),
        (Move(top_s=3.5, force=0), ">3"),
        (Move(top_s=3.5, part=1), ">3"),
        (Move(60, top_s=3.5), "3-"),
        # Control
        (THROWN, ">3-"),
        (replace(THROWN, at_top=1), ">3"),
        (replace(THROWN, rising_dps=150), "unclear unaided?"),
        (replace(THROWN, top_s=0.5), "unclear unaided?"),
        (Move(falling_dps=220), ">3"),
        (Move(falling_dps=221), ">3-"),
        (Move(rising_dps=160, falling_dps=240), ">3"),
        (Move(rising_dps=160, falling_dps=241), ">3-"),
        (Move(rising_dps=160, falling_dps=240, lowering=0.31), ">3"),
        (Move(rising_dps=160, falling_dps=240, lowering=0.29), ">3-"),
        (Move(rising_dps=160, falling_dps=240, effort=0.16, lowering=0.06), ">3-"),
        (Move(rising_dps=290, falling_dps=300), ">3"),
        (Move(rising_dps=290, falling_dps=301), ">3-"),
        # Activity
        (Move(effort=0), "passive unaided?"),
        (Move(effort=0.14), "unclear unaided?"),
        (Move(effort=0.16), ">3"),
        (Move(effort=0.3, added=0.15), ">3"),
        (Move(effort=0.17, added=0.1), "unclear unaided?"),
        (Move(effort=0.2, added=0.1), ">3"),
        (Move(effort=0.7, added=0.5), "unclear unaided?"),
        (Move(effort=0.8, added=0.5), ">3"),
        (Move(effort=0.2, antagonist=1), "unclear unaided?"),
        (Move(effort=0.3, antagonist=1), ">3"),
        (Move(effort=0.2, antagonist=1.2, rest_mv=(0.005, 0.005, 0.03)), ">3"),
        (Move(at_top=0), "unclear unaided?"),
        (PLACED, "unclear unaided?"),
        (replace(PLACED, top_s=1.5), "unclear unaided?"),
        (replace(PLACED, top_s=1.4), "unclear unaided?"),
        (replace(PLACED, top_deg=75), "unclear unaided?"),
        (replace(PLACED, top_deg=74), "unclear unaided?"),
        (replace(PLACED, no_emg="copied"), "copied unaided?"),
        (Move(effort=0.064), "passive unaided?"),
        (Move(effort=0.066), "unclear unaided?"),
        (Move(late_share=0.5), ">3"),
        (Move(late_share=0.49), "unclear unaided?"),
        (Move(other_test="elbow-flexion"), "other_test"),
        (Move(score_fault="hum"), ">3"),
        # The plane
        (Move(aside_deg=59), ">3"),
        (Move(aside_deg=61), ">2+"),
        (Move(aside_deg=74), ">2+"),
        (Move(aside_deg=76), "wrong_movement"),
        (Move(30, turned_deg=61), "wrong_movement"),
        (Move(from_deg=44), ">3"),
        (Move(from_deg=46), "starts_high unaided?"),
        (Move(70, from_deg=46), "starts_high"),
        # The trunk
        (Move(lean_deg=15), ">3"),
        (Move(lean_deg=16), ">3-"),
        (Move(70, lean_deg=10), "3-"),
        (Move(20, lean_deg=10), "2+"),
        (Move(20, lean_deg=11), "trunk_only"),
        (Move(9), "2+"),
        # Signals
        (Move(80, doubt_deg=(-4, 4)), ">3"),
        (Move(80, doubt_deg=(-6, 0)), "borderline"),
        (Move(60, flags=("no_zero",)), ">3-"),
        (Move(motion_fault="unplugged"), "unplugged"),
        (Move(20, lean_deg=11, no_emg="flat"), "flat"),
        (Move(no_emg="flat"), "flat unaided?"),
        (Move(no_emg="loose_pad"), "loose_pad unaided?"),
        (Move(no_emg="loose_pad", aside_deg=80), "wrong_movement"),
        (Move(no_emg="copied"), "copied unaided?"),
    ],
)
def test_one_free_lift(move, expected):
    assert in_short(last(*SHOWN, move)) == expected


@pytest.mark.parametrize(
    ("move", "reason"),
    [
        (THROWN, "thrown up"),
        (Move(falling_dps=400), "dropped"),
        (Move(rising_dps=200, top_s=0.2, falling_dps=400), "thrown up"),
        (Move(lean_deg=20), "trunk leant"),
        (Move(60), "over half the range"),
        (Move(30), "under half the range"),
    ],
)
def test_its_reason(move, reason):
    assert last(*SHOWN, move).reason == reason


@pytest.mark.parametrize(
    ("move", "flags"),
    [
        (Move(aside_deg=19), {"reference"}),
        (Move(aside_deg=21), {"reference", "drifts"}),
        (Move(turned_deg=105), {"reference"}),
        (Move(turned_deg=107), {"reference", "twist"}),
    ],
)
def test_its_flags(move, flags):
    assert set(last(*SHOWN, move).flags) == flags


@pytest.mark.parametrize(
    ("move", "expected", "flags"),
    [
        (Move(75), ">2", {"reference"}),
        (Move(74), "2-", {"reference"}),
        (Move(falling_dps=400, at_top=0, top_s=5), ">2", {"reference"}),
        (Move(aside_deg=25), ">2", {"reference", "tilted"}),
        (Move(aside_deg=46), "wrong_movement", set()),
        (Move(force=50), ">2", {"reference"}),
        (Move(from_deg=50), "starts_high", set()),
        (PLACED, "unclear unaided?", set()),
    ],
)
def test_with_gravity_eliminated(move, expected, flags):
    moves = [replace(each, is_level=True) for each in (LIMP, move)]
    lift = last("passive", moves[0], "active", moves[1], position="side-lying")
    assert (in_short(lift), set(lift.flags)) == (expected, flags)


@cases(
    (("passive", Move(60, 0), "active", Move(50)), (">3", 60)),
    (("passive", Move(60, 0), "active", Move(70)), (">3", 60)),
    (("passive", Move(60, 0), "active", Move(71)), ("3-", None)),
    (("passive", Move(60, 0), "active", Move(100, 0), Move(50)), ("3-", 100)),
    (("active", Move(60, 0), Move(50)), ("3-", None)),
    (("passive", Move(100, 0.3), "active", Move(50)), ("3-", 100)),
    (("passive", Move(60, 0), "assisted", Move(100, 0, no_emg="sway"), "active", Move(50)), ("3-", 100)),
    (("passive", Move(60, 0), LIMP, ("discard", 2), "active", Move(50)), (">3", 60)),
    (("passive", Move(60, 0), LIMP, ("discard", 2), ("keep", 2), "active", Move(50)), ("3-", 120)),
    (("passive", Move(60, 0), Move(120, 0, motion_fault="unplugged"), "active", Move(50)), (">3", 60)),
    (("passive", Move(60, 0, lean_deg=20), "active", Move(50)), (">3", 60)),
    (("passive", Move(45, 0), "active", Move(45)), (">3", 45)),
    (("passive", Move(44, 0), "active", Move(44)), ("not_testable", 44)),
)
def test_the_available_range(items, expected):
    lift = last(*items)
    assert (in_short(lift), lift.available_range_deg) == expected


@pytest.mark.parametrize(("passive_deg", "is_limited"), [(80.9, True), (81, False)])
def test_a_limited_range_is_said(passive_deg, is_limited):
    result = conclude(exam("passive", Move(passive_deg, 0), "active", Move(80)).repetitions)
    assert ("limited_range" in result.flags, "in 81° of range" in result.reason) == (is_limited, is_limited)


@cases(
    (("passive", Move(120, 0.8), "active", FREE), "passive unaided?"),
    (("passive", Move(120, 0.6), "active", FREE), ">3"),
    (("passive", Move(120, 0.8), "active", FREE, YES), ">3"),
    (("passive", Move(120, 0.8), "active", FREE, NO), "helped"),
    (("passive", Move(120, 0.8), "active", Move(30)), "passive unaided?"),
    (("passive", Move(120, 0.8), "active", "passive", LIMP, "active", FREE), ">3"),
    (("passive", Move(120, 0.8), LIMP, "active", FREE), "passive unaided?"),
    (("passive", Move(120, 0.8), "active", Move(at_top=2)), "unclear unaided?"),
    (("passive", Move(120, 0.8), "resisted", FREE), "passive unaided?"),
    (("passive", FREE), "passive_range unaided?"),
    (("passive", FREE, ("unaided", 1, "yes")), ">3"),
    (("passive", FREE, ("unaided", 1, "no")), "passive_range"),
    (("passive", Move(no_emg="loose_pad")), "passive_range"),
    (("passive", LIMP, Move(90, 0, aside_deg=80)), "position"),
    ((*SHOWN, FREE, ("passive", 2)), "passive_range"),
    ((*SHOWN, FREE, YES, ("assisted", 2)), "helped"),
    (("passive", LIMP, "assisted", FREE), "helped"),
    (("passive", LIMP, "rest", FREE), "unasked unaided?"),
    (("passive", LIMP, "rest", ASIDE), "unasked"),
    (("passive", LIMP, "rest", FREE, YES), ">3"),
    (("passive", LIMP, "rest", FREE, NO), "unasked"),
    ((*SHOWN, PLACED, YES), ">3"),
    ((*SHOWN, replace(PLACED, from_deg=60), YES), ">3"),
    ((*SHOWN, replace(PLACED, top_deg=74), YES), "3-"),
    ((*SHOWN, replace(PLACED, no_emg="copied"), YES), ">3"),
    ((*SHOWN, Move(effort=0), YES), ">3"),
    ((*SHOWN, Move(30, effort=0), YES), "2+"),
    ((*SHOWN, Move(other_test="elbow-flexion"), YES), "other_test"),
    # With no sEMG the box believes its prompt, and one answer serves for lifts that are no better.
    (("passive", LIMP, "rest", DEAF), "unasked unaided?"),
    (("passive", LIMP, ("rest", 0, "start"), DEAF), "unasked"),
    ((*SHOWN, replace(DEAF, top_deg=50), YES, replace(DEAF, top_deg=70)), "3-"),
    ((*SHOWN, replace(DEAF, top_deg=50), YES, DEAF), "hum unaided?"),
    ((*SHOWN, replace(DEAF, falling_dps=400), YES, DEAF), "hum unaided?"),
    ((*SHOWN, replace(DEAF, top_deg=50), YES, ("discard", 2), replace(DEAF, top_deg=50)), "hum unaided?"),
    ((*SHOWN, Move(50, 0.1), YES, Move(50, 0)), "passive unaided?"),
    ((*SHOWN, Move(50, 0), YES, Move(50, 0)), "3-"),
    ((DEAF, ("unaided", 1, "yes"), replace(DEAF, top_deg=50)), "hum unaided?"),
    ((*SHOWN, Move(from_deg=50), YES), ">3"),
    ((*SHOWN, Move(70, from_deg=50), YES), "starts_high"),
    ((*SHOWN, Move(top_s=5), ("held", 2, "not_pushed")), ">3"),
    ((*SHOWN, Move(top_s=5), ("held", 2, "moderate")), "4"),
    ((*SHOWN, Move(force=40)), ">4"),
    ((*SHOWN, Move(force=40), ("active", 2)), ">3"),
    ((*SHOWN, Move(force=9)), ">3"),
    ((*SHOWN, Move(60, part=1), Move(60, part=2)), "not_pushed"),
    ((*SHOWN, Move(60, part=1), Move(60, part=2, motion_fault="unplugged")), "unplugged"),
)
def test_whose_movement_it_was(items, expected):
    assert in_short(last(*items)) == expected


def test_a_push_shows_that_the_passive_step_was_a_working_muscle():
    lifts = exam("passive", Move(120, 0.8), "active", FREE, "resisted", push()).repetitions
    assert [in_short(each) for each in lifts[1:]] == [">3", ">3 held?"]


def test_a_stretch_reflex_stays_the_baseline_whatever_the_push():
    lifts = exam("passive", Move(120, 0.8, at_top=0), "active", FREE, "resisted", push()).repetitions
    assert in_short(lifts[1]) == "passive unaided?"


@cases(
    (("passive", Move(50, 0, aside_deg=80), LIMP, "active", FREE), 90),
    (("passive", Move(100, 0, aside_deg=30), LIMP, "active", Move(60)), 56.3),
    (("passive", Move(60, 0, aside_deg=30), LIMP, "active", Move(60)), 60),
    (("passive", LIMP, "active", Move(aside_deg=50), Move(aside_deg=50), Move(60, aside_deg=50)), 48.1),
    (("active", Move(40, aside_deg=80), FREE, Move(60)), 60),
    (("passive", Move(130, 0, aside_deg=80, motion_fault="unplugged"), LIMP, "active", Move(60)), 60),
    (("passive", Move(120, 0.5), "active", Move(aside_deg=50), Move(aside_deg=50), Move(60)), 60),
    (("passive", Move(50, 0), "active", Move(aside_deg=50), Move(50)), 50),
    ((*SHOWN, Move(flags=("no_zero",)), Move(60)), 60),
    (("passive", Move(130, 0, aside_deg=80, motion_fault="unplugged"), "active", Move(60)), 60),
    (("assisted", ASIDE, "passive", LIMP, "active", Move(60, aside_deg=50)), 48.1),
    (("active", LIMP, Move(aside_deg=50), Move(60, aside_deg=50)), 48.1),
    (("assisted", ASIDE, ASIDE, "active", Move(60)), 60),
    (("passive", Move(130, 0, aside_deg=80), ("discard", 1), LIMP, "active", Move(60)), 60),
    ((*SHOWN, Move(60, heading_deg=70, epoch=1)), 60),
    (
        (*SHOWN, Move(heading_deg=10, epoch=1, motion_fault="unplugged"), Move(60, heading_deg=70, epoch=1)),
        60,
    ),
    ((*SHOWN, Move(80, from_deg=20, flags=("no_zero",))), 60),
)
def test_the_plane_is_the_one_that_the_movements_agree_on(items, expected):
    assert last(*items).reached_deg == expected


@pytest.mark.parametrize(
    ("start", "along_limb", "reached_deg"),
    [
        (StartPose(pose(30), 0), "-z", 100),
        (StartPose(pose(11.9), 0), "-z", 88.1),
        (StartPose(pose(30, heading_deg=40), 0), "-z", 100),
        (StartPose(pose(30), 0, is_confirmed=True), "-z", 70),
        (StartPose(pose(30), 0), "", 70),
    ],
)
def test_zero_is_the_start_position(start, along_limb, reached_deg):
    heading_deg = 40 * (abs(start.pose[1, 0]) > 0.1)
    lift = Move(100, from_deg=30, heading_deg=heading_deg)
    assert last("active", lift, start=start, along_limb=along_limb).reached_deg == reached_deg


def test_with_no_slope_to_go_by_a_passive_movement_that_starts_lower_moves_zero():
    assert last(*SHOWN, FREE, start=StartPose(pose(30), 0)).reached_deg == 90


def test_a_limb_that_lies_level_may_be_swung_round_between_lifts():
    moves = ("passive", Move(180, 0, from_deg=90), "active", Move(170, from_deg=90, heading_deg=70))
    assert last(*moves, position="supine", start=StartPose(pose(90), 0), along_limb="-z").reached_deg == 80


@cases(
    ((push(),), ">3 held?"),
    ((push(top_deg=60),), ">3 held?"),
    ((push(top_deg=59),), "3- held?"),
    ((push(top_deg=59), ("held", 3, "moderate")), "4"),
    ((push(top_deg=20, force=150),), "5"),
    ((push(aside_deg=80, force=150),), "wrong_movement"),
    ((push(rising=0),), ">3 held?"),
    ((Move(effort=0),), "passive held?"),
    ((Move(effort=0), ("held", 3, "light")), "3+"),
    ((THROWN,), ">3-"),
    ((replace(THROWN, force=150),), "5"),
    ((push(motion_fault="unplugged", force=150),), "unplugged"),
    ((push(no_emg="flat"),), ">3 held?"),
    ((push(no_emg="loose_pad"),), ">3 held?"),
    ((push(no_emg="copied"),), ">3 held?"),
    ((push(no_emg="flat", force=150),), "5"),
    ((push(no_emg="flat"), ("held", 3, "light")), "3+"),
    ((push(force=10),), ">3+"),
    ((push(force=60),), ">4 held?"),
    ((push(force=60), ("held", 3, "full")), "5"),
    ((push(force=60), ("held", 3, "light")), "4"),
    ((push(force=60, sink_deg=9),), ">4 held?"),
    ((push(force=60, sink_deg=10),), "4"),
    ((push(force=114, sink_deg=10),), ">4 held?"),
    ((push(force=113, sink_deg=10),), "4"),
    ((push(force=114, sink_deg=10), ("held", 3, "light")), "4"),
    ((push(force=114, sink_deg=10), ("held", 3, "full")), "5"),
    ((push(force=40), ("held", 3, "full")), ">4"),
    ((push(force=5), ("held", 3, "full")), "5"),
    ((push(), ("held", 3, "full"), ("active", 3)), ">3"),
)
def test_a_push_with_no_model(items, expected):
    assert in_short(last(*LIFTED, *items)) == expected


def test_a_push_counts_only_in_an_exam_with_a_full_lift():
    assert in_short(last(*SHOWN, Move(50), "resisted", push(top_deg=65, force=150))) == "3-"
    assert in_short(last("passive", LIMP, "resisted", push(falling_dps=400, force=150))) == "5"


def test_an_elbow_is_pushed_at_90_degrees_of_its_140():
    lifted = ("passive", Move(140, 0), "active", Move(117), "resisted")
    assert [in_short(last(*lifted, push(top_deg=deg), test="elbow-flexion")) for deg in (60, 59)] == [
        ">3 held?",
        "2+ held?",
    ]
    placed = ("passive", Move(140, 0), "active", replace(PLACED, top_deg=75), YES)
    assert last(*placed, test="elbow-flexion").reason == "holds it up"


@pytest.mark.parametrize(
    ("move", "expected"),
    [
        (Move(90, rising=0.39), ["unclear unaided?", ">3"]),  # placed, with some help from the patient
        (Move(90, rising=0.41), ["3-", "3-"]),
        (Move(74, rising=0.39), ["3-", "3-"]),
        (Move(90, no_emg="hum"), ["hum unaided?", ">3-"]),  # It may have been placed.
        (Move(90, no_emg="hum", top_s=1), ["hum unaided?", "3-"]),
    ],
)
def test_an_elbow_that_stays_at_90_degrees_is_a_3_only_if_it_was_placed_there(move, expected):
    shown = ("passive", Move(140, 0), "active", move)
    assert [in_short(last(*shown, *answer, test="elbow-flexion")) for answer in ((), (YES,))] == expected


@pytest.mark.parametrize(
    ("move", "expected", "outcome", "model_label"),
    [
        (push(3.499), ">3", "held", "3"),
        (push(3.5), ">4", "held", "4"),
        (push(4.599), ">4", "held", "4"),
        (push(4.6), "5", "held", "5"),
        (push(4.6, stopped_below_deg=20), ">3 held?", "held", "5"),
        (push(2, sink_deg=20), "3+", "gave_way", "3+"),
        (push(4, sink_deg=45), "4", "gave_way", "4"),
        (push(3.499, sink_deg=46), "3+", "collapsed", "3+"),
        (push(1.09, sink_deg=20), ">3 held?", None, "3"),
        (push(1.11, sink_deg=20), "3+", "gave_way", "3+"),
        # The score contradicts the way that it seemed to end.
        (push(3.501, sink_deg=46), ">3 held?", "collapsed", "3+"),
        (push(4.601, sink_deg=20), ">3 held?", "gave_way", "4"),
        # It rose under load, so the same effort on the way down shows nothing.
        (push(4, rising=4, sink_deg=20), ">3 held?", None, "3"),
        (push(4, rising=3.3, sink_deg=20), ">3 held?", None, "3"),
        (push(4, rising=3.1, sink_deg=20), "4", "gave_way", "4"),
        (push(4, rising=4, sink_deg=20, part=2), "4", "gave_way", "4"),
        (push(1.5, rising=1.29, sink_deg=20), "3+", "gave_way", "3+"),
        (push(1.5, rising=1.31, sink_deg=20), ">3 held?", None, "3"),
        (push(4, rising=4), ">4", "held", "4"),
        # Cleaning could have moved the score across a limit.
        (push(4.0, flags=("artefact",)), ">4", "held", "4"),
        (push(4.3, flags=("artefact",)), ">4", "held", "4"),
        (push(3.8, flags=("artefact",)), ">4", "held", "4"),
        (push(4.4, flags=("artefact",)), ">3 held?", "held", None),
        (push(4.8, flags=("artefact",)), ">3 held?", "held", None),
        (push(4.0, flags=("artefact",), sink_deg=20), ">3 held?", "gave_way", None),
        # With a pad, the model chooses only what force left open.
        (push(4.6, force=60), "5", "held", "5"),
        (push(2, force=60), ">4", "held", "3"),
        (push(4.6, force=40), ">4", "held", "5"),
        (push(4.6, force=9), ">3 held?", None, "3"),
        (push(4.6, force=Fault("unplugged")), ">3 held?", "held", "5"),
        (push(101), ">3 held?", "held", None),
    ],
)
def test_a_push_with_a_proven_model(move, expected, outcome, model_label):
    lift = last(*LIFTED, move, model=ratio_model())
    assert (in_short(lift), lift.outcome, lift.model_label) == (expected, outcome, model_label)


def test_only_trust_lets_an_unproven_model_decide():
    lifts = [
        last(*LIFTED, push(4.6), model=ratio_model(False), trust_model=trusts) for trusts in (False, True)
    ]
    assert [(in_short(each), each.basis, "demo" in each.flags) for each in lifts] == [
        (">3 held?", "scale", True),
        ("5", "model", True),
    ]


def test_a_spoilt_push_that_the_pad_grades_loses_only_its_score():
    lift = last(*LIFTED, push(no_emg="flat", force=150), model=ratio_model())
    assert (lift.label, lift.score, lift.peak_force_n, "no_score" in lift.flags) == ("5", None, 150, True)


def test_a_heavily_cleaned_reference_spoils_a_score_near_a_limit():
    lifted = (*SHOWN, Move(flags=("artefact",)), "resisted")
    assert [in_short(last(*lifted, push(e), model=ratio_model())) for e in (4, 4.5)] == [">4", ">3 held?"]


def test_the_models_features():
    *_, free, pushed = exam(
        *SHOWN,
        Move(60, 4),
        Move(effort=0.5),
        Move(effort=2),
        "resisted",
        push(3, sink_deg=18),
        model=ratio_model(),
    ).repetitions
    assert [pushed.features[name] for name in ("reached_share", "resisted", "sunk_share")] == [1, 1, 0.2]
    assert [free.features[name] for name in ("reached_share", "resisted", "sunk_share")] == [1, 0, 0]
    assert (pushed.score, pushed.compared_with, free.compared_with, free.score) == (3, 3, None, 2)
    # It would have scored 1.5 against the stronger lift, and 6, which is shown as 5, against the weaker.
    assert pushed.score_interval == pytest.approx((1.5 - 0.75, 5), abs=0.15)
    assert last(*SHOWN, Move(60), model=ratio_model()).features["reached_share"] == 0.8


def test_with_no_free_lift_a_push_has_no_reference_and_no_model_decides():
    lift = last("passive", LIMP, "resisted", push(4.6), model=ratio_model())
    assert (in_short(lift), "no_reference" in lift.flags, lift.features["resisted"]) == (">3 held?", True, 0)


@pytest.mark.parametrize(("length_s", "outcome"), [(5.4, "held"), (5.5, None)])
def test_a_limb_that_springs_back_at_once_is_not_pushed_again(length_s, outcome):
    collapse = push(2, sink_deg=80, length_s=length_s)
    assert last(*LIFTED, collapse, push(4.6), model=ratio_model()).outcome == outcome


@cases(
    ((push(), ("held", 3, "full"), push(), ("held", 4, "moderate")), ["4", "4"]),
    ((push(), ("held", 3, "full"), push(), ("held", 4, "moderate"), ("discard", 4)), ["5", "4"]),
    ((push(), ("held", 3, "moderate"), push(), ("held", 4, "full")), ["4", "5"]),
    ((push(), ("held", 3, "full"), push(), ("held", 4, "full")), ["5", "5"]),
    ((push(), ("held", 3, "full"), push(force=40)), ["5", ">4"]),
    ((push(), ("held", 3, "full"), Move(30)), ["5", "2+ held?"]),
    ((push(), ("held", 3, "full"), Move(30), push(), ("held", 5, "light")), ["4", "2+ held?", "3+"]),
    ((push(force=150), push(force=40, sink_deg=20)), ["4", "4"]),
    ((push(force=40, sink_deg=20), push(force=150)), ["4", ">4 held?"]),
    ((push(force=40, sink_deg=20), push(force=150), ("held", 4, "full")), ["4", "5"]),
    ((push(force=40, sink_deg=20), push(force=150), ("held", 4, "moderate")), ["4", "4"]),
)
def test_a_limb_that_gave_way_in_any_push_is_a_5_only_on_a_later_word(items, expected):
    assert [in_short(each) for each in exam(*LIFTED, *items).repetitions[2:]] == expected


@pytest.mark.parametrize(
    ("later", "expected"),
    [(push(4), ">4"), (Move(60), "3-"), (THROWN, ">3-"), (Move(effort=0), "passive unaided?")],
)
def test_with_no_steps_a_later_full_lift_is_taken_as_a_push(later, expected):
    first, second = exam(FREE, later, model=ratio_model()).repetitions
    assert (first.step, second.step, in_short(second)) == ("active", "resisted", expected)
    assert "steps_assumed" in conclude([first, second]).flags


@pytest.mark.parametrize(
    ("tries", "expected"),
    [
        (Tries(), "0"),
        (Tries((1.51, 1.51, 1)), ">1"),
        (Tries((1.49, 1.49, 1.49)), "off_prompt"),
        (Tries((1.19, 1.19, 1)), "off_prompt"),
        (Tries((1.17, 1.17, 1.17)), "0"),
        (Tries((1.49, 1, 1)), "0"),
        (Tries((2, 1, 1)), "off_prompt"),
        (Tries((2, 2, 2), late_s=3.5), ">1"),
        (Tries((2.4, 2.4, 2.4), between=2.4), "0"),
        (Tries((2.6, 2.6, 2.6), between=2.6), "off_prompt"),
        (Tries((2, 2, 2), antagonist=20), "antagonist"),
        (Tries((2, 2, 2), antagonist=2), ">1"),
        (Tries(fault="unplugged"), "unplugged"),
        (Tries(count=0), "too_short"),
        (Tries((1.9,), is_prompted=False), "0"),
        (Tries((2,), is_prompted=False), ">1"),
        (Tries((2,), antagonist=20, is_prompted=False), "antagonist"),
        (Tries(count=1), "too_short"),
        (Tries((2,), count=1), ">1"),
        (Tries(count=2), "0"),
        (Tries(rest_fault="hum"), "hum"),
        (Tries(other_rest_fault="hum"), "0"),
        (Tries(hides="spoilt"), "spoilt"),
        (Tries(mimics="spoilt"), "0"),
        (Tries((2, 2, 2), hides="spoilt", rest_fault="hum"), ">1"),
        (Tries((2, 2, 2), mimics="spoilt"), "spoilt"),
    ],
)
def test_tries(tries, expected):
    found = last("attempt", tries)
    if expected in ("0", ">1"):
        assert (in_short(found), "confirm_by_touch" in found.flags) == (expected, True)
        return
    assert in_short(found) == f"{expected} felt?"
    answered = [last("attempt", tries, ("felt", 0, word)) for word in ("yes", "no")]
    assert [(in_short(each), each.basis, "vouched" in each.flags) for each in answered] == [
        (">1", "scale", True),
        ("0", "scale", True),
    ]


def test_no_answer_makes_a_0_of_a_limb_whose_motion_was_not_seen():
    assert in_short(last("attempt", Tries(motion_fault="stuck"), ("felt", 1, "no"))) == "stuck"


@pytest.mark.parametrize("firing", [1, 2])
def test_with_the_passive_movement_unseen_there_is_no_0_or_1(firing):
    tries = ("attempt", Tries((firing,) * 3))
    assert last("passive", "active", *tries, test="elbow-flexion").withheld == "forearm: no movement seen"
    assert last("passive", "active", Move(effort=0), *tries).label == str(firing - 1)


def test_with_the_passive_movement_unseen_a_short_lift_is_only_a_lower_bound():
    assert [in_short(last(*asked, "active", Move(30))) for asked in ((), ("passive",))] == ["2+", ">2+"]


@pytest.mark.parametrize(("top_deg", "label"), [(-20, "2+"), (4, "2+"), (6, "3-"), (50, "3")])
def test_a_dropped_wrist_is_graded_from_where_it_hangs(top_deg, label):
    moves = ("passive", Move(150, 0, from_deg=40), "active", Move(90 + top_deg, from_deg=40))
    lift = last(*moves, test="wrist-extension", start=StartPose(pose(90), 0), along_limb="-z")
    assert (lift.label, lift.reached_deg) == (label, top_deg)


@pytest.mark.parametrize(("top_deg", "expected"), [(105, "2+"), (115, "3-"), (130, ">3")])
def test_an_elbow_that_stays_bent_is_graded_from_there(top_deg, expected):
    moves = ("passive", Move(140, 0, from_deg=80), "active", Move(top_deg, from_deg=80))
    assert in_short(last(*moves, test="elbow-flexion")) == expected


def test_a_strong_synergy_is_graded_by_how_far_forward_it_went():
    lift = last(*SHOWN, Move(aside_deg=70))
    assert (lift.reached_deg, lift.reason, "synergy" in lift.flags) == (20, "in a strong synergy", True)


@cases(
    (("passive", LIMP), "no grade"),
    ((*SHOWN, Move(30), Move(60)), "3-: over half the range"),
    ((*SHOWN, Move(60), Move(no_emg="flat")), "at least 3-: over half the range"),
    ((*SHOWN, Move(60), ASIDE, Move(effort=0)), "3-: over half the range"),
    ((*SHOWN, Move(effort=0), "attempt", Tries()), "0: no activity"),
    ((*SHOWN, Move(no_emg="flat"), "attempt", Tries()), "no grade"),
    (("attempt", Tries(hides="spoilt"), Tries()), "0: no activity"),
    ((*SHOWN, Move(no_emg="flat"), "attempt", Tries(), ("felt", 3, "no")), "0: nothing felt"),
    (("passive", Move(40, 0), "attempt", Tries((2, 2, 2))), "at least 1: fires, no movement, in 40°"),
    (("passive", Move(40, 0), "active", Move(30), "attempt", Tries((2, 2, 2))), "no grade: not testable"),
    ((*SHOWN, Move(other_test="elbow-flexion"), "attempt", Tries((2, 2, 2))), "no grade: elbow-flexion"),
    ((*SHOWN, Move(60), ("pain", 0, "yes")), "at least 3-"),
    ((*SHOWN, Move(60), ("pain", 0, "yes"), ("pain", 0, "no")), "3-"),
    ((*LIFTED, push(force=30, sink_deg=20), ("pain", 0, "yes")), "at least 4"),
    ((*LIFTED, push(force=150, sink_deg=20)), "at least 4: gave way at 150 N"),
    ((*LIFTED, push()), "at least 3: resistance not given"),
    ((*LIFTED, push(), push(), ("held", 4, "nothing")), "3: held no resistance"),
    ((*LIFTED, push(no_emg="flat"), push(), ("held", 4, "light")), "3+: held light resistance"),
    ((*LIFTED, push(force=30), push(force=40)), "at least 4: held at 40 N"),
    ((*LIFTED, push(force=40), push(force=30)), "at least 4: held at 40 N"),
    ((*LIFTED, push(force=40), push(force=15, sink_deg=20)), "4: held at 40 N"),
    ((*LIFTED, push(force=40), push(force=30, sink_deg=20)), "4: gave way at 30 N"),
    ((*LIFTED, push(force=30, sink_deg=20), push(motion_fault="unplugged")), "at least 4: gave way at 30 N"),
    ((*LIFTED, push(force=150), push(motion_fault="unplugged")), "5: held at 150 N"),
)
def test_the_result(items, expected):
    assert str(conclude(exam(*items).repetitions)).startswith(expected)


@cases(
    (("passive", LIMP), "not_tested"),
    (("passive", Move(motion_fault="unplugged")), "unplugged"),
    ((*SHOWN, Move(effort=0), "passive", LIMP), "passive"),
    ((*SHOWN, Move(no_emg="flat"), Move(effort=0)), "flat"),
    ((*SHOWN, ASIDE, ASIDE, Move(no_emg="flat")), "wrong_movement"),
    (("passive", Move(40, 0), "active", Move(30)), "not_testable"),
)
def test_why_there_is_no_result(items, expected):
    assert conclude(exam(*items).repetitions).fault.code == expected


def test_the_results_force_is_the_highest_that_was_a_push():
    results = [
        conclude(exam(*LIFTED, *(push(force=n) for n in forces)).repetitions)
        for forces in ((9,), (10,), (40, 30))
    ]
    assert [each.peak_force_n for each in results] == [None, 10, 40]


@cases(
    (("passive", LIMP), "active"),
    (("passive", Move(25, 0)), "active"),
    (("passive", Move(24, 0)), "passive"),
    (("passive", Move(24, 0), Move(24, 0)), "active"),
    (("passive", Move(40, 0), "active", Move(30)), "result"),
    ((*SHOWN, Move(other_test="elbow-flexion")), "result"),
    ((*SHOWN, FREE, ("pain", 0, "yes")), "result"),
    (("passive", Move(motion_fault="unplugged")), "passive"),
    (SHOWN, None),
    ((*SHOWN, FREE), "resisted"),
    ((*SHOWN, Move(60)), "active"),
    ((*SHOWN, Move(60), Move(60)), "result"),
    ((*SHOWN, Move(60), Move(60), ("discard", 3)), "active"),
    (("active", Move(60)), "passive"),
    (("passive", Move(60, 0), "active", Move(60)), "resisted"),
    (("passive", Move(60, 0), "active", Move(60), "passive", Move(motion_fault="unplugged")), "resisted"),
    (("passive", Move(60, 0), "active", Move(20)), "active"),
    ((*SHOWN, ASIDE), "passive"),
    ((*SHOWN, Move(effort=0), ASIDE), "passive"),
    ((*SHOWN, Move(effort=0), "attempt", Tries()), "result"),
    ((*SHOWN, Move(no_emg="flat")), "active"),
    ((*SHOWN, Move(no_emg="flat"), Move(no_emg="flat")), "way_out"),
    ((*SHOWN, Move(no_emg="flat"), ("discard", 2), Move(no_emg="flat")), "active"),
    (
        (*SHOWN, Move(no_emg="flat"), Move(no_emg="flat"), ("way_out", 0, "again"), Move(no_emg="flat")),
        "active",
    ),
    ((*SHOWN, Move(effort=0)), "active"),
    ((*SHOWN, Move(effort=0), Move(effort=0)), "attempt"),
    ((*SHOWN, Move(effort=0), Move(30), Move(effort=0)), "active"),
    ((*SHOWN, "attempt", Tries()), "result"),
    ((*SHOWN, "attempt", Move(30)), "active"),
    ((*SHOWN, "assisted", *[FREE] * 1), "active"),
    ((*SHOWN, "assisted", *[FREE] * 4), "attempt"),
    ((*SHOWN, "assisted", *[FREE] * 5), "way_out"),
    (
        (
            *SHOWN,
            "assisted",
            *[FREE] * 3,
            "active",
            Move(part=1),
            "resisted",
            push(part=2),
            ("held", 6, "not_pushed"),
        ),
        "resisted",
    ),
    ((*SHOWN, "assisted", *[FREE] * 4, "active", Move(force=150)), "result"),
    ((*LIFTED, push(force=40)), "resisted"),
    ((*LIFTED, push(force=40), push(force=40)), "result"),
    ((*LIFTED, push(force=40, sink_deg=20)), "result"),
    ((*LIFTED, push(), ("held", 3, "not_pushed")), "resisted"),
    ((*LIFTED, Move(30), Move(30)), "way_out"),
)
def test_what_is_asked_for_next(items, expected):
    assert next_step(exam(*items)) == expected


def test_with_gravity_eliminated_no_push_is_asked_for():
    level = exam("passive", Move(120, 0, is_level=True), "active", Move(is_level=True), position="side-lying")
    assert (next_step(level), step_when_skipped("active", level)) == ("result", "result")


@cases(
    ((*LIFTED, push()), ("held", 3)),
    ((*LIFTED, push(), Move(30)), ("held", 3)),
    ((*LIFTED, Move(30)), ("held", 3)),
    ((*LIFTED, push(force=40, sink_deg=20), Move(30)), None),
    ((*LIFTED, push(), ("pain", 0, "yes")), None),
    ((*SHOWN, DEAF), ("unaided", 2)),
    ((*SHOWN, DEAF, ("pain", 0, "yes")), ("unaided", 2)),
    ((*SHOWN, Move(effort=0)), None),
    ((*SHOWN, Move(effort=0), Move(effort=0)), ("unaided", 3)),
    ((*SHOWN, Move(30), Move(effort=0), Move(effort=0)), None),
    ((*SHOWN, "attempt", Tries()), None),
    ((*SHOWN, "attempt", Tries(fault="hum")), ("felt", 2)),
    ((*SHOWN, Move(30), "attempt", Tries(fault="hum")), None),
    ((*SHOWN, ASIDE, "attempt", Tries()), ("felt", 3)),
    ((*SHOWN, ASIDE, "attempt", Tries(), ("felt", 3, "no")), None),
    ((*LIFTED, push(), ("discard", 3)), None),
    ((*LIFTED, push(), push(force=40)), None),
    ((*LIFTED, push(force=150), push()), None),
    ((*LIFTED, PLACED, ("passive", 3)), None),
    ((*SHOWN, PLACED), ("unaided", 2)),
    ((*SHOWN, replace(PLACED, part=1), "resisted", replace(PLACED, part=2)), ("unaided", 2)),
    ((*SHOWN, PLACED, Move(30)), None),
    (("passive", LIMP, "rest", Move(30)), ("unaided", 2)),
    ((*SHOWN, PLACED, ("discard", 2)), None),
    ((*SHOWN, Move(60), "rest", Move(60)), None),
    ((*SHOWN, Move(60), "rest", FREE), ("unaided", 3)),
)
def test_only_a_question_that_could_change_the_result_is_asked(items, expected):
    assert open_question(exam(*items)) == expected


@cases(
    (SHOWN, ["active", "active", "attempt", "result", "result"]),
    (("passive",), ["active", "active", "way_out", "result", "result"]),
    ((*SHOWN, Move(effort=0)), ["active", "active", "unaided", "result", "result"]),
    ((*SHOWN, Move(60)), ["active", "active", "result", "result", "result"]),
    (LIFTED, ["resisted", "resisted", "resisted", "result", "result"]),
)
def test_where_ok_skips_to(items, expected):
    steps = ("passive", "assisted", "active", "resisted", "attempt")
    assert [step_when_skipped(step, exam(*items)) for step in steps] == expected


@pytest.mark.parametrize(
    ("move", "answer", "query"),
    [
        (push(stopped_below_deg=36), "full", "It sank 36°"),
        (push(stopped_below_deg=9), "full", None),
        (push(stopped_below_deg=36), "moderate", None),
        (push(top_deg=130, stopped_below_deg=40), "full", None),  # It was only lowered to be pushed.
        (push(falling_dps=400), "full", "It sank 90°"),
        (push(force=150, sink_deg=20), "full", "It sank 20°"),
        (push(force=60, stopped_below_deg=36), "full", None),  # The pad shows that it held.
        (push(force=4), "moderate", "The pad felt 4 N"),
        (push(force=1), "full", None),
        (push(force=60), "nothing", "The pad felt 60 N"),
    ],
)
def test_an_answer_that_the_sensors_contradict_is_asked_once_more(move, answer, query):
    once, twice = (exam(*LIFTED, move, *[("held", 3, answer)] * times) for times in (1, 2))
    assert (contradiction(once, 3), open_question(once)) == (query, query and ("held", 3))
    assert open_question(twice) is None


def test_pain_and_how_the_patient_moved_reach_the_result_whoever_grades():
    moves = (
        *SHOWN,
        Move(100, aside_deg=45, flags=("leans",)),
        "resisted",
        push(force=40),
        ("pain", 0, "yes"),
    )
    repetitions = exam(*moves).repetitions
    for reviewed in (repetitions, review(repetitions, [Mark(99, "result", 3, "3")])):
        assert set(conclude(reviewed).flags) == {"pain", "synergy", "drifts", "leans"}


def test_a_lift_with_a_bad_channel_keeps_its_grade_and_says_why_it_has_no_score():
    lifts = exam(*SHOWN, Move(score_fault="hum"), Move(50, 0.1), ("unaided", 3, "yes"), model=ratio_model())
    assert [(each.label, each.score, str(each.score_fault)) for each in lifts.repetitions[1:]] == [
        ("3", None, "middle: mains hum"),
        ("3-", None, "sEMG is unclear"),
    ]


def test_a_slow_limb_that_is_still_rising_at_relax_answers_the_try():
    assert in_short(last("attempt", Move(30, under_way_s=8.5), "rest")) == "2+"


def test_with_no_rest_zero_is_where_the_first_sound_movement_began():
    moves = (
        Move(from_deg=40, motion_fault="unplugged"),
        Move(from_deg=30, flags=("no_zero",)),
        Move(from_deg=10),
    )
    assert last("active", *moves, start=False).reached_deg == 80


def test_a_passive_movement_that_starts_higher_leaves_zero_where_it_was():
    assert last("passive", Move(120, 0, from_deg=20), "active", FREE).reached_deg == 90


def test_with_gravity_eliminated_a_lift_that_is_not_level_is_named_and_a_push_has_no_reference():
    lifts = (
        "passive",
        Move(120, 0, aside_deg=70, is_level=True),
        "active",
        *(Move(deg, is_level=True) for deg in (50, 90)),
    )
    tilted, part, full, pushed = exam(
        *lifts, "resisted", Move(is_level=True), position="side-lying"
    ).repetitions
    assert (tilted.fault.code, part.reason, full.reason) == (
        "not_level",
        "part range, supported",
        "full range, supported",
    )
    assert ("no_reference" in pushed.flags, "no_reference" in last(*LIFTED, push()).flags) == (True, False)


def test_a_limb_that_the_therapist_felt_hold_has_no_guessed_outcome():
    pushes = (push(sink_deg=20), push(), push(sink_deg=20, force=150))
    assert [last(*LIFTED, each, ("held", 3, "full")).outcome for each in pushes] == [None, "held", "gave_way"]


def test_a_model_that_needs_other_muscles_scores_nothing():
    model = ratio_model()
    model.muscles = ("biceps",)
    lifts = exam(*LIFTED, push(), model=model).repetitions[1:]
    assert [(in_short(each), each.score_fault.code) for each in lifts] == [
        (">3", "model"),
        (">3 held?", "model"),
    ]


def test_a_model_gets_only_the_pushes_that_have_what_it_needs():
    model = ratio_model()
    model.features, model.scores = (
        (*model.features, "push_force_n"),
        lambda features, _: ([features["push_force_n"] / 10], False),
    )
    lifts = exam(*LIFTED, push(force=42), push(force=70), push(), model=model).repetitions[1:]
    assert [each.score for each in lifts[:3]] == [0, 4.2, 5]
    assert "demo" in lifts[3].flags
    model.takes_plain_amplitudes = True
    lifts = [last(*SHOWN, Move(flags=flags), model=model) for flags in ((), ("artefact",))]
    assert [(each.label, each.score_fault) for each in lifts] == [("3", None), ("3", Fault("spoilt"))]


@pytest.mark.parametrize(("effort", "expected"), [(0.1, ">3"), (0.08, "unclear unaided?")])
def test_over_a_quiet_floor_a_faint_muscle_must_triple_it(effort, expected):
    assert in_short(last("active", Move(effort=effort, rest_mv=(0.003,) * 3))) == expected


def test_a_push_with_no_effort_has_lost_no_height():
    assert last(*LIFTED, push(1, sink_deg=45), model=ratio_model()).features["sunk_share"] == 0


@pytest.mark.parametrize(("effort", "outcome"), [(3.7, None), (3.8, "gave_way")])
def test_a_push_must_add_to_what_the_way_up_explains(effort, outcome):
    """The free lift took half as much again at the top as on the way up."""
    lifted = (*SHOWN, Move(effort=1.5, rising=1), "resisted")
    assert last(*lifted, push(effort, rising=2, sink_deg=20)).outcome == outcome


def test_a_spoilt_signal_carries_nothing_down():
    assert (
        last_finding(*SHOWN, Move(rising_dps=200, falling_dps=250, no_emg="flat")).lack_of_control
        == "dropped"
    )


def test_where_there_is_no_full_lift_the_first_lesser_one_is_the_reference():
    assert last(*SHOWN, Move(60), Move(50, 4), model=ratio_model()).score == 4


@pytest.mark.parametrize(
    ("resisting", "sunk_deg"),
    [
        ("##########......", 36),
        ("##......##......", 36),  # A pause of six frames does not end it.
        ("##.......##.....", 8),
        ("...........####.", 12),
        ("............####", 0),  # It began under half way, so it was only braking.
    ],
)
def test_only_what_the_limb_lost_under_effort_counts(resisting, sunk_deg):
    push = push_while(np.array([each == "#" for each in resisting]), 90.0 - 4 * np.arange(16))
    assert push.sunk_share == pytest.approx(sunk_deg / 90)


def test_a_grade_0_or_1_is_to_be_confirmed_by_touch():
    assert conclude(exam("attempt", Tries()).repetitions).flags == ("confirm_by_touch",)
