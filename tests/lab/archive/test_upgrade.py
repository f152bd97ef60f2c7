"""Archives, cards and backups of earlier releases, laid out by hand as their manuals describe them."""

import hashlib
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

from helpers.boxes_and_laptops import Box, killed_after, traces_of
from helpers.cards import tree
from helpers.paths import FIXTURES
from mmtbox import Repetition
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import read_boxes
from mmtlab.tasks.strength.training_table import patient_key, person_key


def take_old(box, number, label, **details):
    """Returns its name and its id."""
    name = box.take(number, label, **details)
    with closing(sqlite3.connect(box.folder / "exams" / str(name))) as db, db:
        db.execute("DELETE FROM exam WHERE key IN ('patient_id', 'pi', 'run', 'admission', 'compared_with')")
        db.execute("PRAGMA user_version = 3")
        return name, json.loads(db.execute("SELECT value FROM exam WHERE key = 'id'").fetchone()[0])


def file_old(box, folder, *names):
    for name in names:
        source, own = box.folder / "exams" / str(name), folder / "boxes" / box.id
        for kind in ("exams", "receipts"):
            (own / kind).mkdir(parents=True, exist_ok=True)
        shutil.copy2(source, own / "exams")
        stamps, digest = (
            [source.stat().st_size, source.stat().st_mtime_ns],
            hashlib.sha256(source.read_bytes()),
        )
        receipt = {
            "format_version": 1,
            "stamps": {"": stamps},
            "kept_as": f"exams/{name}",
            "sha256": digest.hexdigest(),
        }
        (own / "receipts" / f"exams-{name}.json").write_text(json.dumps(receipt))


def correct_old(folder, exam_id, *corrections, suffix=""):
    (folder / "corrections").mkdir(exist_ok=True)
    dated = [{"made": "2026-12-25T04:43:36+00:00", "software": "0.2.0"} | each for each in corrections]
    (path := folder / "corrections" / f"{exam_id}{suffix}.json").write_text(
        json.dumps({"format_version": 3, "corrections": dated})
    )
    return path


def forget_old(box, folder, number, *names):
    digests = [hashlib.sha256(str(name).encode()).hexdigest()[:16] for name in names]
    forgotten = {
        "format_version": 1,
        "exams": digests,
        "patients": {f"{box.id}-{number}": "2026-12-25T05:00:00+00:00"},
    }
    (folder / "forgotten.json").write_text(json.dumps(forgotten))


def back_up_old(folder, path):
    files = tree(folder)
    with zipfile.ZipFile(path, "w") as packed:
        for name, content in files.items():
            packed.writestr(name, content)
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        packed.writestr("mmtlab-backup.json", json.dumps({"format_version": 1, "sha256": digests}))
    return path


def result(label, **more):
    return {"repetition": 1, "grade": label, "final": True} | more


@pytest.fixture
def old(box, laptop):
    """Patient 3 was forgotten, and their number given out again. The box still has their exam."""
    exams = [take_old(box, *each) for each in ((7, "4"), (7, "5"), (7, "2"), (3, "1"), (3, "5"))]
    (graded, moved, _, gone, _), folder = exams, laptop.folder
    file_old(box, folder, *(name for name, _ in exams if name != gone[0]))
    # The clock was set back between these two. The later one in the file won.
    correct_old(
        folder,
        graded[1],
        result("1", note="slip"),
        result("3+", made="2026-01-01T00:00:00+00:00", examiner=2),
    )
    correct_old(folder, moved[1], {"ends_admission": True}, {"box": box.id, "patient": 8, "side": "right"})
    forget_old(box, folder, 3, gone[0])
    (folder / "patients.csv").write_text("patient,age\n7,68\n3,33\n")
    return exams


def assert_whole(laptop):
    assert laptop.grades() == {"3": ["5"], "7": ["3+", "2"], "8": ["5"]}
    rows = laptop.exported("--per", "exam")
    assert [(row["age"], row["examiner"], row["side"]) for row in rows] == [
        ("33.0", "", "left"),
        ("68.0", "2", "left"),
        ("68.0", "", "left"),
        ("", "", "right"),
    ]
    assert laptop.exported()[1]["corrections"] == "result set to 1; slip | examiner 2; result set to 3+"
    assert "Earlier admissions" in laptop.summary(7) and "Earlier admissions" not in laptop.summary(8)


