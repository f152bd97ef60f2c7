"""The page to sign: which exam is the grade, and what it says of the others."""

import hashlib
import json
import shutil

import pytest

from helpers.boxes_and_laptops import FIRST_DAY, take
from helpers.measurements import Move, exam
from helpers.pages import history_of
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import conclude, read_exam
from mmtbox.core.dates import Moment
from mmtbox.core.streams import Mark
from mmtbox.tasks.strength.review import review
from mmtlab.archive.archive import Archive
from mmtlab.reporting.history import record_text

HOUR = 1 / 24
AT_LEAST = {"at_least": True, "reason": "full range"}


def text_of(laptop):
    return record_text(history_of(Archive(laptop.folder)))


@pytest.mark.parametrize("position", ["supine", "side-lying"])
def test_a_fall_later_in_the_day_is_the_grade(box, laptop, position):
    with box.running() as card:
        take(card, 7, "5"), take(card, 7, "2", position=position)
    laptop("pull", box)
    assert "Left 2 " in laptop.summary(7) and "grade down from 5" in laptop.summary(7)


@pytest.mark.parametrize(
    ("between", "grade"),
    [("nothing", "2+"), ("an hour", "1"), ("a restart", "1"), ("another exam", "1"), ("by eye", "1")],
)
def test_only_the_follow_up_of_the_same_visit_joins_its_test(box, laptop, between, grade):
    with box.running() as card:
        take(card, 7, "2+", position="by-eye" if between == "by eye" else "seated")
        if between == "another exam":
            take(card, 8, "4")
        if between == "an hour":
            card.now = lambda: Moment(FIRST_DAY.replace(hour=10), "network")
        if between != "a restart":
            take(card, 7, "1", position="side-lying")
    if between == "a restart":
        box.take(7, "1", position="side-lying")
    laptop("pull", box)
    assert f"Left {grade} " in laptop.summary(7)


def test_an_unfinished_exam_is_named_and_counts_once_the_therapist_gives_its_grade(box, laptop):
    box.take(7, "2", finished=False), box.take(7, "4"), (name := box.take(7, "2+", day=2, finished=False))
    laptop("pull", box)
    page, note = laptop.summary(7), f"left, on 2026-03-04 (exam {name.short_id}) is unfinished"
    assert "Left 4 " in page and note in page and page.count("unfinished") == 1 and note in text_of(laptop)
    assert [row["chart_label"] for row in laptop.exported("--per", "exam")] == ["", "4", ""]
    laptop.correct(name, "--result", "2+")
    assert "Left 2+ " in laptop.summary(7) and "unfinished" not in laptop.summary(7)


def test_a_box_that_is_stopped_before_it_showed_a_result_leaves_the_exam_unfinished(tmp_path):
    with rig(tmp_path, lifts((35, 1), (90, 1))) as r:
        r.press("ok ok ok")
        r.until_result(1)
    assert [(each.finished, len(each.repetitions)) for each in r.exams()] == [(False, 1)]


def test_a_cancelled_exam_is_left_out_without_a_word(box, laptop):
    box.take(7, "4"), box.take(7, "2", finished=False, findings={"discarded": True})
    laptop("pull", box)
    page = laptop.summary(7)
    assert (
        "Left 4 " in page and "1 exam," in page and "before you sign" not in page and "No grade" not in page
    )


@pytest.mark.parametrize("where", ["on the box", "on the laptop", "gone"])
def test_a_damaged_or_missing_exam_is_named_on_its_patients_page_alone(box, laptop, where):
    box.take(7, "5"), (name := box.take(7, "2", day=1)), box.take(8, "2")
    if where != "on the box":
        laptop("pull", box)
    path = box.folder / "exams" / str(name) if where == "on the box" else laptop.path(name)
    path.unlink() if where == "gone" else path.write_bytes(path.read_bytes()[:9000])
    if where == "on the box":
        laptop("pull", box)
    word = "missing" if where == "gone" else "damaged"
    assert f"(exam {name.short_id}) is {word}" in laptop.summary(7) and word not in laptop.summary(8)
    assert [each["id"][:8] for each in laptop.listed()[word]] == [name.short_id]
    assert f"1 left out: {word} exams" in laptop("export", "--out", laptop.folder.parent / "all.csv")
    assert word in laptop.correct(name, "--result", "3", status=2)
    laptop("report")
    assert name.short_id in (laptop.folder / "reports/index.html").read_text()


def test_many_missing_exams_still_fit_the_page(box, laptop):
    names = [box.take(7, "4", day=day) for day in range(10)]
    laptop("pull", box)
    for name in names:
        laptop.path(name).unlink()
    page = laptop.summary(7)
    assert (
        "no finished exam" in page
        and names[4].short_id in page
        and "4 earlier exams are left out too" in page
    )


