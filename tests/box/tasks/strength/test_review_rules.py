"""The therapist's entries over the box's grades, on measurements alone."""

from dataclasses import replace

import pytest

from helpers.measurements import LIFTED, SHOWN, Move, Tries, exam, in_short, push, ratio_model
from mmtbox import Conclusion, conclude
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Mark
from mmtbox.store.upgrade import upgraded_exam
from mmtbox.tasks.strength.review import brief_of, review, without_unconfirmed_zero

pytestmark = pytest.mark.quick


DEMO = {"model": ratio_model(is_proven=False), "trust_model": True}


def reviewed(*entries, efforts=(4.6, 3.6, 2), **conditions):
    """By default the box gives repetitions 2 to 5 at least 3, 5, at least 4 and at least 3."""
    repetitions = exam(*LIFTED, *map(push, efforts), **DEMO | conditions).repetitions
    return review(repetitions, [Mark(99, *each) for each in entries])


@pytest.mark.parametrize(
    ("entries", "label", "blind"),
    [
        ([], "5", None),
        ([("grade", 3, "3+")], "4", None),
        ([("grade", 3, "4+")], "4+", None),
        ([("blind_grade", 3, "3+")], "4", "3+"),
        ([("grade", 4, "3+")], "3+", None),
        ([("grade", 2, "3"), ("grade", 4, "3+")], "3+", None),
        ([("grade", 2, "2+"), ("grade", 3, "3"), ("grade", 4, "3+")], "3+", None),
        ([("grade", 3, "4-"), ("grade", 4, "3+")], "4-", None),
        ([("result", 3, "3+")], "3+", None),
        ([("grade", 4, "4+"), ("result", 3, "3+")], "3+", None),
        ([("result", 4, "4+"), ("result", 3, "3+")], "3+", None),
        ([("result", 3, "3+"), ("grade", 3, "3-")], "3-", None),
        ([("blind_result", 3, "3+"), ("result", 3, "4-")], "4-", "3+"),
        ([("blind_grade", 4, "4+"), ("blind_result", 3, "3+")], "3+", "3+"),
        ([("blind_grade", 2, "3"), ("blind_grade", 4, "4+"), ("result", 3, "3+")], "3+", "4+"),
        ([("result", 9, "3+"), ("discard", 3)], "4", None),
        ([("discard", 3), ("keep", 3)], "5", None),
        ([("grade", 5, "2"), ("discard", 5)], "5", None),
        ([("result", 3, "4"), ("cancel",)], None, None),
    ],
)
def test_whose_grade_stands(entries, label, blind):
    result = conclude(reviewed(*entries))
    assert (result.label, result.blind_grade) == (label, blind)


def test_a_later_lift_that_only_equals_their_grade_leaves_it_theirs():
    assert str(conclude(reviewed(("grade", 3, "4")))) == "4: the therapist's grade"


def test_their_own_grade_keeps_only_the_marks_of_the_exam():
    lifts = exam(
        "passive", Move(80, 0), "active", Move(80), "resisted", push(3.6, top_deg=80), **DEMO
    ).repetitions
    result = conclude(review(lifts, [Mark(99, "result", 3, "4-")]))
    assert (result.at_least, result.basis, result.box_label, result.flags) == (
        False,
        "therapist",
        "4",
        ("limited_range",),
    )
    assumed = conclude(review(exam(Move()).repetitions, [Mark(99, "result", 1, "2")]))
    assert assumed.flags == ("steps_assumed",)
    by_eye = conclude(review(exam(position="by-eye").repetitions, [Mark(99, "result", 1, "2")]))
    assert (by_eye.reason, by_eye.fault) == ("the therapist's grade, by eye", None)


@pytest.mark.parametrize(("action", "flags"), [("result", ("demo",)), ("blind_result", ())])
def test_a_demo_grade_that_they_gave_blind_is_their_own(action, flags):
    result = conclude(reviewed((action, 3, "5")))
    assert (result.flags, result.basis, result.therapist_grade) == (flags, "model", "5")