@pytest.mark.parametrize("steps", [*range(0, 24, 2), None])
def test_an_archive_is_upgraded_whole_even_if_that_is_cut_short(box, laptop, old, steps):
    with killed_after(steps if steps is not None else -1):
        laptop("patients")
    assert_whole(laptop)
    assert "4 already here, 1 erased" in laptop("pull", box)
    assert (box.earlier(7), box.earlier(3), traces_of([old[3][1]], box.folder)) == (["2"], ["5"], [])
    replaced = [*laptop.folder.glob("corrections/[!.]*"), laptop.folder / "forgotten.json"]
    assert {json.loads(path.read_text())["format_version"] for path in replaced} == {4}


def test_an_archive_that_cannot_be_written_is_read_all_the_same(laptop, old, monkeypatch):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    before = tree(laptop.folder)
    monkeypatch.setattr("mmtbox.store.entry_files.write_durably", refuse)
    assert_whole(laptop)
    assert tree(laptop.folder) == before


def test_two_copies_make_the_same_entries(laptop, other_laptop, old):
    shutil.copytree(laptop.folder, other_laptop.folder)
    laptop("patients"), other_laptop("patients")
    assert tree(laptop.folder / "entries") == tree(other_laptop.folder / "entries")


def test_an_old_backup_is_restored_whole_and_overrules_nothing_newer(laptop, other_laptop, old, tmp_path):
    path = back_up_old(laptop.folder, tmp_path / "old.zip")
    assert "4 restored" in other_laptop("restore", path)
    assert_whole(other_laptop)
    (
        laptop.correct(old[0][0], "--result", "0"),
        (laptop.folder / "patients.csv").write_text("patient,age\n7,69\n"),
    )
    laptop("forget", 8), laptop("restore", path)
    assert (laptop.grades(), laptop.listed()["patients"][1]["age"]) == ({"3": ["5"], "7": ["0", "2"]}, 69)
    assert traces_of([old[1][1]], laptop.folder) == []


def test_a_backup_from_before_an_old_erasure_brings_nobody_back(box, laptop, other_laptop, tmp_path):
    (own, _), (moved, moved_id) = take_old(box, 7, "4"), take_old(box, 5, "4")
    file_old(box, other_laptop.folder, own, moved)
    correct_old(other_laptop.folder, moved_id, {"box": box.id, "patient": 7, "note": "limps badly"})
    (other_laptop.folder / "patients.csv").write_text("patient,age\n7,68\n")
    file_old(box, laptop.folder, take_old(box, 7, "1")[0]), forget_old(box, laptop.folder, 7, own, moved)
    assert "2 left out, as erased" in laptop(
        "restore", back_up_old(other_laptop.folder, tmp_path / "old.zip")
    )
    assert (laptop.grades(), laptop.listed()["patients"][0]["age"]) == ({"7": ["1"]}, None)
    assert traces_of([own.short_id, moved_id, "limps badly", "7,68"], laptop.folder) == []


def test_a_forget_that_an_earlier_release_left_half_done_is_finished(box, laptop):
    name, exam_id = take_old(box, 7, "4")
    file_old(box, laptop.folder, name), correct_old(laptop.folder, exam_id, {"note": "limps badly"})
    forget_old(box, laptop.folder, 7, name), (laptop.folder / "reports").mkdir()
    (laptop.folder / "reports/.made.json").write_text(exam_id)
    assert (laptop.grades(), traces_of([exam_id, "limps badly"], laptop.folder)) == ({}, [])


def test_the_corrections_in_a_conflict_copy_count_for_every_command(box, laptop):
    name, exam_id = take_old(box, 8, "3")
    file_old(box, laptop.folder, name), correct_old(laptop.folder, exam_id, {"note": "tired"})
    correct_old(
        laptop.folder, exam_id, {"note": "tired"}, {"box": box.id, "patient": 9}, suffix=" (conflicted copy)"
    )
    assert laptop.exported()[0]["corrections"] == f"tired; patient {box.id}-9"
    laptop("forget", 8, status=2), laptop("forget", 9)
    assert traces_of([exam_id], laptop.folder) == []


