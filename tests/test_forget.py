"""Erasing a patient, and backups."""

import json
import shutil
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from clinic import exam_files, tree
from mmtbox import read_exam, read_exams
from mmtbox.store.card import Card
from mmtlab.archive.box_list import read_boxes
from mmtlab.archive.corrections import Correction, add_correction, read_corrections
from mmtlab.archive.forgotten import Forgotten
from mmtlab.archive.reading import Archive
from study import FIRST_DAY, study

TODAY = (datetime.now(UTC) - FIRST_DAY).days


@pytest.fixture
def archive(tmp_path, card, lab):
    assert lab("pull", card, "--archive", tmp_path / "archive")[0] == 0
    return tmp_path / "archive"


def traces_of(ids, *folders):
    """The files that hold the start of any of these ids, in their name or their bytes."""
    files = {name: content for folder in folders for name, content in tree(folder).items()}
    return [
        name
        for name, content in files.items()
        if any(i[:8] in name or i[:8].encode() in content for i in ids)
    ]


def patients_in(archive):
    found = Archive(archive, may_be_empty=True)
    return sorted(entry.patient.number for entry in found.entries(found.paths))


def test_nothing_of_the_patient_stays_in_the_archive_or_on_the_box(lab, card, archive):
    exams = list(read_exams(card))  # of patients 1, 1, 2, 3, 1 and 4
    for index, more in ((0, ("--note", "slip")), (1, ("--patient", 2)), (3, ("--patient", 1))):
        assert lab("correct", exams[index].id, "--archive", archive, *more)[0] == 0
    (archive / "patients.csv").write_text("Patient;Age\n1;77\n2;64\n")
    assert lab("report", "--archive", archive)[0] == lab("agreement", "--archive", archive)[0] == 0
    assert lab("report", "--archive", archive, "--patient", 1, "--summary")[0] == 0
    (card / "cleared").mkdir()
    exams[0].path.rename(card / "cleared" / exams[0].path.name)
    (card / "damaged").mkdir()
    (card / "damaged/000009-p1-left-0badc0de-simulated.sqlite").write_bytes(b"0badc0de")
    lab("pull", card, "--archive", archive)
    ids = [exams[0].id, exams[3].id, exams[4].id, "0badc0de"]
    assert len(traces_of(ids, archive, card)) > 12

    assert "4 exams erased" in lab("forget", 1, "--archive", archive)[1]
    assert (traces_of(ids, archive), patients_in(archive)) == ([], [2, 2, 4])
    assert (archive / "patients.csv").read_text("utf-8-sig").split() == ["Patient,Age", "2,64"]
    assert "3 already here, 4 erased" in lab("pull", card, "--archive", archive, "--verify")[1]
    assert (traces_of(ids, archive, card), patients_in(archive)) == ([], [2, 2, 4])
    assert [exam.id for exam in read_exams(card)] == [exams[index].id for index in (1, 2, 5)]


@pytest.mark.parametrize(
    ("day", "source", "is_kept"),
    [(-1, "network", False), (-1, "hand", False), (2, "network", True), (-1, None, True)],
)
def test_an_exam_that_was_never_pulled_goes_only_if_it_surely_came_before(
    lab, tmp_path, day, source, is_kept
):
    card, archive = tmp_path / "card", tmp_path / "archive"
    with study(card) as s:
        s.add(7, "4")
        lab("pull", card, "--archive", archive)
        s.add(7, "5", day=TODAY + day, source=source)
    lab("forget", 7, "--archive", archive)
    status, _, err = lab("pull", card, "--archive", archive)
    assert (status, patients_in(archive), len(exam_files(card))) == (0, [7] * is_kept, is_kept)
    assert ("forget that patient again" in err) == (source is None)


@pytest.mark.parametrize(("day", "expected"), [(1, True), (2, None), (3, False)])
def test_a_date_by_hand_is_compared_with_the_local_day_of_the_erasure(monkeypatch, day, expected):
    forgotten = Forgotten(patients={"abc-7": "2026-03-03T03:00:00+00:00"})  # the evening before, in Hawaii
    exam = SimpleNamespace(box="abc", patient=7, started=f"2026-03-0{day}T12:00:00+00:00", date_source="hand")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "HST10")
        time.tzset()
        found = forgotten.was_before_erasure(exam)
    time.tzset()
    assert found is expected


def test_an_open_exam_stays_on_the_box_until_it_ends_and_does_not_come_back(lab, card, archive):
    lab("forget", 4, "--archive", archive)
    log = Path(f"{exam_files(card)[-1]}-wal")
    log.touch()
    assert "still open" in lab("pull", card, "--archive", archive)[2]
    assert (len(exam_files(card)), 4 in patients_in(archive)) == (6, False)
    log.unlink()
    assert "erased" in lab("clear", card, "--archive", archive)[1]
    assert not list(card.rglob("*-p4-*"))


