"""`mmtlab export`: the table, the recordings, EDF and BIDS."""

import json
import os
import subprocess
from pathlib import Path

import bids_validator_deno
import deno
import numpy as np
import openpyxl
import pandas as pd
import pyedflib
import pytest

from helpers.cards import AWKWARD_NOTE, short_ids, tree
from helpers.grading import grade
from helpers.models import SIGNAL
from mmtbox import read_exams, read_recording
from mmtbox.core.streams import Block
from mmtlab.archive.archive import Archive
from mmtlab.tasks.strength.from_archive import archive_table
from mmtlab.tasks.strength.from_sheet import Columns, sheet_table


def raw(exam, stream):
    return np.vstack([e.values for e in exam.events() if isinstance(e, Block) and e.stream.name == stream])


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_the_table_has_every_repetition_and_trains_like_the_archive(lab, card, archive, tmp_path, name):
    lab("correct", short_ids(card)[0], "--archive", archive, "--note", AWKWARD_NOTE)
    path = tmp_path / name
    assert lab("export", "--archive", archive, "--out", path)[1] == f"{path}: 15 rows\n"
    frame = pd.read_csv(path) if name.endswith("csv") else pd.read_excel(path)
    stored = {(exam.id, each.number): each for exam in read_exams(card) for each in exam.repetitions}
    assert {(r.exam, r.repetition): r.range_deg for r in frame.itertuples()} == {
        key: each.range_deg for key, each in stored.items()
    }
    assert frame["demo"].all()
    assert frame["corrections"][0] == "'" * name.endswith("csv") + AWKWARD_NOTE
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


def test_an_export_does_not_depend_on_the_size_of_its_pieces(lab, card, tmp_path, monkeypatch):
    for exam in sorted((card / "exams").iterdir())[1:]:
        exam.unlink()  # one alone is exported in this process
    for length_s in (3, 1000):
        monkeypatch.setattr("mmtlab.exporting.edf.PIECE_S", length_s)
        assert lab("export", "--archive", card, "--format", "bids", "--out", tmp_path / str(length_s))[0] == 0
    assert tree(tmp_path / "3") == tree(tmp_path / "1000")
