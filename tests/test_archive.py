"""Corrections, reports and exports."""

import json
import os
import re
import subprocess
from pathlib import Path

import bids_validator_deno
import deno
import numpy as np
import openpyxl
import pandas as pd
import pyedflib
import pytest

from clinic import exam_files, graded_exam, history_of, make_real, printed, tree, with_a_hole
from grading import grade
from guided import guided
from mmtbox import read_exam, read_exams, read_recording
from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import Block
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtlab.archive.archive import Archive
from mmtlab.reporting.traces import HEIGHT, traces_of
from mmtlab.tasks.strength.from_archive import archive_table
from mmtlab.tasks.strength.from_sheet import Columns, sheet_table
from rig import lifts, rig

NOTE = '=1+1 "quoted" <img src=x> -- 患者'
SIGNAL = SignalSettings(filter="butterworth", orientation="fusion", features="default")


@pytest.fixture
def archive(lab, card, tmp_path):
    lab("pull", card, "--archive", tmp_path / "my archive 档案")
    return tmp_path / "my archive 档案"


@pytest.fixture(scope="module")
def broken_off(tmp_path_factory):
    """One exam whose sEMG stops for a second, on a board whose clock is 0.5% slow."""
    folder = tmp_path_factory.mktemp("broken")
    with rig(folder, with_a_hole(lifts((90, 1), (90, 2), (60, 1)), 10, 11)) as r:
        r.bench.board.clock_error = -0.005
        r.therapist.examine()
    return folder


def ids(card):
    return [exam.id[:8] for exam in read_exams(card)]


def raw(exam, stream):
    return np.vstack([e.values for e in exam.events() if isinstance(e, Block) and e.stream.name == stream])


def test_corrections_reach_training_and_leave_the_original(lab, card, archive):
    originals = tree(archive / "boxes")
    fix = ("correct", "--archive", archive)
    assert lab(*fix, ids(card)[0], "--repetition", 2, "--grade", "5")[0] == 0
    assert lab(*fix, ids(card)[0], "--repetition", 2, "--grade", "4−/5")[0] == 0
    assert lab(*fix, exam_files(card)[3], "--patient", 2, "--side", "Right")[0] == 0
    assert lab(*fix, ids(card)[5], "--repetition", 5, "--discard")[0] == 0
    table = archive_table(Archive(archive), SIGNAL)
    assert (table.labels[1], table.person_count, len(table.rows)) == (pytest.approx(11 / 3), 3, 11)
    assert tree(archive / "boxes") == originals


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--repetition", "9", "--grade", "4"], "the last is 2"),
        (["--repetition", "1", "--grade", "7"], "no answer for number 1"),
        (["--grade", "4"], "goes with"),
        (["--item", "1", "--score", "2"], "which --item is not for"),
        (["--attempt", "1", "--discard"], "which --attempt is not for"),
        (["--repetition", "1", "--score", "2"], "which --score is not for"),
        (["--patient", "Smith"], "not a patient"),
        ([], "nothing to correct"),
    ],
)
def test_a_bad_correction_gets_one_line(lab, card, options, message):
    status, _, err = lab("correct", ids(card)[0], "--archive", card, *options)
    assert (status, err.count("\n"), message in err) == (2, 1, True)
    assert not (card / "corrections").exists()


def test_the_history_is_what_the_therapist_entered(card):
    archive = Archive(card)
    history = history_of(archive).of_task["strength"].of_test["shoulder-flexion"]
    assert [(v.side, v.label) for v in history.visits] == [("left", "4"), ("right", "5"), ("left", "4+")]
    assert history.visits[0].range_deg == pytest.approx(90, abs=1)
    assert list(history.visits[0].shares.values()) == pytest.approx(np.array([30, 15, 8]) / 53, abs=0.02)


def test_traces_show_the_angle_and_break_where_samples_were_lost(broken_off):
    archive = Archive(broken_off)
    traces = traces_of(next(archive.open_each(archive.select())))
    top = min(float(y) for y in re.findall(r",([\d.]+)", traces.by_number[3].angle))
    assert (HEIGHT - 1 - top) / (HEIGHT - 2) * traces.top_deg == pytest.approx(60, abs=2)
    assert [traces.by_number[n].envelopes[0].count("M") for n in (1, 2, 3)] == [1, 2, 1]


