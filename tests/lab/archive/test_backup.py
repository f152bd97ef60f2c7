"""`mmtlab backup` and `mmtlab restore`."""

import errno
import hashlib
import json
import os
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from helpers.boxes_and_laptops import PATIENT_TABLE, Terminal, ages_in, killed_after, traces_of, trained
from helpers.cards import tree
from mmtlab.archive import backup
from mmtlab.archive.archive import Archive, publish_training
from mmtlab.archive.box_list import NamedBox, change_boxes, read_box_list


@pytest.fixture
def names(box, laptop):
    names = [box.take(7, "4"), box.take(8, "3"), box.take(9, "2")]
    laptop("pull", box), laptop.correct(names[0], "--result", "5")
    return names


@pytest.fixture
def saved(laptop, names, tmp_path):
    assert "3 exams, verified" in laptop("backup", "--out", tmp_path / "a.zip")
    return tmp_path / "a.zip"


def repack(path, change, version=2):
    """`change` gets the files and their hashes."""
    with zipfile.ZipFile(path) as packed:
        files = {name: packed.read(name) for name in packed.namelist()}
    digests = json.loads(files.pop("mmtlab-backup.json"))["sha256"]
    change(files, digests)
    files.setdefault("mmtlab-backup.json", json.dumps({"format_version": version, "sha256": digests}))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)


def adding(name, content=b"x"):
    return lambda files, digests: (
        files.update({name: content}),
        digests.update({name: hashlib.sha256(content).hexdigest()}),
    )


def rot(path):
    """As a disk does it: the file keeps its size and time, and still opens."""
    times = (path.stat().st_atime_ns, path.stat().st_mtime_ns)
    path.write_bytes(
        path.read_bytes().replace(b"gave way", b"gave wax").replace(b'"value":"5"', b'"value":"1"')
    )
    os.utime(path, ns=times)


def test_a_backup_restores_every_byte(box, laptop, other_laptop, names):
    (laptop.folder / "patients.csv").write_text(PATIENT_TABLE), (laptop.folder / "my notes").mkdir()
    (laptop.folder / "my notes/plan.txt").write_text("mine")
    laptop("clear", box), laptop("forget", 9)
    before = tree(laptop.folder)
    laptop("report")
    assert "2 restored" in laptop.carry_to(other_laptop)
    after = tree(other_laptop.folder)
    assert (
        json.loads(after.pop("patients-rows.json"))["rows"]
        == json.loads(before.pop("patients-rows.json"))["rows"]
    )
    assert after == before
    assert "inside the archive" in laptop("backup", "--out", laptop.folder / "a.zip", status=2)


def test_restoring_loses_nothing_newer_and_brings_nobody_back(laptop, names, saved):
    laptop.correct(names[0], "--result", "2"), laptop("forget", 9)
    assert "exams: 2 already here, 1 left out, as erased\n" in laptop("restore", saved)
    assert (laptop.grades(), traces_of([names[2].short_id], laptop.folder)) == ({"7": ["2"], "8": ["3"]}, [])