def test_an_undecided_exam_is_named_on_the_page_of_the_numbers_next_holder(box, laptop):
    box.take(7, "5")
    laptop("pull", box), laptop("forget", 7)
    unlisted = box.take(7, "1")
    assert "1 undecided" in laptop("pull", box)
    box.take(7, "2")
    laptop("pull", box)
    assert f"(exam {unlisted.short_id}) may be this patient's" in laptop.summary(7)
    assert "undecided\n  " + unlisted.short_id in laptop("patients")
    assert "give it to a patient first" in laptop.correct(unlisted, "--ends-admission", status=2)
    laptop.correct(unlisted, "--patient", 7)
    assert (laptop.grades(), laptop.listed()["undecided"]) == ({"7": ["1", "2"]}, [])


def test_a_page_says_when_its_grade_was_compared_with_an_exam_that_has_been_moved(box, laptop):
    slip = box.take(7, "5", side="right")
    box.take(7, "4", compared_with=slip.key)
    laptop("pull", box)
    assert "Check its grade" not in laptop.summary(7)
    laptop.correct(slip, "--patient", 8)
    assert "has since been moved or erased. Check its grade" in laptop.summary(7)


def test_the_end_of_an_admission_stays_with_its_patient_when_the_exam_is_moved(box, laptop):
    (
        box.take(8, "1"),
        box.take(7, "5"),
        (slip := box.take(7, "2", day=1)),
        box.take(7, "2", day=9),
        box.take(8, "4", day=9),
    )
    laptop("pull", box), laptop.correct(slip, "--ends-admission"), laptop.correct(slip, "--patient", 8)
    assert "Earlier admissions" in laptop.summary(7) and "First exam" in laptop.summary(7)
    assert "Earlier admissions" not in laptop.summary(8) and "3 exams" in laptop.summary(8)


def test_an_admission_that_has_ended_is_still_the_one_to_print(box, laptop):
    name = box.take(7, "4")
    laptop("pull", box), laptop.correct(name, "--ends-admission")
    assert laptop.exported()[0]["corrections"] == "the last of its admission"
    assert "This admission has ended" in laptop.summary(7) and "Left 4 " in laptop.summary(7)


def test_a_lift_with_no_score_keeps_its_range(box, laptop):
    box.take(7, "3", findings={"flags": ("no_score",)})
    laptop("pull", box)
    assert "Active arc 90°" in laptop.summary(7)


def test_the_copied_text_gives_the_latest_change_first(box, laptop):
    for week, grade in enumerate(("2+", "5", "3+")):
        box.take(7, grade, day=7 * week)
    laptop("pull", box)
    changes = "Since 2026-03-09: grade down from 5. Since 2026-03-02: grade up from 2+."
    assert changes in text_of(laptop) and changes in laptop.summary(7).replace(" :", ":").replace(" .", ".")


def test_a_correction_to_the_same_grade_makes_it_exact_everywhere(box, laptop):
    name = box.take(7, "2", position="side-lying", findings=AT_LEAST)
    laptop("pull", box)
    assert "at least 2" in laptop.summary(7)
    assert "the result is now 2:" in laptop.correct(name, "--result", "2")
    assert "at least" not in laptop.summary(7) + text_of(laptop) + laptop("patients")
    assert laptop.exported()[0]["result_at_least"] == "False"


@pytest.mark.parametrize(
    ("actions", "at_least"),
    [(["agreed"], True), (["result"], False), (["blind_result"], False), (["blind_result", "agreed"], False)],
)
def test_agreeing_keeps_at_least_and_the_therapists_own_grade_is_exact(actions, at_least):
    repetitions = exam("passive", Move(120, 0), "active", Move()).repetitions
    result = conclude(review(repetitions, [Mark(9, action, 2, "3") for action in actions]))
    assert (result.label, result.at_least, result.therapist_grade) == ("3", at_least, "3")


def test_a_changed_rule_changes_no_output_of_a_stored_exam(box, laptop, monkeypatch):
    name = box.take(7, "4")
    laptop("pull", box), laptop.correct(name, "--note", "tired", "--side", "right")
    (laptop.folder / ".index").unlink()
    monkeypatch.setattr("mmtbox.tasks.strength.review.box_result", lambda kept: conclude(()))
    assert conclude(read_exam(laptop.path(name)).repetitions).label is None
    outputs = (
        read_exam(laptop.path(name)).to_json()["result"]["label"],
        laptop.exported()[0]["result_label"],
        laptop.exported("--per", "exam")[0]["chart_label"],
        *laptop.grades()["7"],
        *box.earlier(7),
    )
    assert (outputs, "Right 4 " in laptop.summary(7)) == (("4",) * 5, True)


def test_an_exam_has_one_local_day_everywhere_and_it_can_be_corrected(box, laptop, time_zone, capsys):
    name = box.take(7, "4", day=13.5 * HOUR)  # 09:30 on the next day, in Sydney
    time_zone("AEDT-11")
    laptop("pull", box)

    def days():
        found = {laptop.exported()[0]["day"], laptop.exported("--per", "exam")[0]["exam_date"]}
        return found | {
            laptop.listed()["patients"][0]["exams"][0]["day"],
            text_of(laptop)[:10],
            laptop.summary(7).split(" on ")[2][:10],
        }

    assert days() == {"2026-03-03"} == {read_exam(laptop.path(name)).to_json()["day"]}
    for wrong in ("3/2/2026", "2099-01-01", "1970-01-01"):
        assert wrong in laptop.correct(name, "--date", wrong, status=2)
    laptop.correct(name, "--date", "2026-04-01"), laptop("pull", box)
    assert days() == {"2026-04-01"} == {str(box.holder(7).last_seen)}