def test_the_report_prints_from_a_browser_with_text_as_text(lab, card, archive, tmp_path):
    lab("correct", ids(card)[5], "--archive", archive, "--patient", 1, "--note", NOTE)
    page = tmp_path / "one.html"
    assert lab("report", "--archive", archive, "--patient", 1, "--out", page)[0] == 0
    pages = printed(page)
    assert len(pages) <= 5
    text = " ".join(pages)
    for expected in (
        "Patient 1 (SIMULATED)",
        "Muscle shares",
        "Withheld: passive movement",
        "Discarded.",
        "DEMO",
        NOTE[:-3],
        read_exam(exam_files(card)[0]).model["sha256"][:12],
    ):
        assert expected in text
    assert not re.search(r"https?:", page.read_text())


def test_the_index_keeps_simulated_apart_and_follows_corrections(lab, card):
    make_real(exam_files(card)[0])
    lab("report", "--archive", card)
    lab("correct", ids(card)[2], "--archive", card, "--patient", 3)
    lab("report", "--archive", card)
    linked = re.findall(r'href="(.+?)"', (card / "reports/index.html").read_text())
    assert [name[13:] for name in linked] == ["1.html", *(f"{n}-simulated.html" for n in (1, 3, 4))]
    assert {path.name for path in (card / "reports").iterdir()} == {*linked, "index.html"}


def test_a_damaged_exam_costs_the_report_one_exam(lab, card):
    exam_files(card)[2].write_bytes(b"rubbish")
    status, _, err = lab("report", "--archive", card)
    assert (status, err.count("left out")) == (0, 1)
    assert "Muscle test, left: result not known (damaged)" in (card / "reports/index.html").read_text()


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_the_table_has_every_repetition_and_trains_like_the_archive(lab, card, archive, tmp_path, name):
    lab("correct", ids(card)[0], "--archive", archive, "--note", NOTE)
    path = tmp_path / name
    assert lab("export", "--archive", archive, "--out", path)[1] == f"{path}: 15 rows\n"
    frame = pd.read_csv(path) if name.endswith("csv") else pd.read_excel(path)
    stored = {(exam.id, each.number): each for exam in read_exams(card) for each in exam.repetitions}
    assert {(r.exam, r.repetition): r.range_deg for r in frame.itertuples()} == {
        key: each.range_deg for key, each in stored.items()
    }
    assert frame["demo"].all()
    assert frame["corrections"][0] == "'" * name.endswith("csv") + NOTE
    if name.endswith("xlsx"):
        assert not any(cell.data_type == "f" for row in openpyxl.load_workbook(path).active for cell in row)
    table = sheet_table(path, Columns("therapist_grade", "person"), SIGNAL, skip_bad=True)
    assert (table.not_for_box, table.simulated) == (None, True)
    afresh = archive_table(Archive(archive), SIGNAL)
    columns = [afresh.features.index(name) for name in table.features]
    assert (columns[:3], table.rows.tolist()) == ([0, 1, 2], afresh.rows[:, columns].tolist())


def test_exported_recordings_replay_to_the_same_results(lab, broken_off, tmp_path):
    assert lab("export", "--archive", broken_off, "--format", "recordings", "--out", tmp_path / "out")[0] == 0
    (name,), (exam,) = pd.read_csv(tmp_path / "out/index.csv")["recording"], read_exams(broken_off)
    recording = read_recording(tmp_path / "out" / name)
    assert np.vstack([run.values for run in recording.streams["emg"]]) == pytest.approx(
        raw(exam, "emg"), abs=1e-6
    )
    assert (
        [each.grade for each in grade(recording)] == [each.grade for each in exam.repetitions] == [3, None, 2]
    )
    assert (
        "not empty"
        in lab("export", "--archive", broken_off, "--format", "bids", "--out", tmp_path / "out")[2]
    )