def test_an_old_backup_gives_a_new_patient_nothing_of_the_forgotten_one(
    box, laptop, other_laptop, names, tmp_path
):
    (laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    laptop("backup", "--out", old := tmp_path / "old.zip"), laptop("forget", 7), laptop("pull", box)
    (laptop.folder / "patients.csv").unlink()
    box.take(7, "1")
    laptop("pull", box), laptop("restore", old), other_laptop("restore", old), other_laptop("pull", box)
    for each in (laptop, other_laptop):
        assert (each.grades()["7"], ages_in(each)) == (["1"], {"7": None, "8": 50, "9": None})
        assert "68" not in (each.folder / "patients.csv").read_text()


def test_another_laptops_exam_of_a_forgotten_patient_is_undecided(box, laptop, other_laptop, names):
    laptop("forget", 7)
    box.take(7, "1")
    other_laptop("pull", box), other_laptop.carry_to(laptop), laptop("pull", box)
    assert ("7" in laptop.grades(), [each["label"] for each in laptop.listed()["undecided"]]) == (
        False,
        ["1"],
    )
    assert box.holder(7) is None


def test_a_restore_asks_before_it_erases(box, laptop, other_laptop, names, tmp_path, monkeypatch):
    other_laptop("pull", box), laptop("forget", 7), laptop("backup", "--out", path := tmp_path / "a.zip")
    before = tree(other_laptop.folder)
    monkeypatch.setattr("sys.stdin", Terminal("no\n"))
    assert f"{names[0].short_id}  2026-03-02  Shoulder flexion" in other_laptop("restore", path, status=1)
    assert tree(other_laptop.folder) == before
    assert "1 erased here" in other_laptop("restore", path, "--yes")
    assert (list(other_laptop.grades()), traces_of([names[0].short_id], other_laptop.folder)) == (
        ["8", "9"],
        [],
    )


@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(b""), rot, lambda path: path.unlink()])
@pytest.mark.parametrize("what", ["exam", "entry"])
def test_a_worse_backup_never_replaces_a_good_one(laptop, names, saved, what, damage):
    good, path = saved.read_bytes(), laptop.path(names[1]) if what == "exam" else laptop.entries()[0]
    before = tree(laptop.folder)
    damage(path)
    said = laptop("backup", "--out", saved, status=2)
    assert f"a-2.zip: {2 if what == 'exam' else 3} exams" in said and "a.zip: is kept" in said
    assert saved.read_bytes() == good
    laptop("restore", saved)
    assert tree(laptop.folder) == before
    laptop("backup", "--out", saved)


def test_a_backup_replaces_one_that_has_only_what_was_erased_or_that_is_no_backup(laptop, saved):
    laptop("forget", 7)
    assert "a.zip: 2 exams" in laptop("backup", "--out", saved)
    saved.write_bytes(b"not a backup")
    assert "a.zip: 2 exams" in laptop("backup", "--out", saved)


def test_an_exam_that_differs_from_its_receipt_is_named_and_left_out(laptop, other_laptop, names, tmp_path):
    rot(laptop.path(names[1]))
    assert f"{names[1]}: is damaged" in laptop("backup", "--out", tmp_path / "a.zip", status=2)
    other_laptop("restore", tmp_path / "a.zip")
    assert [each["label"] for each in other_laptop.listed()["missing"]] == ["3"]


def test_a_backup_is_read_back(laptop, saved, monkeypatch):
    good, copy = saved.read_bytes(), backup._copy
    monkeypatch.setattr(
        backup, "_copy", lambda source, target: copy(source, None)
    )  # The drive takes nothing.
    assert "did not read back" in laptop("backup", "--out", saved, status=2)
    assert (saved.read_bytes(), list(saved.parent.glob(".*"))) == (good, [])


