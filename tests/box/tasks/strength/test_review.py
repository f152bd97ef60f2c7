"""The therapist's entries are kept, and the card, replay and the laptop agree on the result."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from helpers.cards import exam_files
from helpers.live_patient import TRUSTING, last_exam, pick, until_repetition, until_the_dial, ward
from helpers.measurements import lift
from mmtbox import __version__, conclude, grade, read_exam, read_recording
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.patient import Person
from mmtbox.store.upgrade import without_lost_references
from mmtbox.tasks.strength.marks import matching_numbers
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens.pictures import Grade
from mmtbox.ui.screens import Choice
from mmtlab.archive.archive import Archive

COLLECT = f'{TRUSTING}exam.mode = "collect"\n'


def cut_the_power(folder, name="cut"):
    """The card as it is at this moment."""
    return shutil.copytree(folder, folder.with_name(name))


def on_the_laptop(folder):
    archive = Archive(folder)
    return list(archive.open_each(archive.select()))[-1].exam


def the_boxs_part(repetitions):
    theirs = {"therapist_grade": None, "therapist_blind": None, "blind_grade": None, "final": False}
    theirs["therapist_exact"] = False
    return [replace(each, **theirs) for each in repetitions]


def pushed(people, effort, number, **how):
    return until_repetition(people.do(people.limb.push(effort, **how)), number)


def test_a_changed_grade_overrules_the_boxs_and_is_not_overwritten(tmp_path):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        pushed(w.choose().follow("resisted"), 3.5, 3)
        pick(w, "3+", "up").until("result")
        pick(pick(w, "Test more"), "Resisted", "")
        pushed(w, 2.2, 4, sink_deg=25).until("result")
        assert (w.rig.result["label"], w.rig.result["reason"]) == ("4", "gave way")
        w.press()
    assert [each.therapist_grade for each in last_exam(tmp_path).repetitions] == [None, None, "3+", "4"]


@pytest.mark.parametrize("change", ["Helped", "Not pushed"])
@pytest.mark.parametrize("earlier", ["Discard", "4-"])
def test_a_changed_step_wipes_nothing(tmp_path, earlier, change):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        pushed(w.choose().follow("resisted"), 3.5, 3)
        pick(pick(w, earlier, "down" if earlier == "Discard" else "up"), change)
    push = last_exam(tmp_path).repetitions[2]
    assert push.step == {"Helped": "assisted", "Not pushed": "active"}[change]
    assert (push.discarded, push.therapist_grade) == ((True, None) if earlier == "Discard" else (False, "4-"))


def test_a_grade_overrules_the_boxs_earlier_ones_even_when_a_later_lift_overtakes_it():
    result = conclude([lift(1, "5", therapist_grade="3+"), lift(2, "4", reason="later")])
    assert (result.label, result.reason, result.box_label, result.therapist_grade) == (
        "4",
        "later",
        "5",
        None,
    )


def test_no_later_grade_erases_the_blind_one(tmp_path, lab):
    with ward(tmp_path, 5, settings=COLLECT) as w:
        for side in ("left", "right"):
            pick(until_the_dial(w.choose(side=side)), "3+", "up")
        pick(w, "4", "up")
    exam = last_exam(tmp_path)
    assert (exam.conclusion.label, exam.conclusion.blind_grade) == ("4", "3+")
    assert lab("correct", exam.id[:8], "--archive", tmp_path, "--result", "4+")[0] == 0
    push = on_the_laptop(tmp_path).repetitions[2]
    assert (push.therapist_grade, push.therapist_blind, push.blind_grade) == ("4+", False, "3+")
    entered = [(each["action"], each["value"]) for each in on_the_laptop(tmp_path).to_json()["marks"]]
    assert entered[-3:] == [("blind_result", "3+"), ("result", "4"), ("result", "4+")]


@pytest.mark.parametrize("ending", ["power cut", "No opinion", "OK"])
def test_a_0_is_a_grade_only_once_it_is_confirmed(tmp_path, lab, ending):
    folder = tmp_path / "card"
    with ward(folder, 0) as w:
        assert w.choose().follow().rig.result["label"] == "0"
        if ending == "power cut":
            folder = cut_the_power(folder)
        else:
            pick(w, ending) if ending == "No opinion" else w.press()
    exam, label = last_exam(folder), "0" if ending == "OK" else None
    assert (exam.conclusion.label, exam.repetitions[-1].label, conclude(grade(exam)).label) == (label,) * 3
    assert (
        lab("report", "--summary", "--patient", 1, "--archive", folder, "--out", tmp_path / "report")[0] == 0
    )
    (summary,) = (tmp_path / "report").glob("*-1-*.html")
    words = "is unfinished" if ending == "power cut" else "0 was not confirmed"
    assert (words in summary.read_text()) == (label is None)


def test_a_look_at_the_last_result_does_not_change_the_chosen_step(tmp_path):
    with ward(tmp_path) as w:
        pick(w.choose().follow("resisted"), "Assisted")
        assert pick(w, "Last movement").wait(4).rig.asks == "assisted"


def test_a_placed_arm_that_collapsed_has_no_grade_once_its_free_lift_was_helped(tmp_path, lab):
    with ward(tmp_path, 3, settings=TRUSTING) as w:
        pushed(w.choose().follow("resisted"), 1.6, 3, sink_deg=90, placed=True).until("result")
        assert w.rig.result["label"] == "3+"
        pick(w, "No opinion")
    exam = last_exam(tmp_path)
    lab("correct", exam.id[:8], "--archive", tmp_path, "--repetition", 2, "--step", "assisted")
    passive, free, push = exam.repetitions
    assert on_the_laptop(tmp_path).conclusion.label is None
    assert conclude(without_lost_references([passive, free.as_step("assisted"), push])).label is None


def test_a_passive_movement_that_is_discarded_on_the_laptop_sets_no_range(tmp_path, lab):
    with ward(tmp_path, passive_deg=60, reach_deg=55) as w:
        until_repetition(w.choose().follow("active").do(w.limb.lift(55)), 2)
        pick(pick(w.wait(3), "Finish").until("result"), "No opinion")
    exam = last_exam(tmp_path)
    lab("correct", exam.id[:8], "--archive", tmp_path, "--repetition", 1, "--discard")
    result = on_the_laptop(tmp_path).conclusion
    assert (exam.conclusion.label, result.label, result.available_range_deg) == ("3", "3-", None)


def test_the_wider_of_two_passive_movements_is_discarded_on_the_box(tmp_path):
    with ward(tmp_path, passive_deg=60, reach_deg=55) as w:
        w.choose().follow("active")
        until_repetition(pick(w, "Passive").do(w.limb.lift(120, 0)), 2)
        pick(w, "Discard")
        until_repetition(pick(w.press(), "Active").do(w.limb.lift(55)), 3)
    result = last_exam(tmp_path).conclusion
    assert (result.label, result.available_range_deg) == ("3", pytest.approx(60, abs=2))


@pytest.mark.parametrize(("undoing", "label"), [("Discard", "3"), ("Cancel exam", None)])
def test_replay_knows_what_was_discarded_or_cancelled(tmp_path, lab, undoing, label):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        pushed(w.choose().follow("resisted"), 3.5, 3)
        pick(w if undoing == "Discard" else w.until("result"), undoing)
    exam = last_exam(tmp_path)
    lab("export", "--archive", tmp_path, "--format", "recordings", "--out", tmp_path / "out")
    exported = grade(read_recording(next((tmp_path / "out").glob("*/*"))), settings=exam.settings)
    assert [conclude(each).label for each in (exam.repetitions, grade(exam), exported)] == [label] * 3


@pytest.mark.parametrize(
    ("test", "muscles", "expected"),
    [
        ("shoulder-flexion", ("anterior", "middle", "posterior"), 0.5),
        ("elbow-flexion", ("triceps", "brachioradialis", "biceps"), 0.5),
        ("shoulder-abduction", ("anterior", "middle", "posterior"), None),
    ],
)
def test_co_contraction_goes_by_the_tests_roles(test, muscles, expected):
    limb = Bedside(Person(strength=4, noise_mv=0.001, variation=0), np.random.default_rng(0))
    recording = limb.exam([("active", limb.lift(90))], muscles)
    values = recording.streams["emg"][0].values
    prime_mover = 0 if test == "shoulder-flexion" else 2
    values[:, prime_mover] *= values[:, 0].std() / values[:, prime_mover].std()
    values[:, 2 - prime_mover] *= values[:, prime_mover].std() / values[:, 2 - prime_mover].std() / 3
    (found,) = grade(recording, test=test)
    assert found.co_contraction == (expected and pytest.approx(2 * 1 / (3 + 1), abs=0.03))


def test_a_stored_result_stays_as_it_was_given_and_names_its_version(tmp_path):
    with ward(tmp_path, 2) as w:
        w.choose().follow().press()
    (path,) = exam_files(tmp_path)
    stored = read_exam(path).to_json()
    assert (stored["software"], stored["result"]["software"], stored["format_version"]) == (
        *[__version__] * 2,
        4,
    )
    by_other_rules = stored["result"] | {"reason": "by other rules", "software": "0.1.9", "new key": 1}
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE exam SET value = ? WHERE key = 'result'", (json.dumps(by_other_rules),))
    assert on_the_laptop(tmp_path).to_json()["result"] == by_other_rules


def test_with_damaged_samples_a_correction_still_counts(tmp_path, lab):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        pick(w.choose().follow(), "No opinion")
    with closing(sqlite3.connect(*exam_files(tmp_path))) as db, db:
        db.execute("UPDATE blocks SET samples = x'00'")
    correct = ("correct", last_exam(tmp_path).id[:8], "--archive", tmp_path)
    _, _, messages = lab(*correct, "--repetition", 3, "--step", "assisted")
    assert ("only the corrected repetitions have changed" in messages, "now at least 3" in messages) == (
        True,
        True,
    )


def test_marks_follow_their_movements_when_other_settings_find_fewer(tmp_path):
    with ward(tmp_path, 5, settings=TRUSTING) as w:
        w.choose().until("passive").do(w.limb.lift(18, 0)).follow("resisted")
        pick(pushed(w, 3.5, 4), "Discard")
    exam = last_exam(tmp_path)
    coarser = replace(exam.settings, exam=replace(exam.settings.exam, min_range_deg=30))
    assert [each.discarded for each in grade(exam, settings=coarser)] == [False, False, True]


def test_a_repetition_is_matched_with_the_one_that_it_overlaps_most():
    stored = [replace(lift(n), start_s=start_s, end_s=start_s + 4) for n, start_s in enumerate((0, 5, 20), 1)]
    fresh = [replace(lift(1), start_s=0, end_s=6), replace(lift(2), start_s=6, end_s=9)]
    assert matching_numbers(stored, fresh) == {1: 1, 2: 2}


class Notebook:
    """What the therapist has entered, going by the screen alone."""

    def __init__(self):
        self.entries, self.number = [], None

    def before_ok(self, screen):
        if not isinstance(screen, Choice):
            return
        if screen.value in GRADE_LABELS:
            self.entries.append(
                (self.number if screen.note.endswith("this lift") else "result", screen.value)
            )
        elif screen.value in ("Helped", "Not pushed", "Discard", "Cancel exam"):
            self.entries.append((self.number, screen.value))

    def check(self, exam):
        words = {"assisted": "Helped", "active": "Not pushed", "discard": "Discard", "cancel": "Cancel exam"}
        stored = iter(
            m.value or words.get(m.action) for m in exam.marks if m.repetition or m.action == "cancel"
        )
        assert all(word in stored for _, word in self.entries)  # in this order
        if any(word == "Cancel exam" for _, word in self.entries):
            assert exam.conclusion.label is None
            return
        grades = {number: word for number, word in self.entries if word in GRADE_LABELS}
        assert grades.pop("result", exam.conclusion.label) == exam.conclusion.label
        for each in exam.repetitions:
            said = [word for number, word in self.entries if number == each.number]
            assert each.final or each.therapist_grade == grades.get(each.number)
            fates = [word for word in said if word == "Discard" or word in GRADE_LABELS]
            assert each.final or each.discarded == (fates[-1:] == ["Discard"])
            steps = [word for word in said if word in ("Helped", "Not pushed")]
            assert not steps or words[each.step] == steps[-1]


@pytest.mark.parametrize("seed", range(12))
def test_random_presses_and_power_cuts_lose_nothing(tmp_path, seed):
    rng, notebook, folder, cuts = np.random.default_rng(seed), Notebook(), tmp_path / "card", []
    settings = (TRUSTING, COLLECT, "", "pad.enabled = true")[seed % 4]
    with ward(folder, (5, 4, 3, 2, 0)[seed % 5], seed, settings=settings) as w:
        w.choose().until("passive")
        for turn in range(90):
            screen, asks = w.rig.box.screen, w.rig.asks
            notebook.number = screen.repetition.number if isinstance(screen, Grade) else notebook.number
            if asks == "choose":
                break
            if asks in ("passive", "active", "resisted", "attempt", "assisted") and rng.random() < 0.8:
                w.do(w.obey(asks)).wait(0.8)
            elif (button := rng.choice(["up", "down", "ok"], p=[0.4, 0.35, 0.25])) == "ok":
                notebook.before_ok(screen)
                w.press()
            else:
                w.press(button)
            if rng.random() < 0.06:
                cuts.append(cut_the_power(folder, f"cut-{turn}"))
                notebook.check(last_exam(cuts[-1]))
    notebook.check(last_exam(folder))
    for card in (*cuts[-2:], folder):
        stored = last_exam(card)
        assert the_boxs_part(stored.repetitions) == grade(stored)
        assert stored.conclusion == on_the_laptop(card).conclusion == conclude(stored.repetitions)
        assert stored.conclusion.box_label == conclude(grade(stored)).box_label