def test_edf_reads_back_in_another_library_with_both_sensors_in_step(lab, broken_off, tmp_path):
    lab("export", "--archive", broken_off, "--format", "bids", "--out", tmp_path / "bids")
    (path,), (exam,) = tmp_path.rglob("*.edf"), read_exams(broken_off)
    with pyedflib.EdfReader(str(path)) as edf:
        assert edf.getSignalLabels()[:4] == ["anterior", "middle", "posterior", "ax"]
        assert (edf.getSampleFrequency(0), edf.getPhysicalDimension(0)) == (2000, "mV")
        emg, gz = np.column_stack([edf.readSignal(n) for n in range(3)]), edf.readSignal(8)
        steps = 2 * edf.getPhysicalMaximum()[:3] / 65534
        annotations = list(zip(*edf.readAnnotations(), strict=True))
    real = np.ones(len(emg), bool)
    for onset, duration, text in annotations:
        real[round(onset * 2000) : round((onset + duration) * 2000)] &= text != "BAD_no_samples"
    assert (np.abs(emg[real] - raw(exam, "emg")) <= steps).all()
    # By construction the muscle peaks with the angle, midway through the lift.
    onset, duration, _ = [each for each in annotations if each[2] == "repetition"][-1]
    power = np.square(emg[round(onset * 2000) : round((onset + duration) * 2000)]).sum(axis=1)
    top_s = np.cumsum(gz[round(onset * 100) : round((onset + duration) * 100)] - 2).argmax() / 100
    assert np.average(np.arange(len(power)), weights=power) / 2000 == pytest.approx(top_s, abs=0.05)


def test_the_bids_tree_passes_the_standards_validator(lab, card, broken_off, archive, tmp_path):
    lab("pull", broken_off, "--archive", archive)
    assert lab("export", "--archive", archive, "--format", "bids", "--out", tmp_path / "bids")[1].endswith(
        "7 exams\n"
    )
    # Its own launcher would allow it the network, which it does not need.
    validator = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    command = [
        deno.find_deno_bin(),
        "run",
        "--allow-read",
        "--allow-env",
        validator,
        tmp_path / "bids",
        "--json",
    ]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
    result = json.loads(subprocess.run(command, capture_output=True, env=offline).stdout)
    assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
    assert (result["summary"]["dataTypes"], len(result["summary"]["subjects"])) == (["emg"], 5)


def test_training_takes_no_ratio_from_a_reference_that_was_discarded_later(lab, card):
    graded_exam(card, 5, "Left", lifts((90, 0.5), (90, 2), (90, 1), (90, 2)), ["3", "5", "3", "5"])

    def ratios():
        table = archive_table(Archive(card), SIGNAL)
        return np.exp(table.rows[np.char.endswith(table.people, "-5"), 0])

    assert ratios() == pytest.approx([1, 4, 2, 4], rel=0.15)
    correct = ("correct", ids(card)[-1], "--archive", card, "--repetition", 1)
    lab(*correct, "--discard")
    assert ratios() == pytest.approx([2, 1, 2], rel=0.15)  # the resisted second lift cannot stand in
    lab(*correct, "--keep")
    assert ratios() == pytest.approx([1, 4, 2, 4], rel=0.15)


def test_a_result_and_a_step_are_corrected_and_reach_the_export_and_the_report(lab, tmp_path):
    with guided(tmp_path, 4) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
        r.press("down up up ok")  # no opinion
    correct, archive = ("correct", ids(tmp_path)[0]), ("--archive", tmp_path)

    def exported():
        lab("export", *archive, "--out", tmp_path / "t.csv")
        return pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)

    assert exported()[["step", "outcome", "result_label", "result_reason"]].values.tolist()[-1] == [
        "resisted",
        "gave_way",
        "4",
        "gave way",
    ]
    assert "was no push" in lab(*correct, *archive, "--repetition", 1, "--step", "active")[2]
    assert "now at least 4: held" in lab(*correct, *archive, "--repetition", 4, "--discard")[2]
    assert "at least 3: resistance not" in lab(*correct, *archive, "--repetition", 2, "--step", "assisted")[2]
    assert "now 4: held moderate" in lab(*correct, *archive, "--repetition", 3, "--held", "Moderate")[2]
    assert "now at least 3: not resisted" in lab(*correct, *archive, "--repetition", 3, "--step", "active")[2]
    assert "now 3+" in lab(*correct, *archive, "--result", "3+")[2]
    table = exported()
    assert (set(table["result_label"]), table["therapist_grade"][table["decides"] == "True"].tolist()) == (
        {"3+"},
        ["3+"],
    )
    lab("report", *archive, "--patient", 1, "--out", tmp_path / "page.html")
    assert "Shoulder flexion: <strong>3+</strong>" in (tmp_path / "page.html").read_text()
