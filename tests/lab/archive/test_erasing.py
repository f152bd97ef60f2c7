"""Forgetting a patient and erasing an exam: just what was listed, and all of that."""

import shutil
import threading
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

from helpers.boxes_and_laptops import (
    PATIENT_TABLE,
    Box,
    Terminal,
    ages_in,
    killed_after,
    meeting,
    traces_of,
    trained,
)
from helpers.cards import tree
from mmtbox import read_exam
from mmtbox.core.errors import DataError
from mmtbox.store.exam_folder import files_to_erase
from mmtlab.archive.archive import Archive, publish_training
from mmtlab.archive.layout import scratch_of


@pytest.fixture
def names(box, laptop):
    """Two exams of patient 7, and one of patient 8."""
    names = [box.take(7, "2"), box.take(7, "3", day=1), box.take(8, "4")]
    laptop("pull", box)
    return names


def test_only_hashes_remain_in_the_archive_and_on_the_box(box, laptop, names):
    folder, ids = laptop.folder, [each.short_id for each in names[:2]] + ["0badc0de", "limps badly"]
    (
        laptop.correct(names[0], "--note", "limps badly", "--ends-admission"),
        laptop.correct(names[2], "--note", "kept"),
    )
    (folder / "patients.csv").write_text(PATIENT_TABLE)
    (
        laptop("pull", box),
        laptop("clear", box),
        laptop("report"),
        laptop("report", "--patient", 7, "--out", folder / "7.html"),
    )
    (box.folder / "damaged").mkdir()
    (box.folder / "damaged/000009-p7-left-0badc0de.sqlite").write_bytes(b"0badc0de")
    laptop("pull", box)
    path, entry = laptop.path(names[0]), next(folder.glob(f"entries/{names[0].key}-note-*"))
    strays = [
        path.with_stem(f"{path.stem} (conflicted copy)"),
        path.with_name(f".{path.name}.1.partial"),
        folder / "mine.sqlite",
    ]
    for stray in (*strays, path.parents[1] / "incoming" / path.name, scratch_of(folder) / "backup.zip"):
        stray.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, stray)
    (
        shutil.copy(entry, entry.with_stem(f"{entry.stem} (1)")),
        shutil.copy(folder / ".index", folder / ".index (1)"),
    )
    shutil.copy(laptop.path(names[2]), folder / "other.sqlite"), (folder / "own.html").write_text("<p>Mine")
    patient_id = read_exam(path).patient_id

    assert "3 exams erased" in laptop("forget", 7)
    assert (traces_of(ids, folder), laptop.grades(), scratch_of(folder).exists()) == ([], {"8": ["4"]}, False)
    assert "3 erased" in laptop("pull", box)
    assert traces_of(ids, folder, box.folder) == []
    assert [
        Path(each).name[:6] for each in traces_of([patient_id], folder, box.folder) if ".index" not in each
    ] == ["erased"] * 2
    assert (folder / "patients.csv").read_text() == "patient,affected_side,age,sex\n8,right,50,m\n"
    assert sorted(path.name for path in folder.rglob("*.html")) == ["own.html"]
    assert (laptop.exported()[0]["corrections"], (folder / "other.sqlite").exists()) == ("kept", True)


def test_it_lists_each_exam_first_and_a_slip_erases_nothing(laptop, names, monkeypatch):
    before = tree(laptop.folder)
    assert "no exam of patient 9" in laptop("forget", 9, status=2)
    monkeypatch.setattr("sys.stdin", Terminal("8\n"))
    assert f"{names[1].short_id}  2026-03-03  Shoulder flexion, left: 3: gave way\n" in laptop(
        "forget", 7, status=1
    )
    assert names[1].short_id in laptop("forget", "--exam", names[1].short_id, status=1)
    assert tree(laptop.folder) == before
    laptop("forget", 7, "--yes")
    assert laptop.grades() == {"8": ["4"]}


def test_what_arrives_or_is_moved_while_the_list_is_being_read_is_kept(box, laptop, names, monkeypatch):
    def meanwhile():
        box.take(7, "5")
        laptop("pull", box), laptop.correct(names[0], "--patient", 8)

    monkeypatch.setattr("sys.stdin", Terminal("7\n", meanwhile))
    assert "1 exam erased" in laptop("forget", 7)
    assert [each["label"] for each in laptop.listed()["undecided"]] == ["2", "5"]


def test_one_exam_is_erased_by_its_id(box, laptop, names):
    laptop("forget", "--exam", names[0].short_id), laptop("pull", box)
    assert (laptop.grades(), box.earlier(7)) == ({"7": ["3"], "8": ["4"]}, ["3"])
    assert traces_of([names[0].short_id], laptop.folder, box.folder) == []
    assert "no exams match" in laptop("forget", "--exam", names[0].short_id, status=2)


