"""Who a number stands for: on the box, on the laptop, and after they have met."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date

import msgspec
import pytest

from helpers.boxes_and_laptops import Box, take
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import read_exam
from mmtbox.app.calendar import Today
from mmtbox.app.patients import WhichPerson
from mmtbox.core.live_exam import Subject
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.store.exam_folder import decode_note
from mmtbox.tasks.strength.screens.summary_dialog import other_sides_push

PUSHED = {"peak_force_n": 70.0}


def test_a_number_keeps_its_person_and_a_new_number_gets_another(box):
    names = [box.take(number, "4") for number in (7, 8, 7)]
    first, second, third = (read_exam(box.folder / "exams" / str(name)).patient_id for name in names)
    assert (first == third != second, box.holder(7).exam_count, box.holder(9)) == (True, 2, None)


def test_simulated_and_real_patients_are_never_the_same_person(box):
    box.take(7, "4")
    assert Box(box.folder, simulated=True).holder(7) is None


@pytest.mark.parametrize(
    ("day", "pi", "asks"),
    [(29, "a", False), (30, "a", True), (-3, "a", False), (-30, "a", True), (0, "b", True)],
)
def test_the_box_asks_after_30_days_and_in_another_pi(box, day, pi, asks):
    box.take(7, "4")
    holder = Box(box.folder, pi).holder(7, day)
    assert (holder.is_in_doubt, holder.last_seen.day) == (asks, date(2026, 3, 2))


def test_a_pi_is_known_by_its_serial_number(tmp_path):
    (path := tmp_path / "sys/firmware/devicetree/base/serial-number").parent.mkdir(parents=True)
    ids = [
        path.write_text(serial) and RaspberryPi(tmp_path).pi_id() for serial in ("10a\0", "10b\0", "10a\0")
    ]
    assert ids[0] == ids[2] != ids[1]


@pytest.mark.parametrize(("presses", "people"), [("ok", 2), ("down ok", 1), ("up up ok", 2)])
def test_the_question_on_the_screen_decides_whose_the_exam_is(tmp_path, presses, people):
    Box(tmp_path, "bench", simulated=True).take(1, "5")
    with rig(tmp_path, lifts((90, 1))) as r:
        r.press("ok")
        r.wait(0.2)
        assert (type(r.box.screen), r.box.screen.last_seen.day) == (WhichPerson, date(2026, 3, 2))
        r.press(presses)
        r.therapist.examine()
        assert (r.box.screen.previous is None) == (people == 2)
        r.press("down ok")
        r.wait(0.2)
        assert r.box.screen.value in ("Left", "Right")  # It does not ask again.
    assert len({exam.patient_id for exam in r.exams()}) == people


def test_a_new_patient_under_a_forgotten_number_is_kept_whatever_the_clock_says(box, laptop):
    box.take(7, "5", day=-3, source="hand")
    laptop("pull", box), laptop("forget", 7), laptop("pull", box)
    assert box.holder(7) is None
    name = box.take(7, "2", day=-3, source="hand")
    laptop("pull", box)
    assert (laptop.grades(), (box.folder / "exams" / str(name)).exists()) == ({"7": ["2"]}, True)


def test_a_cloned_card_needs_no_remedy(box, laptop, tmp_path):
    box.take(1, "5")
    clone = Box(shutil.copytree(box.folder, tmp_path / "clone"), "b")
    box.take(7, "1"), clone.take(7, "5")
    assert "identity" not in laptop("pull", box, clone)
    one, other = (label for label in laptop.grades() if label != "1")
    assert len({row["person"] for row in laptop.exported()}) == 3
    assert "may be 2 people" in laptop("forget", 7, status=2)
    page = laptop.summary(one)
    assert "1 exam," in page and "Another patient also has the number 7" in page
    expected = laptop.grades()[other]
    laptop("forget", one), laptop("pull", box, clone)
    assert laptop.grades() == {"1": ["5"], "7": expected}
    assert len(list(tmp_path.glob("*/exams/*-p7-*"))) == 1


def test_a_card_that_has_lost_its_identity_keeps_its_patients(box, laptop):
    name = box.take(7, "2")
    laptop("pull", box)
    old = box.id
    box.take(7, "3")
    (box.folder / "box-id").unlink()
    box.take(7, "4"), box.take(8, "3")
    laptop("pull", box)
    laptop.correct(name, "--patient", f"{box.id}-7")
    assert (laptop.grades()["7"], "3 exams" in laptop.summary(f"{old}-7")) == (["2", "3", "4"], True)
    laptop("forget", f"{old}-7"), laptop("pull", box)
    assert (laptop.grades(), list(box.folder.parent.rglob("*-p7-*"))) == ({"8": ["3"]}, [])


def test_a_plain_number_works_wherever_it_fits_one_person(box, laptop, tmp_path):
    other = Box(tmp_path / "other")
    box.take(7, "2"), (name := other.take(7, "5")), other.take(8, "4")
    laptop("pull", box, other)
    assert "Left 4 " in laptop.summary(8) and "Left 2 " in laptop.summary(f"{box.id[:5]}-007")
    assert box.id in laptop("report", "--patient", 7, status=2)
    assert "is not a patient" in laptop("report", "--patient", "seven", status=2)
    assert "no boxes match" in laptop.correct(name, "--patient", "000-9", status=2)
    assert "no exam of patient" in laptop.correct(name, "--patient", "9-kkkk", status=2)
    laptop.correct(name, "--patient", f"{box.id}-7")
    assert laptop.grades() == {"7": ["2", "5"], "8": ["4"]} or laptop.grades() == {
        "7": ["5", "2"],
        "8": ["4"],
    }


def test_a_second_laptop_learns_of_an_erasure_through_the_box(box, laptop, other_laptop):
    box.take(7, "5")
    laptop("pull", box), other_laptop("pull", box)
    laptop("forget", 7), laptop("pull", box)
    box.take(7, "1")
    other_laptop("pull", box)
    assert other_laptop.grades() == {"7": ["1"]}


def test_a_second_laptop_learns_what_was_cleared_without_it(box, laptop, other_laptop):
    box.take(8, "2")
    other_laptop("pull", box)
    name = box.take(8, "4", day=1)
    laptop("pull", box), laptop("clear", box)
    assert "has cleared 1 exam that this archive lacks" in other_laptop("pull", box)
    assert f"on 2026-03-03 (exam {name.short_id}) is missing" in other_laptop.summary(8)
    assert [each["label"] for each in other_laptop.listed()["missing"]] == ["4"]
    laptop.carry_to(other_laptop)
    assert "Left 4 " in other_laptop.summary(8) and "missing" not in other_laptop.summary(8)


def test_a_copy_that_lacks_the_end_of_a_cleared_exam_is_missing(box, laptop, other_laptop):
    name = box.take(8, "2", finished=False)
    other_laptop("pull", box)
    with closing(sqlite3.connect(box.folder / "exams" / str(name))) as db, db:
        db.execute("INSERT INTO marks VALUES (1, 4, 'end', 0, '')")
    laptop("pull", box), laptop("clear", box), other_laptop("pull", box)
    assert len(other_laptop.listed()["missing"]) == 1
    assert "1 restored" in laptop.carry_to(other_laptop)
    assert other_laptop.listed()["missing"] == []


@pytest.mark.parametrize("clears", ["never", "first", "afterwards"])
def test_the_box_shows_exams_as_corrected(box, laptop, clears):
    graded, turned, moved = box.take(7, "5"), box.take(7, "4"), box.take(7, "3")
    laptop("pull", box)
    if clears == "first":
        laptop("clear", box)
    (
        laptop.correct(graded, "--result", "2+"),
        laptop.correct(turned, "--side", "right"),
        laptop.correct(moved, "--patient", 9),
    )
    with box.running() as card:
        assert card.holder(7).exam_count == 3
        laptop("clear" if clears == "afterwards" else "pull", box)
        assert (card.holder(7).exam_count, card.highest_patient()) == (2, 9)
    assert (box.earlier(7), box.earlier(7, "right"), box.earlier(9)) == (["2+"], ["4"], ["3"])
    box.take(9, "4")
    laptop("pull", box)
    assert laptop.grades() == {"7": ["2+", "4"], "9": ["3", "4"]}


def test_a_box_that_cannot_work_out_a_correction_shows_no_older_grade_in_its_place(box, laptop):
    box.take(7, "5"), (name := box.take(7, "4"))
    laptop("pull", box), laptop("clear", box), laptop.correct(name, "--result", "2")
    shutil.copy(laptop.entries()[0], box.folder / "entries")
    assert box.earlier(7) == []


def test_a_box_gets_no_entries_on_another_boxs_patients(box, laptop, tmp_path):
    other = Box(tmp_path / "other")
    ours, theirs = box.take(7, "4"), other.take(8, "4")
    laptop("pull", box, other)
    laptop.correct(ours, "--note", "ours"), laptop.correct(theirs, "--note", "theirs", "--ends-admission")
    laptop("pull", box, other)
    assert [json.loads(path.read_text())["entry"]["text"] for path in (box.folder / "entries").iterdir()] == [
        "ours"
    ]


def test_an_exam_that_is_moved_to_an_earlier_holder_does_not_give_them_the_number_back(box, laptop):
    box.take(7, "5"), box.take(7, "1", day=40, is_new=True), (slip := box.take(9, "5", day=40))
    laptop("pull", box)
    laptop.correct(
        slip,
        "--patient",
        next(label for label, grades in laptop.grades().items() if grades == ["5"] and label != "9"),
    )
    laptop("pull", box)
    assert box.earlier(7, day=40) == ["1"]


def test_two_records_of_one_person_are_joined_and_parted_again(box, laptop):
    box.take(7, "2"), box.take(8, "3"), box.take(9, "4")
    laptop("pull", box)
    assert "two different patients" in laptop("patients", "--join", 7, 7, status=2)
    laptop("patients", "--join", 7, 8), laptop("patients", "--join", 9, 8), laptop("pull", box)
    assert (laptop.grades(), box.earlier(7)) == ({"8": ["2", "3", "4"]}, ["4", "3", "2"])
    laptop("patients", "--part", 8), laptop("pull", box)
    assert (laptop.grades(), box.earlier(7)) == ({"7": ["2"], "8": ["3"], "9": ["4"]}, ["2"])


def other_arm(box, day=0):
    with box.running(day) as card:
        found = other_sides_push(card, Subject(7, "left"))
        return found and found.brief.force_n


def test_the_other_arms_force_counts_for_14_days(box):
    box.take(7, "5", side="right", findings=PUSHED)
    assert [other_arm(box, day) for day in (14, 15, -15)] == [70, None, None]


def test_the_other_arm_is_never_that_of_an_exam_that_was_moved(box, laptop):
    box.take(7, "4"), (slip := box.take(7, "5", side="right", findings=PUSHED))
    laptop("pull", box), laptop.correct(slip, "--patient", 8), laptop("pull", box), laptop("clear", box)
    assert other_arm(box) is None


def test_the_other_arm_is_never_that_of_an_earlier_admission(box, laptop):
    last = box.take(7, "5", side="right", findings=PUSHED)
    laptop("pull", box), laptop.correct(last, "--ends-admission"), laptop("pull", box), laptop("clear", box)
    assert (other_arm(box), box.holder(7).is_in_doubt) == (None, True)
    box.take(7, "4")
    assert (box.earlier(7), box.holder(7).is_in_doubt) == (["4"], False)
    laptop.correct(last, "--no-ends-admission"), laptop("pull", box)
    assert other_arm(box) == 70


def test_unfinished_and_other_tests_are_not_the_last_exam(box):
    with box.running() as card:
        take(card, 7, "4"), take(card, 7, "2+", finished=False), take(card, 7, "5", test="elbow-flexion")
        assert [each.brief.label for each in card.earlier_exams(Subject(7, "left"))] == ["4"]


def test_a_date_by_hand_never_turns_over_by_itself_and_is_asked_for_again(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.sim.bench.Bench.date_source", lambda self: None)
    with rig(tmp_path, lifts((90, 1))) as r:
        r.press("ok")
        entered = r.box.card.now().day
        for hours, days_on in ((7.9, None), (4.2, 0), (24, 1)):
            stored = r.box._calendar._entered
            r.box._calendar._entered = msgspec.structs.replace(
                stored, monotonic_s=stored.monotonic_s - hours * 3600
            )
            assert r.box.card.now().day == entered
            r.wait(0.5)
            assert (
                (r.box.screen.day - entered).days == days_on
                if days_on is not None
                else not isinstance(r.box.screen, Today)
            )


@pytest.mark.parametrize("content", ["", "another exam's", "a later format's", '{"format_version": 2}'])
def test_a_cleared_exam_whose_note_cannot_be_read_keeps_its_name_until_a_laptop_fills_it_in(
    box, laptop, content
):
    name, other = box.take(7, "4"), box.take(8, "2")
    laptop("pull", box), laptop("clear", box)
    note, others = (box.folder / "cleared" / str(each) for each in (name, other))
    assert note.stat().st_mode & 0o060 == 0o060  # The box and the user who fetches share only a group.
    later = note.read_text().replace('"format_version":2', '"format_version":3')
    note.write_text({"another exam's": others.read_text(), "a later format's": later}.get(content, content))
    listing = decode_note(note.read_bytes(), name, box.id)
    assert (listing.name, listing.box, listing.condition, listing.brief) == (name, box.id, "missing", None)
    shutil.rmtree(laptop.folder / "boxes" / box.id / "cleared")
    laptop("pull", box)
    assert box.earlier(7) == ["4"]