def test_a_backup_follows_no_link_and_takes_no_leftovers(box, laptop, names, tmp_path):
    (tmp_path / "private").mkdir(), (tmp_path / "private/key").write_text("secret")
    (
        (laptop.folder / "file").symlink_to(tmp_path / "private/key"),
        (laptop.folder / "folder").symlink_to(tmp_path / "private"),
    )
    for name in (
        f"boxes/{box.id}/incoming/half",
        "agreement/x",
        "reports/x",
        ".lock",
        ".x.1.partial",
        "Thumbs.db",
        "a:b",
    ):
        (laptop.folder / name).parent.mkdir(exist_ok=True), (laptop.folder / name).touch()
    assert "a:b: is left out" in laptop("backup", "--out", tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as packed:
        found = {name.split("/")[-2] if "/" in name else name for name in packed.namelist()}
    assert found == {"exams", "receipts", "entries", "forgotten.json", "mmtlab-backup.json"}


def test_a_restore_repairs_every_kind_of_file(box, laptop, names, tmp_path):
    change_boxes(laptop.folder, lambda boxes: [NamedBox("Ward 3", "pi@ward3", box.id)])
    laptop("clear", box), laptop("forget", 9), laptop("backup", "--out", path := tmp_path / "a.zip")
    before = tree(laptop.folder)
    for pattern in ("entries/*", "*.json", "boxes/*/receipts/*", "boxes/*/cleared/*", "boxes/*/exams/*-p8-*"):
        for each in laptop.folder.glob(pattern):
            each.write_bytes(each.read_bytes()[:15])
    assert "1 already here, 1 restored" in laptop("restore", path)
    assert tree(laptop.folder) == before


@pytest.mark.parametrize("which", ["-p8-left-.{8}.sqlite$", "-marked-"])
def test_one_damaged_file_in_a_backup_costs_only_itself(other_laptop, saved, which):
    repack(
        saved,
        lambda files, _: files.update({name: files[name] + b"!" for name in files if re.search(which, name)}),
    )
    assert "is damaged; restore another copy too" in other_laptop("restore", saved, status=2)
    if "marked" in which:
        assert "cannot be read" in other_laptop.summary(7)
    else:
        assert ("is missing" in other_laptop.summary(8), other_laptop.grades()["7"]) == (True, ["5"])
    assert "Left 2 " in other_laptop.summary(9)


def test_an_exam_that_was_packed_damaged_is_not_restored(laptop, names, saved):
    name = laptop.path(names[1]).relative_to(laptop.folder).as_posix()
    repack(saved, adding(name, b""))
    assert "3 already here" in laptop("restore", saved)
    laptop.path(names[1]).unlink()
    assert "1 damaged in the backup" in laptop("restore", saved, status=2)


BAD = {
    "up": adding("../outside"),
    "from the root": adding("/outside"),
    "backslash": adding("..\\outside"),
    "drive letter": adding("C:outside"),
    "huge entry": adding("forgotten.json", b" " * 11_000_000),
    "a bomb": lambda files, digests: adding("zeros", bytes(201_000_000))(files, digests),
    "nested list": lambda files, _: files.update({"mmtlab-backup.json": '{"x":' + "[" * 200_000}),
    "no list": lambda files, _: files.update({"mmtlab-backup.json": ""}),
}


@pytest.mark.parametrize("damage", [*BAD, "cut", "newer", "absent"])
def test_a_bad_backup_gets_one_line_and_changes_nothing(other_laptop, saved, damage):
    repack(saved, BAD.get(damage, lambda *_: None), version=3 if damage == "newer" else 2)
    saved.unlink() if damage == "absent" else saved.write_bytes(
        saved.read_bytes()[: -100 if damage == "cut" else None]
    )
    said = other_laptop("restore", saved, status=2)
    assert (said.count("\n"), str(saved) in said, other_laptop.folder.exists()) == (1, True, False)


@pytest.mark.parametrize("steps", range(0, 60, 4))
def test_a_restore_that_is_cut_short_says_what_is_missing_and_can_be_run_again(
    laptop, other_laptop, names, saved, steps
):
    with killed_after(steps):
        other_laptop("restore", saved)
    if list(other_laptop.folder.glob("boxes/*/exams/*")):
        assert sum(len(each["exams"]) for each in other_laptop.listed()["patients"]) == 3
    other_laptop("restore", saved)
    assert other_laptop.listed() == laptop.listed()
    other_laptop("forget", 8)
    assert traces_of([names[1].short_id], other_laptop.folder) == []


def test_wards_keep_their_names(box, laptop, other_laptop, names, tmp_path):
    ward, other = NamedBox("Ward 3", "pi@ward3", box.id), NamedBox("Ward 4", "pi@ward4", "4" * 12)
    change_boxes(laptop.folder, lambda boxes: [ward, other])
    other_laptop.folder.mkdir(), change_boxes(other_laptop.folder, lambda boxes: [other])
    laptop.carry_to(other_laptop)
    assert read_box_list(other_laptop.folder).boxes == [other, ward]
    change_boxes(other_laptop.folder, lambda boxes: [NamedBox("Ward 4", "pi@ward4", "5" * 12)])
    laptop.carry_to(other_laptop)
    boxes = read_box_list(other_laptop.folder)
    assert (len(boxes.boxes), boxes.names) == (1, {box.id: "Ward 3", "4" * 12: "Ward 4", "5" * 12: "Ward 4"})


def test_a_boxs_own_folder_can_be_backed_up(box, lab, other_laptop, tmp_path):
    box.take(7, "4"), (name := box.take(8, "4"))
    shutil.copy(__file__, box.folder / "exams" / str(name))
    assert lab("backup", "--archive", box, "--out", tmp_path / "a.zip")[0] == 2
    other_laptop("restore", tmp_path / "a.zip")
    assert other_laptop.grades() == {"7": ["4"]}
    assert (other_laptop.folder / "box-id").read_text().strip() == box.id


def test_a_backup_is_packed_small_into_a_new_folder_with_a_persons_own_reports(laptop, names, tmp_path):
    (own := laptop.folder / "mine/reports/a.txt").parent.mkdir(parents=True), own.write_text("mine")
    Path(f"{laptop.path(names[0])}-shm").touch()
    laptop("backup", "--out", path := tmp_path / "new/drive/a.zip")
    with zipfile.ZipFile(path) as packed:
        assert "mine/reports/a.txt" in packed.namelist() and not any(
            "-shm" in each for each in packed.namelist()
        )
    assert path.stat().st_size < laptop.path(names[0]).stat().st_size
    assert f"{path / 'a.zip'}: cannot be written" in laptop("backup", "--out", path / "a.zip", status=2)


def test_a_file_that_the_drive_has_spoilt_costs_only_itself(laptop, other_laptop, names, tmp_path):
    (laptop.folder / "plan.txt").write_bytes(os.urandom(2000))
    laptop("backup", "--out", path := tmp_path / "a.zip")
    with zipfile.ZipFile(path) as packed:
        at = packed.getinfo("plan.txt").header_offset + 500
    path.write_bytes(path.read_bytes()[:at] + b"rot" + path.read_bytes()[at + 3 :])
    assert "its plan.txt is damaged" in other_laptop("restore", path, status=2)
    assert (len(other_laptop.grades()), (other_laptop.folder / "plan.txt").exists()) == (3, False)


def test_a_full_disk_is_not_taken_for_a_damaged_backup(other_laptop, saved, monkeypatch):
    def fill_up(source, target, copy=backup._copy):
        if target and "incoming" in target.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return copy(source, target)

    monkeypatch.setattr(backup, "_copy", fill_up)
    assert f"{other_laptop.folder}: cannot be written (No space" in other_laptop("restore", saved, status=2)


def test_an_exam_is_checked_against_the_backups_own_receipt_if_that_is_sound(
    laptop, other_laptop, names, saved
):
    rot(path := laptop.path(names[1]))
    repack(saved, adding(path.relative_to(laptop.folder).as_posix(), path.read_bytes()))
    (other_laptop.folder / path.relative_to(laptop.folder)).parent.mkdir(parents=True)
    (other_laptop.folder / path.relative_to(laptop.folder)).touch()
    assert "1 damaged in the backup" in other_laptop("restore", saved, status=2)
    repack(
        saved,
        lambda files, _: files.update(
            {
                n: files[n].replace(b'"sha256":"', b'"sha256":"0')
                for n in files
                if "receipts" in n and "-p9-" in n
            }
        ),
    )
    other_laptop.path(names[2]).unlink()
    assert "1 restored" in other_laptop("restore", saved, status=2)


def test_of_two_copies_of_an_exam_the_longer_stays_with_its_own_receipt(box, laptop, other_laptop, tmp_path):
    name = box.take(7, "2", finished=False)
    laptop("pull", box), laptop("backup", "--out", shorter := tmp_path / "shorter.zip")
    with closing(sqlite3.connect(box.folder / "exams" / str(name))) as db, db:
        db.execute("INSERT INTO marks VALUES (1, 4, 'end', 0, '')")
    other_laptop("pull", box)
    assert "1 restored" in other_laptop.carry_to(laptop)
    receipts = laptop.folder / "boxes" / box.id / "receipts"
    longer = tree(laptop.folder / "boxes")
    assert "1 already here" in laptop("restore", shorter)
    assert tree(laptop.folder / "boxes") == longer == tree(other_laptop.folder / "boxes")
    shutil.rmtree(receipts)
    assert ("1 already here" in laptop("restore", shorter), list(receipts.glob("*"))) == (True, [])
    other_laptop.carry_to(laptop)
    assert tree(laptop.folder / "boxes") == longer


def test_a_restore_replaces_nothing_sound(box, laptop, names, tmp_path):
    folder = laptop.folder
    (
        laptop("clear", box),
        (folder / "patients.csv").write_text(PATIENT_TABLE),
        (folder / "plan.txt").write_text("old"),
    )
    laptop("backup", "--out", path := tmp_path / "a.zip")
    repack(path, lambda files, _: files.update({name: b"" for name in files if "-marked-" in name}))
    (folder / "patients.csv").write_text("patient,age\n7,69\n"), (folder / "plan.txt").write_text("new")
    laptop.correct(names[1], "--result", "1"), laptop("pull", box)
    before = tree(folder)
    laptop("restore", path, status=2)
    assert tree(folder) == before


def test_a_restore_brings_damaged_exams_and_reports_but_no_stray_copy(box, laptop, other_laptop, names):
    (box.folder / "exams/000009-p7-left-0badc0de.sqlite").write_bytes(b"?")
    laptop("pull", box), publish_training(trained(), laptop.folder / "training/a", Archive(laptop.folder))
    (
        shutil.copy(laptop.path(names[0]), laptop.folder),
        shutil.copy(laptop.path(names[0]), laptop.folder / "training"),
    )
    assert "exams: 3 restored" in laptop.carry_to(other_laptop)
    found = tree(other_laptop.folder)
    assert {
        "training/a/report.html",
        f"boxes/{box.id}/damaged/000009-p7-left-0badc0de.sqlite",
    } <= found.keys()
    assert [name for name in found if name.endswith(str(names[0]))] == [f"boxes/{box.id}/exams/{names[0]}"]


def test_a_restore_would_not_erase_an_exam_whose_move_cannot_be_read(box, laptop, other_laptop, names):
    other_laptop("pull", box), other_laptop.correct(names[1], "--patient", 7), laptop("forget", 8)
    other_laptop.entries("move")[0].write_text("")
    assert "This erases" not in laptop.carry_to(other_laptop)
    assert len(other_laptop.listed()["undecided"]) == 1


def test_an_entry_that_has_rotted_keeps_no_other_from_the_box(box, laptop, names):
    rot(laptop.entries()[0])
    laptop.correct(names[1], "--result", "1"), laptop("pull", box)
    assert box.earlier(8) == ["1"]


def test_a_restore_keeps_the_archives_own_copy_of_the_same_length_with_its_own_receipt(
    box, laptop, names, saved
):
    with closing(sqlite3.connect(box.folder / "exams" / str(names[1]))) as db, db:
        db.execute("UPDATE exam SET value = '3' WHERE key = 'examiner'")
    laptop("pull", box)
    os.utime(box.folder / "exams" / str(names[2])), laptop("pull", box)
    before = tree(laptop.folder)
    assert ("3 already here" in laptop("restore", saved), tree(laptop.folder) == before) == (True, True)


def test_a_table_never_comes_without_whose_its_rows_are(laptop, other_laptop, names, tmp_path, monkeypatch):
    (laptop.folder / "patients.csv").write_text(PATIENT_TABLE), (laptop.folder / "a plan.txt").touch()
    laptop("backup", "--out", tmp_path / "a.zip")
    order, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: (order.append(str(new)), replace(old, new)))
    other_laptop("restore", tmp_path / "a.zip")
    ours = [name for name in order if name.startswith(str(other_laptop.folder))]
    places = [
        next(i for i, name in enumerate(ours) if word in name)
        for word in ("-rows.json", "patients.csv", "receipts", "a plan")
    ]
    assert places == sorted(places)
