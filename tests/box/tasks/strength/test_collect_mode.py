"""Collect mode hides the box's grade until the therapist has given theirs."""

from dataclasses import replace
from itertools import groupby

import pytest

from helpers.live_patient import last_exam, pick, until_the_dial, ward
from mmtbox import read_exams
from mmtbox.sim.patient import Person
from mmtbox.tasks.strength.screens.pictures import ProposedResult

COLLECT = 'exam.mode = "collect"\npad.enabled = true\nexam.trust_model = true\n'


def film(folder, movements, drive, force, **traits):
    """Every frame, with its time. The motion is always the same, and the sEMG and force are scaled."""
    frames = []
    with ward(folder, 5, settings=COLLECT, **traits) as w:
        tick = w.rig.tick
        w.rig.tick = lambda: (tick(), frames.append((round(w.rig.now_s, 3), w.rig.pixels.tobytes())))
        acts = [w.limb.passive(), *movements(w.limb)]
        w.choose().wait(6)
        for act in acts:
            w.do(replace(act, drive=drive * act.drive, force_n=force * act.force_n)).wait(2)
        assert w.wait(2).rig.box.screen.note == "your grade for the test"
        pick(w, "4", "up").wait(8)
    return frames, last_exam(folder).conclusion.box_label


@pytest.mark.parametrize(
    "movements",
    [
        lambda limb: [limb.resist(hold_s=2)],
        lambda limb: [limb.lift(90), limb.push(3, sink_deg=30), limb.push(3)],
        lambda limb: [limb.still(14), *(act for _, act in limb.attempts(0.5)), limb.still(2)],
    ],
    ids=["break test", "lift and two pushes", "tries"],
)
def test_patients_who_differ_only_in_semg_and_force_get_the_same_screens(tmp_path, movements):
    patients = [(1, 1, {}), (0, 0, {}), (0.5, 0.1, {"tone": 0.9})]
    films, labels = zip(
        *(
            film(tmp_path / str(n), movements, *scales, **traits)
            for n, (*scales, traits) in enumerate(patients)
        ),
        strict=True,
    )
    assert films[0] == films[1] == films[2]
    assert len(list(groupby(pixels for _, pixels in films[0]))) > 8
    assert labels[0] != labels[1]


@pytest.mark.parametrize(
    ("strength", "label"), [(0, "0"), (1, "1"), (2, "2+"), (2.7, "3-"), (3, "3+"), (4, "4"), (5, "5")]
)
@pytest.mark.parametrize("is_break_test", [False, True])
def test_the_box_still_grades_behind_the_screens(tmp_path, strength, label, is_break_test):
    habits = {"active": lambda w: w.limb.resist(hold_s=2)} if is_break_test and strength >= 3 else {}
    habits = habits if strength >= 2 else {"active": lambda w: w.limb.still(0.5)}
    with ward(tmp_path, strength, settings=COLLECT) as w:
        pick(until_the_dial(w.choose(), **habits), "2", "up")
        assert not {"held", "unaided", "result"} & set(w.seen)
    result = last_exam(tmp_path).conclusion
    assert (result.box_label, result.blind_grade, result.label) == (label, "2", "2")


def test_a_lift_that_comes_after_the_tries_still_counts(tmp_path):
    with ward(tmp_path, 3, settings=COLLECT) as w:
        until_the_dial(w.choose(), active=lambda w: w.limb.still(1), attempt=lambda w: w.limb.still(1))
        pick(w.do(w.obey("active")).wait(2), "3", "up")
    assert last_exam(tmp_path).conclusion.box_label == "3"


def test_ok_leads_to_the_grade_and_the_menu_to_the_last_movement(tmp_path):
    with ward(tmp_path, 3, settings=COLLECT) as w:
        pick(w.choose().follow("resisted").wait(3), "Last movement").press("down")
        assert w.rig.box.screen.value == "Helped"
        pick(w.press("ok ok ok"), "2", "up")
    assert last_exam(tmp_path).repetitions[-1].step == "assisted"


def test_the_boxs_result_shows_only_after_the_other_arm(tmp_path):
    with ward(tmp_path, 5, settings=f'{COLLECT}exam.tests = ["shoulder-flexion"]\n') as w:
        pick(until_the_dial(w.choose()), "4", "up")
        assert w.rig.box.screen.advice == "Your grade: 4"
        pick(until_the_dial(w.choose(side="right")), "4", "up")
        assert isinstance(w.rig.box.screen, ProposedResult)
        assert w.rig.result["box_label"] == "5"


def test_the_examiner_is_asked_for_once_in_a_visit(tmp_path):
    with ward(tmp_path, 2, settings='exam.examiners = 3\nexam.tests = ["shoulder-flexion"]\n') as w:
        assert w.wait(2).press().rig.box.screen.note == "examiner"
        pick(w, "2").choose().follow().press()
        before = w.presses
        w.examine(Person(strength=2)).choose(side="right")
        assert w.presses == before + 1
        w.follow().press()
    assert [exam.to_json()["examiner"] for exam in read_exams(tmp_path)] == [2, 2]