def test_erasing_the_last_undecided_exam_takes_its_patients_facts_too(box, laptop, other_laptop, names):
    other_laptop("pull", box)
    (other_laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    other_laptop("patients", "--join", 8, 7), laptop("forget", 7), laptop.carry_to(other_laptop)
    assert (len(other_laptop.listed()["undecided"]), len(other_laptop.entries("description"))) == (1, 1)
    other_laptop("forget", "--exam", names[2].short_id)
    assert [path.name[:6] for path in other_laptop.entries()] == ["erased"] * 2


def test_a_simulated_patient_and_a_real_one_are_forgotten_apart(box, laptop, names):
    Box(box.folder, simulated=True).take(7, "5")
    laptop("pull", box)
    assert "SIMULATED" in laptop("forget", "7-simulated")
    laptop("pull", box)
    assert (laptop.grades(), box.earlier(7)) == ({"7": ["2", "3"], "8": ["4"]}, ["3", "2"])


def test_a_damaged_exam_under_a_shared_number_is_not_taken_for_either(box, laptop, names):
    box.take(7, "5", is_new=True)
    (box.folder / "exams/000009-p7-left-0badc0de.sqlite").write_bytes(b"?")
    laptop("pull", box)
    laptop("forget", next(label for label in laptop.grades() if label != "8"))
    assert len(laptop.listed()["damaged"]) == 1
    laptop("forget", "--exam", "0badc0de"), laptop("pull", box)
    assert traces_of(["0badc0de"], laptop.folder, box.folder) == []


def test_a_moved_exam_is_not_erased_with_its_former_patient(box, laptop, names):
    laptop.correct(names[1], "--patient", 8), laptop("forget", 7), laptop("pull", box)
    assert box.holder(7) is None
    laptop.path(names[1]).unlink()
    laptop("pull", box, "--verify")
    assert laptop.grades() == {"8": ["3", "4"]}


@pytest.mark.parametrize("way", ["backup", "box"])
def test_an_exam_that_another_laptop_had_moved_is_kept_until_someone_decides(
    box, laptop, other_laptop, names, way
):
    other_laptop("pull", box), other_laptop.correct(names[1], "--patient", 8), laptop("forget", 7)
    if way == "backup":
        said = laptop.carry_to(other_laptop)
        assert "This erases 1 exam" in said and names[0].short_id in said and "1 erased here" in said
    else:
        other_laptop("pull", box), laptop("pull", box), other_laptop("pull", box)
        assert [each["id"][:8] for each in laptop.listed()["undecided"] if each["condition"] == "sound"] == [
            names[1].short_id
        ]
    assert other_laptop.grades() == {"8": ["4"]} and "may be this patient's" in other_laptop.summary(8)
    other_laptop.correct(names[1], "--patient", 8), other_laptop("pull", box), laptop("pull", box)
    assert laptop.grades() == other_laptop.grades() == {"8": ["3", "4"]}


@pytest.mark.parametrize("steps", range(12))
def test_a_forget_that_is_killed_erases_all_or_nothing(box, laptop, names, steps):
    laptop.correct(names[0], "--note", "limps badly"), laptop("report")
    with killed_after(steps):
        laptop("forget", 7)
    if laptop.entries("erasure"):
        assert [row["person"][-2:] for row in laptop.exported()] == ["-8"]
        assert traces_of([names[0].short_id, names[1].short_id, "limps badly"], laptop.folder) == []
    else:
        assert len(laptop.exported()) == 3


def test_forget_waits_for_a_fetch(box, laptop, names):
    forgetting = threading.Thread(target=laptop, args=("forget", 7))
    with meeting(box, laptop.folder):
        forgetting.start()
        forgetting.join(0.5)
        assert (forgetting.is_alive(), laptop.entries()) == (True, [])
    forgetting.join()
    assert laptop.grades() == {"8": ["4"]}


def test_an_open_exam_stays_on_the_box_until_it_ends_and_does_not_come_back(box, laptop, names):
    laptop("forget", 8)
    (log := box.folder / "exams" / f"{names[2]}-wal").touch()
    assert "still open" in laptop("pull", box)
    assert (len(list(box.folder.glob("exams/*-p8-*"))), "8" in laptop.grades(), box.holder(8)) >= (
        1,
        False,
        None,
    )
    log.touch(), log.unlink()
    assert "1 erased" in laptop("clear", box)
    assert not list(box.folder.rglob("*-p8-*"))


def test_a_running_box_notices(box, laptop, names):
    with box.running() as card:
        assert (card.holder(7).exam_count, card.recent_patients()) == (2, [8, 7])
        laptop("forget", 7), laptop("pull", box)
        assert (card.holder(7), card.recent_patients()) == (None, [8])


def test_reports_go_with_anyone_in_them_and_the_model_stays(box, laptop, names):
    folder = laptop.folder
    publish_training(trained(), folder / "training/elbow-flexion", Archive(folder))
    shutil.copytree(
        folder / "training/elbow-flexion", folder / "agreement", ignore=shutil.ignore_patterns("model*")
    )
    box.take(9, "4")
    laptop("pull", box), laptop("forget", 9)
    assert len([*folder.rglob("metrics.json"), *folder.rglob("report.html")]) == 4
    (folder / "training/elbow-flexion/.metrics.json.1.partial").touch()
    laptop("forget", 7)
    assert [
        path.name
        for path in (*folder.glob("training/*/*"), *folder.glob("agreement/*"))
        if path.name != ".made-from"
    ] == ["model.onnx"]


def test_a_training_keeps_nothing_if_a_patient_is_forgotten_while_it_runs(laptop, names, tmp_path):
    archive = Archive(laptop.folder)
    laptop("forget", 7)
    with pytest.raises(DataError, match="erased meanwhile"):
        publish_training(trained(), tmp_path / "out", archive)
    assert not (tmp_path / "out").exists()


def test_a_page_that_is_being_written_during_a_forget_goes_too(laptop, names):
    page = laptop.folder / "late.html"
    with pytest.raises(DataError, match="erased meanwhile"), Archive(laptop.folder).publishing():
        laptop("forget", 7)
        page.write_text(trained().report_html)
    assert not page.exists()


def test_no_backup_brings_a_forgotten_patients_figures_back(laptop, names, tmp_path):
    publish_training(trained(), laptop.folder / "training/elbow-flexion", Archive(laptop.folder))
    laptop("backup", "--out", tmp_path / "a.zip"), laptop("forget", 7)
    shutil.rmtree(laptop.folder / "training")
    laptop("restore", tmp_path / "a.zip")
    assert [path.name for path in laptop.folder.glob("training/*/*")] == ["model.onnx"]


def test_a_row_stays_with_whoever_held_the_number_when_it_was_first_read(box, laptop, names, tmp_path):
    (table := laptop.folder / "patients.csv").write_text(PATIENT_TABLE + "9,left,90,m\n")
    other = Box(tmp_path / "other")
    other.take(7, "5"), other.take(9, "5")
    laptop("pull", other)
    assert sorted((row["patient"], row["age"]) for row in laptop.exported("--per", "exam")) == sorted(
        [(f"{box.id}-7", "68.0")] * 2
        + [(f"{box.id}-8", "50.0"), (f"{other.id}-7", ""), (f"{other.id}-9", "90.0")]
    )
    laptop("forget", f"{other.id}-7")
    assert "68" in table.read_text()
    laptop("forget", f"{box.id}-7")
    assert "68" not in table.read_text()


def test_a_row_that_fits_two_people_counts_for_neither(box, laptop, names):
    box.take(7, "5", is_new=True)
    laptop("pull", box)
    (table := laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    first, second = (label for label in laptop.grades() if label != "8")
    assert ages_in(laptop) == {first: None, second: None, "8": 50}
    assert "may be several people" in laptop(
        "export", "--per", "exam", "--out", table.parent.parent / "e.csv", status=2
    )
    laptop("forget", first)
    assert (ages_in(laptop), "68" in table.read_text()) == ({"7": None, "8": 50}, True)
    table.write_text(PATIENT_TABLE.replace("\n7,", f"\n{second},"))
    assert ages_in(laptop) == {"7": 68, "8": 50}


def test_a_changed_or_deleted_row_changes_the_facts_on_both_laptops(box, laptop, other_laptop, names):
    (table := laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    laptop("pull", box)
    table.write_text("patient,age\n7,69\n")
    laptop("pull", box), other_laptop("pull", box)
    assert ages_in(laptop) == ages_in(other_laptop) == {"7": 69, "8": None}
    table.unlink()
    assert (ages_in(laptop)["7"], (laptop.folder / "patients-rows.json").exists()) == (69, False)


def test_a_row_passes_from_the_simulated_ward_to_a_real_patient(box, laptop):
    Box(box.folder, simulated=True).take(7, "5")
    laptop("pull", box)
    (laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    box.take(7, "4")
    laptop("pull", box)
    assert ages_in(laptop)["7"] == 68


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_a_table_loses_that_row_and_no_other_byte(laptop, names, encoding):
    lines = [
        "Étude 3;;\r\n",
        "\r\n",
        "Patient;Age;Sex\r\n",
        "8;50,5;m\r\n",
        "7;68;f\r\n",
        "9;not known;f\r\n",
    ]
    bom = "\ufeff" * (encoding == "utf-16-be")
    (table := laptop.folder / "patients.csv").write_bytes((bom + "".join(lines)).encode(encoding))
    assert "not known" in laptop("forget", 7)
    assert table.read_bytes() == (bom + "".join(lines[:4] + lines[5:])).encode(encoding)


def test_a_copy_of_the_table_loses_the_row_only_if_it_is_the_same(laptop, names):
    for name, text in (
        ("", PATIENT_TABLE),
        (" (conflicted copy)", PATIENT_TABLE),
        (" 2025", PATIENT_TABLE.replace("68", "31")),
    ):
        (laptop.folder / f"patients{name}.csv").write_text(text)
    laptop("forget", 7), laptop("forget", 8)
    assert [len(path.read_text().split()) for path in sorted(laptop.folder.glob("patients*.csv"))] == [
        1,
        2,
        1,
    ]
    assert "patients.csv" not in laptop("patients")


def test_a_workbook_loses_that_row_and_nothing_else(laptop, names):
    book, path = openpyxl.Workbook(), laptop.folder / "patients.xlsx"
    for row in (["invited", 41], ["declined", 6], ["left", "=B1-B2"]):
        book.active.append(row)
    book.active.add_chart(chart := BarChart()), chart.add_data(Reference(book.active, 2, 1, 2, 2))
    sheet = book.create_sheet("patients")
    for row in (["patient", "age", "sex"], [7, 68, "f"], [8, 50, "m"]):
        sheet.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as packed:
        before = {name: packed.read(name) for name in packed.namelist()}
    laptop("forget", 7)
    with zipfile.ZipFile(path) as packed:
        assert [name for name in before if packed.read(name) != before[name]] == ["xl/worksheets/sheet2.xml"]
    assert list(openpyxl.load_workbook(path)["patients"].values) == [
        ("patient", "age", "sex"),
        (None,) * 3,
        (8, 50, "m"),
    ]
    assert ages_in(laptop) == {"8": 50}


def test_a_row_that_cannot_be_removed_is_named_and_goes_later(laptop, names):
    (table := laptop.folder / "patients.csv").write_text(PATIENT_TABLE)
    laptop("patients")
    table.write_bytes(b"\0\1\2" * 99)
    assert "row is still in the table" in laptop("forget", 7, status=2)
    table.write_text(PATIENT_TABLE)
    assert (ages_in(laptop), "68" in table.read_text()) == ({"8": 50}, False)


def test_a_patient_goes_with_the_exams_that_reached_them_through_several_moves(box, laptop, names):
    laptop.correct(names[2], "--patient", 9), laptop.correct(names[2], "--patient", 7)
    assert "3 exams erased" in laptop("forget", 7)
    assert laptop.listed()["undecided"] == []


def test_every_report_that_may_show_the_patient_goes_wherever_it_lies_and_no_other_file(box, laptop, names):
    folder, before = laptop.folder, Archive(laptop.folder)
    name = box.take(9, "4")
    laptop("pull", box)
    for place, source in (("a", before), ("b", Archive(folder)), ("c", before), ("d", Archive(folder))):
        publish_training(trained(), folder / place, source)
    (
        (folder / "d/metrics.json").unlink(),
        (folder / "saved.html").mkdir(),
        (folder / "broken.sqlite").write_text("?"),
    )
    for copy in ("one.sqlite", "two.sqlite"):
        shutil.copy(laptop.path(name), folder / copy)
    (
        (folder / "b/page.html").write_text(trained().report_html),
        (folder / "page.html").write_text(trained().report_html),
    )
    (folder / "metrics.json").write_text("a person's own")
    laptop("forget", 9)
    left = [
        path.relative_to(folder).as_posix()
        for pattern in ("*.html", "metrics.json")
        for path in folder.rglob(pattern)
    ]
    assert sorted(left) == [
        "a/metrics.json",
        "a/report.html",
        "c/metrics.json",
        "c/report.html",
        "metrics.json",
        "saved.html",
    ]
    assert [path.name for path in folder.glob("*.sqlite")] == ["broken.sqlite"]


def test_an_exams_log_goes_before_it_and_its_entries_after_it(laptop, names):
    laptop.correct(names[2], "--note", "x")
    Path(f"{laptop.path(names[2])}-wal").touch()
    record = Archive(laptop.folder).record
    record.erased = {names[2].key}
    order = [path.name for path in files_to_erase(laptop.folder, record) if path.parent.name != "receipts"]
    assert order == [f"{names[2]}-wal", str(names[2]), laptop.entries()[0].name]


def test_a_file_that_cannot_be_erased_is_named_until_it_can(laptop, names, monkeypatch):
    def unlink(path, missing_ok=False, real=Path.unlink):
        if path.name == str(names[0]):
            raise PermissionError(13, "In use", str(path))
        real(path, missing_ok)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", unlink)
        laptop("forget", 7, status=2)
        assert f"{names[0]}: cannot be erased" in laptop("patients")
    assert ("cannot" in laptop("patients"), traces_of([names[0].short_id], laptop.folder)) == (False, [])