def test_the_trail_shows_both_laptops_corrections_and_the_later_wins(box, laptop, other_laptop):
    name = box.take(7, "4")
    laptop("pull", box), other_laptop("pull", box)
    laptop.correct(name, "--result", "3", "--note", "<first>"), laptop("pull", box), other_laptop("pull", box)
    other_laptop.correct(name, "--result", "2"), other_laptop("pull", box), laptop("pull", box)
    (row,) = laptop.exported()
    assert (row["result_label"], row["corrections"]) == ("2", "result set to 3; <first> | result set to 2")
    assert laptop.path(name).read_bytes() == (box.folder / "exams" / str(name)).read_bytes()


BAD_ENTRIES = {
    "cut": lambda content: content[:40],
    "changed": lambda content: content.replace(b'"2"', b'"5"'),
    "nested": lambda content: b'{"x":' + b"[" * 200_000,
    "large": lambda content: content + b" " * 2_000_000,
}


@pytest.mark.parametrize("damage", BAD_ENTRIES)
def test_a_damaged_entry_is_named_blocks_nobody_and_comes_back_from_the_box(box, laptop, damage):
    name, _ = box.take(7, "4"), box.take(8, "3")
    laptop("pull", box), laptop.correct(name, "--result", "2"), laptop("pull", box)
    (path,) = laptop.entries()
    path.write_bytes(BAD_ENTRIES[damage](path.read_bytes()))
    assert "has a correction that cannot be read" in laptop.summary(7) and "cannot" not in laptop.summary(8)
    assert f"{path}: is damaged" in laptop("patients")
    assert f"{path}: is damaged" in laptop("export", "--out", laptop.folder.parent / "all.csv")
    laptop("pull", box)
    assert laptop.grades() == {"7": ["2"], "8": ["3"]}
    (box.folder / "entries" / path.name).write_bytes(b"")
    laptop("pull", box)
    assert box.earlier(7) == ["2"]


def test_an_entry_of_a_later_release_is_kept_and_named(box, laptop):
    name = box.take(7, "4")
    laptop("pull", box)
    body = json.dumps({"kind": "pain", "exam": name.key, "id": "1" * 32})
    content = (
        f'{{"format_version": 1, "sha256": "{hashlib.sha256(body.encode()).hexdigest()}", "entry": {body}}}'
    )
    (box.folder / "entries" / f"{name.key}-pain-{'1' * 32}.json").write_text(content)
    assert "upgrade mmtbox" in laptop("pull", box) and "cannot be read" in laptop.summary(7)
    assert laptop.entries()[0].read_text() == content


def test_stray_files_and_the_index_change_no_result(box, laptop):
    name, _ = box.take(7, "2"), box.take(8, "3")
    laptop("pull", box), laptop.correct(name, "--result", "4")
    before = (laptop.listed(), laptop.summary(7), laptop.exported())
    for folder in (laptop.folder, *(each for each in laptop.folder.rglob("*") if each.is_dir())):
        (folder / "desktop.ini").write_text("[.ShellClassInfo]")
    for path in (laptop.path(name), *laptop.entries()):
        shutil.copy(path, path.with_stem(f"{path.stem} (conflicted copy 2027-01-02)"))
    shutil.copytree(laptop.folder / "boxes" / box.id, laptop.folder / "boxes" / f"{box.id} (1)")
    (laptop.folder / "notes 10:15.txt").write_text("x")
    index = laptop.folder / ".index"
    for content in (index.read_bytes().replace(b"\xa14", b"\xa15"), b"", b"\xdd" * 99):
        index.write_bytes(content)
        assert (laptop.listed(), laptop.summary(7), laptop.exported()) == before
    assert "2 exams, verified" in laptop("backup", "--out", laptop.folder.parent / "a.zip")
    laptop("forget", f"{box.id}-8")


@pytest.mark.parametrize("is_damaged", [False, True])
def test_an_entry_counts_even_if_only_a_conflict_copy_of_it_is_left(box, laptop, is_damaged):
    name = box.take(8, "3")
    laptop("pull", box), laptop.correct(name, "--patient", 9)
    (path,) = laptop.entries()
    content = path.rename(path.with_stem(f"{path.stem} (conflicted copy)")).read_bytes()
    if is_damaged:
        path.touch()
    assert ("damaged" in laptop("patients"), laptop.grades(), path.read_bytes()) == (
        False,
        {"9": ["3"]},
        content,
    )


def test_the_index_spares_opening_the_exams_again(box, laptop, monkeypatch):
    box.take(7, "2")
    laptop("pull", box)
    monkeypatch.setattr("mmtlab.archive.index.read_listing", None)
    assert (laptop.grades(), "1 already here" in laptop("pull", box)) == ({"7": ["2"]}, True)