def test_an_end_of_admission_that_was_undone_stays_undone(box, laptop):
    (name, exam_id), (later, _) = take_old(box, 7, "3"), take_old(box, 7, "4")
    file_old(box, laptop.folder, name, later)
    correct_old(laptop.folder, exam_id, {"ends_admission": True}, {"ends_admission": False})
    assert "2 exams" in laptop.summary(7)


@pytest.mark.parametrize("content", ["{", "[" * 200_000, " " * 11_000_000])
def test_a_damaged_old_file_blocks_nobody_and_a_backup_repairs_it(laptop, old, tmp_path, content):
    path = back_up_old(laptop.folder, tmp_path / "old.zip")
    for each in (laptop.folder / "corrections" / f"{old[0][1]}.json", laptop.folder / "forgotten.json"):
        each.write_text(content)
    said = laptop("patients")
    assert f"{old[0][1]}.json: is damaged" in said and "erased patients could come back" in said
    assert "Right 5 " in laptop.summary(8)
    laptop.correct(old[1][0], "--no-ends-admission", "--patient", 7)
    assert "has a correction that cannot be read" in laptop.summary(7)
    laptop("restore", path)
    assert ("damaged" in laptop("patients"), laptop.grades()["7"][0]) == (False, "3+")


def test_an_earlier_release_is_stopped_before_it_shows_a_corrected_exam_as_it_was(box, laptop):
    name, exam_id = take_old(box, 7, "4")
    (
        laptop("pull", box),
        laptop.correct(name, "--result", "2"),
        laptop.correct(box.take(8, "4") and name, "--note", "x"),
    )
    assert [json.loads(path.read_text()) for path in laptop.folder.glob("corrections/*")] == [
        {"format_version": 4}
    ]
    assert (laptop.folder / "corrections" / f"{exam_id}.json").exists()


def test_old_exams_go_on_with_their_patient_and_match_what_old_models_were_trained_on(box, laptop):
    take_old(box, 7, "4"), take_old(Box(box.folder, simulated=True), 7, "1"), box.take(7, "5")
    laptop("pull", box)
    assert laptop.grades() == {"7": ["4", "5"], "7-simulated": ["1"]}
    assert {patient_key(each["id"]) for each in laptop.listed()["patients"]} == {person_key(f"{box.id}-7")}


def test_old_exams_of_a_cloned_card_are_marked_as_doubtful(box, laptop, tmp_path):
    take_old(box, 1, "5")
    clone = Box(shutil.copytree(box.folder, tmp_path / "clone"))
    take_old(box, 7, "1"), take_old(clone, 7, "5")
    laptop("pull", box, clone)
    assert "may be of two people" in laptop.summary(7) and "two people" not in laptop.summary(1)


@pytest.mark.parametrize(("key", "shown"), [("best", ["4"]), ("best of elbow-flexion", [])])
def test_an_old_note_of_a_cleared_exam_gives_its_grade_and_a_laptop_adds_its_day(box, laptop, key, shown):
    name, _ = take_old(box, 7, "4")
    (
        file_old(box, laptop.folder, name),
        (box.folder / "exams" / str(name)).unlink(),
        (box.folder / "cleared").mkdir(),
    )
    best = Repetition(number=1, start_s=0, end_s=3, range_deg=90, label="4", at_least=False).to_json()
    (box.folder / "cleared" / str(name)).write_text(
        json.dumps({"format_version": 1, "best": None, key: best})
    )
    assert (box.earlier(7), box.holder(7).is_in_doubt) == (shown, True)
    assert list(Archive(box.folder).record.patients.values()).pop().box == box.id
    laptop("pull", box)
    assert (box.earlier(7), box.holder(7).is_in_doubt) == (["4"], False)


def test_the_backup_of_format_1_is_read(laptop):
    laptop("restore", FIXTURES / "backup-v1.zip")
    assert [box.name for box in read_boxes(laptop.folder)] == ["Ward 3"]
    assert ([each["number"] for each in laptop.listed()["patients"]], len(laptop.entries("erasure"))) == (
        [2],
        1,
    )