def test_a_running_box_notices(lab, card, archive):
    with closing(Card(card, True, 1)) as running:
        assert running.exam_count(1) == 3
        lab("forget", 1, "--archive", archive)
        lab("pull", card, "--archive", archive)
        assert (running.exam_count(1), running.recent_patients()) == (0, [4, 3, 2])


def test_a_plain_number_means_the_real_box_beside_the_simulated_ward(lab, archive):
    (archive / "boxes/000000000000").mkdir()
    assert "1 exam erased" in lab("forget", 4, "--archive", archive)[1]


def test_a_slip_erases_nothing(lab, archive, monkeypatch):
    before = tree(archive)
    assert "has no exam of patient" in lab("forget", 9, "--archive", archive)[2]
    monkeypatch.setattr(
        "sys.stdin", type("Terminal", (), {"isatty": lambda _: True, "readline": lambda _: "2\n"})()
    )
    assert (lab("forget", 1, "--archive", archive)[0], tree(archive)) == (1, before)


def test_a_damaged_list_of_erasures_stops_a_pull(lab, card, archive):
    (archive / "forgotten.json").write_text("{")
    assert "erased patients could come back" in lab("pull", card, "--archive", archive)[2]


def test_a_backup_restores_every_byte(lab, card, archive, tmp_path):
    lab("correct", exam_files(card)[0].name, "--archive", archive, "--result", "3+")
    lab("forget", 4, "--archive", archive)
    before = tree(archive)
    lab("report", "--archive", archive)
    assert "5 exams, verified" in lab("backup", "--archive", archive, "--out", tmp_path / "a.zip")[1]
    assert "5 restored" in lab("restore", tmp_path / "a.zip", "--archive", tmp_path / "new")[1]
    assert tree(tmp_path / "new") == before
    assert "inside the archive" in lab("backup", "--archive", archive, "--out", archive / "a.zip")[2]


def test_restoring_loses_nothing_newer_and_brings_no_erased_patient_back(lab, card, archive, tmp_path):
    exams = list(read_exams(card))
    lab("correct", exams[0].id, "--archive", archive, "--note", "old")
    lab("correct", exams[5].id, "--archive", archive, "--note", "erased later")
    lab("backup", "--archive", archive, "--out", tmp_path / "a.zip")
    shutil.rmtree(archive / "corrections")
    lab("correct", exams[0].id, "--archive", archive, "--note", "new")
    lab("forget", 4, "--archive", archive)
    lost, damaged = (next(archive.glob(f"boxes/*/exams/{exams[index].path.name}")) for index in (1, 2))
    lost.unlink()
    damaged.write_bytes(b"\0" * 5000)
    printed = lab("restore", tmp_path / "a.zip", "--archive", archive)[1]
    assert all(words in printed for words in ("2 restored", "3 already here", "1 left out, as erased"))
    assert (patients_in(archive), traces_of([exams[5].id], archive)) == ([1, 1, 1, 2, 3], [])
    assert [each.note for each in read_corrections(archive, exams[0])] == ["old", "new"]


@pytest.mark.parametrize("damage", ["cut", "changed", "leaves the archive", "no manifest", "newer"])
def test_a_bad_backup_changes_nothing(lab, archive, tmp_path, damage):
    lab("backup", "--archive", archive, "--out", path := tmp_path / "a.zip")
    with zipfile.ZipFile(path) as packed:
        files = {name: packed.read(name) for name in packed.namelist()}
    manifest, first = json.loads(files.pop("mmtlab-backup.json")), next(iter(files))
    if damage == "changed":
        files[first] += b"!"
    if damage == "leaves the archive":
        files["../outside"], manifest["sha256"]["../outside"] = files[first], manifest["sha256"][first]
    manifest["format_version"] += damage == "newer"
    with zipfile.ZipFile(path, "w") as packed:
        for name, content in (
            files | ({} if damage == "no manifest" else {"mmtlab-backup.json": json.dumps(manifest)})
        ).items():
            packed.writestr(name, content)
    path.write_bytes(path.read_bytes()[: -100 if damage == "cut" else None])
    status, _, err = lab("restore", path, "--archive", tmp_path / "new")
    assert (status, err.count("\n"), (tmp_path / "new").exists(), (tmp_path / "outside").exists()) == (
        2,
        1,
        False,
        False,
    )


def test_corrections_that_are_made_at_once_are_all_kept(card):
    exam = read_exam(exam_files(card)[0])
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: add_correction(card, exam, Correction.now(str(n))), range(40)))
    assert sorted(int(each.note) for each in read_corrections(card, exam)) == list(range(40))


def test_the_files_of_format_1_are_read(lab, tmp_path):
    assert lab("restore", Path(__file__).parent / "fixtures/backup-v1.zip", "--archive", tmp_path)[0] == 0
    assert [box.name for box in read_boxes(tmp_path)] == ["Ward 3"]
    assert (len(Forgotten.read(tmp_path).exams), patients_in(tmp_path)) == (1, [2])