def test_only_the_latest_grade_can_be_blind():
    entries = [("blind_grade", 3, "4"), ("grade", 3, "5"), ("grade", 3, "4")]
    assert [reviewed(*entries[:count])[2].therapist_blind for count in (1, 2, 3)] == [True, False, True]


def test_a_lever_is_the_whole_exams():
    assert {each.lever_m for each in reviewed(("lever", 0, "0.3"))} == {0.3}


def test_why_nothing_counts():
    assert [conclude(each).reason for each in ([], reviewed(("cancel",)))] == [
        "nothing was tested",
        "all discarded",
    ]


def test_a_0_waits_for_the_therapists_word():
    tries = exam(*SHOWN, Move(effort=0), "attempt", Tries()).repetitions
    assert [in_short(each) for each in without_unconfirmed_zero(tries)] == [
        "passive_range",
        "passive unaided?",
        "unconfirmed",
    ]
    assert without_unconfirmed_zero(review(tries, [Mark(99, "result", 3, "0")]))[-1].label == "0"


def test_what_the_box_remembers():
    pushes = exam(*LIFTED, push(force=40), push(force=15, sink_deg=20)).repetitions
    best = brief_of(pushes, conclude(pushes))
    assert (best.label, best.at_least, best.force_n) == ("4", False, 40)
    shown = exam(*SHOWN).repetitions
    assert brief_of(shown, conclude(shown)).label is None


def read_as_format(version, repetitions):
    """Stores them with only the keys of that format, and gives the result of reading them."""
    absent = {"basis", "resistance", "blind_grade"}
    absent |= {"step", "at_least", "reason"} if version == 1 else set()
    stored = [{key: v for key, v in each.to_json().items() if key not in absent} for each in repetitions]
    facts = {"box": "0" * 12, "patient": 1, "simulated": True, "software": "0.1.0", "settings": {"exam": {}}}
    facts, upgraded = upgraded_exam(version, facts, stored)
    return Conclusion.from_json(facts["result"], upgraded)


def test_a_push_of_the_second_release_goes_with_its_reference():
    passive, free, held, collapsed = exam(*LIFTED, push(4.6), push(2, sink_deg=80), **DEMO).repetitions
    for struck in (replace(free, discarded=True), free.as_step("assisted")):
        assert str(read_as_format(2, [passive, struck, held])).startswith("at least 3")
        assert read_as_format(2, [passive, struck, collapsed]).fault == Fault("passive")


def test_between_equal_grades_the_second_release_took_the_higher_lift():
    lifts = exam(*LIFTED, push(2, top_deg=85), **DEMO).repetitions
    assert (conclude(lifts).repetition.number, read_as_format(2, lifts).repetition.number) == (3, 2)


def test_a_blind_grade_of_the_first_release_is_kept():
    assert read_as_format(1, reviewed(("blind_grade", 3, "3+"))).blind_grade == "3+"


@pytest.mark.parametrize(
    ("label", "at_least", "basis"),
    [
        *((label, False, "scale") for label in ("2-", "2+", "3-")),
        *((label, True, "scale") for label in ("1", "2", "3")),
        ("4", True, "model"),
        ("5", False, "model"),
    ],
)
def test_a_grade_of_the_first_release(label, at_least, basis):
    (lift,) = exam("active", Move()).repetitions
    result = read_as_format(1, [replace(lift, label=label)])
    assert (result.at_least, result.basis, result.reason) == (at_least, basis, "steps were not recorded")
    assert result.flags == ("steps_assumed",)


@pytest.mark.parametrize(("later_deg", "label"), [(70, "3"), (71, "2+"), (None, "2+")])
def test_a_grade_of_the_second_release_goes_if_its_range_turned_out_too_short(later_deg, label):
    _, full, low = exam("passive", Move(60, 0), "active", Move(60), Move(20), **DEMO).repetitions
    low = replace(low, available_range_deg=later_deg, flags=())
    assert read_as_format(2, [full, low]).label == label
