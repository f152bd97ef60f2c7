"""`mmtlab import` of instruments' files, against other libraries' readers."""

import csv
import json

import ezc3d
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyedflib import highlevel

from helpers.cards import tree
from helpers.text_exports import RESAVES
from mmtbox import grade, read_recording

NORAXON = "noraxon/Noraxon Ultium-RT BICEPS BR..csv"
TEXT_EXPORTS = ["delsys-trigno-discover.csv", NORAXON, "opensignals.txt"]
WAVE_MV = np.random.default_rng(0).normal(0, 0.2, (4000, 2)).round(4)


@pytest.fixture
def exports(reference_data):
    return reference_data / "exports"


@pytest.fixture
def imported(lab, tmp_path):
    def run(*arguments):
        status, _, err = lab("import", *arguments, "--out", tmp_path / "out", "--force")
        assert status == 0, err
        return {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}

    return run


def rate_hz(frame):
    return (len(frame) - 1) / (frame["time_s"].iloc[-1] - frame["time_s"].iloc[0])


def test_trigno_equals_the_reference_recording(imported, exports, reference_data):
    files = imported(exports / "delsys-trigno-discover.csv")
    for name, tolerance in (("emg", 6e-6), ("imu", [2e-6] + [6e-5] * 3 + [6e-3] * 3)):
        expected = pd.read_csv(reference_data / "curls/A321_10_8" / f"{name}.csv")
        assert list(files[name]) == list(expected)
        assert files[name].shape == expected.shape
        assert ((files[name] - expected).abs() <= tolerance).all(axis=None)


def test_noraxon_files_join_into_one_recording(imported, exports):
    emg = imported(exports / "noraxon")["emg"]
    assert list(emg) == ["time_s", "biceps", "brachioradialis", "triceps"]
    assert (len(emg), rate_hz(emg)) == (53200, pytest.approx(2000))
    assert np.allclose(emg["biceps"], pd.read_csv(exports / NORAXON, skiprows=3)["value"] / 1000, atol=1e-6)


def test_opensignals_counts_become_millivolts(imported, exports):
    emg = imported(exports / "opensignals.txt")["emg"]
    counts = np.loadtxt(exports / "opensignals.txt")[:, 2:4]
    assert (list(emg), rate_hz(emg)) == (["time_s", "ch1", "ch2"], pytest.approx(1000))
    assert np.allclose(emg[["ch1", "ch2"]], (counts - 32768) * 3 / 65536, atol=1e-6)


def test_c3d_volts_become_millivolts_and_the_deltoid_is_recognised(imported, exports, tmp_path):
    emg, theirs = imported(exports / "deltoid.c3d")["emg"], ezc3d.c3d(str(exports / "deltoid.c3d"))
    labels = theirs["parameters"]["ANALOG"]["LABELS"]["value"]
    for muscle, label in (
        ("anterior", "Delt_ant.EMG1"),
        ("middle", "Delt_med.EMG2"),
        ("posterior", "Delt_post.EMG3"),
    ):
        assert np.allclose(emg[muscle], 1000 * theirs["data"]["analogs"][0, labels.index(label)], atol=1e-6)
    assert rate_hz(emg) == pytest.approx(2000)
    assert len(read_recording(tmp_path / "out").muscles) == 13


def cells_of(path, rows=3000):
    lines = path.read_text(encoding="utf-8-sig").splitlines()[:rows]
    cells = list(csv.reader(lines, delimiter="\t" if path.suffix == ".txt" else ",", skipinitialspace=True))
    return pd.DataFrame([row + [""] * (max(map(len, cells)) - len(row)) for row in cells])


@pytest.mark.parametrize("resave", RESAVES)
@pytest.mark.parametrize("name", TEXT_EXPORTS)
def test_a_resaved_export_imports_the_same(imported, exports, tmp_path, name, resave):
    (tmp_path / "first").write_bytes(b"".join((exports / name).read_bytes().splitlines(True)[:3000]))
    imported(tmp_path / "first")
    expected = tree(tmp_path / "out")
    (tmp_path / "again").write_bytes(RESAVES[resave](cells_of(exports / name)))
    imported(tmp_path / "again")
    assert tree(tmp_path / "out") == expected


def test_trigno_with_time_columns_and_two_rates(imported, tmp_path):
    fast_s, slow_s = np.arange(4000) / 2000, np.arange(2500) / 1250
    columns = [fast_s, np.sin(300 * fast_s), slow_s, np.sin(300 * slow_s)]
    (tmp_path / "t.csv").write_text(
        "Application:, Trigno Discover (2.1)\nDate/Time:, x\nCollection Length (seconds):, 2\n"
        "Anterior Deltoid (1), , Avanti Sensor 2 (2)\nsensor mode: 40, , sensor mode: 65\n"
        + "EMG 1 Time Series (s), EMG 1 (mV), " * 2
        + "\n, 2000 Hz, , 1250 Hz\n, 0.0005 s, , 0.0008 s, , Type, Name\n"
        + pd.concat(map(pd.Series, columns), axis=1).to_csv(index=False, header=False)
    )
    emg = imported(tmp_path / "t.csv")["emg"]
    assert list(emg) == ["time_s", "anterior", "avanti_sensor_2"]
    assert np.allclose(emg["anterior"], emg["avanti_sensor_2"], atol=1e-3)


def test_noraxon_with_many_signals_in_one_file(imported, tmp_path):
    frame = pd.DataFrame({"time": np.arange(4000) / 2000, "Activity": "", "Marker": ""})
    frame[["RT ANT.DELTOID (uV)", "RT BICEPS BR. (uV)"]] = 1000 * WAVE_MV
    header = "type,begin_time,frequency,count\nrecord,0,2000,4000\n\n"
    (tmp_path / "t.csv").write_text(header + frame.to_csv(index=False))
    emg = imported(tmp_path / "t.csv")["emg"]
    assert (list(emg), rate_hz(emg)) == (["time_s", "anterior", "biceps"], pytest.approx(2000))
    assert np.allclose(emg.iloc[:, 1:], WAVE_MV, atol=1e-6)


def test_a_bitalino_keeps_its_time_across_lost_samples(imported, tmp_path):
    device = {"device": "bitalino_rev", "sampling rate": 1000, "sensor": ["EMGBITREV"], "label": ["A1"]}
    device |= {"column": ["nSeq", "I1", "A1"], "resolution": [4, 1, 10]}
    numbers = np.delete(np.arange(200), [15, 16, 17])
    header = f"# OpenSignals Text File Format\n# {json.dumps({'00:01': device})}\n# EndOfHeader\n"
    (tmp_path / "t.txt").write_text(header + "".join(f"{n % 16}\t0\t{512 + n}\t\n" for n in numbers))
    emg = imported(tmp_path / "t.txt")["emg"]
    assert np.allclose(emg, np.column_stack([numbers / 1000, numbers / 1024 * 3300 / 1009]), atol=1e-6)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_edf_and_bdf_from_another_library(imported, tmp_path, suffix):
    headers = highlevel.make_signal_headers(["EMG Delt ant", "EMG Biceps"], sample_frequency=2000)
    for header in headers:
        header.update(dimension="uV", physical_min=-1000, physical_max=1000)
    highlevel.write_edf(str(tmp_path / f"t{suffix}"), list(1000 * WAVE_MV.T.copy()), headers)
    emg = imported(tmp_path / f"t{suffix}")["emg"]
    assert (list(emg), rate_hz(emg)) == (["time_s", "anterior", "biceps"], pytest.approx(2000))
    assert np.allclose(emg.iloc[:, 1:], WAVE_MV, atol=4e-5)


def test_our_own_edf_comes_back_as_a_recording(lab, imported, card, tmp_path):
    lab("export", "--archive", card, "--format", "bids", "--out", tmp_path / "bids")
    imported(sorted(tmp_path.rglob("*.edf"))[0])
    assert [each.range_deg for each in grade(read_recording(tmp_path / "out"))] == pytest.approx(
        [90, 89], abs=1
    )


PLAIN = {
    "timed": (
        pd.DataFrame(WAVE_MV, columns=["a_mV", "b_mV"]).assign(**{"Time (ms)": np.arange(4000) / 2}),
        [],
    ),
    "units in the header": (
        pd.DataFrame(WAVE_MV * [1e3, 1e-3], columns=["A (µV)", "b [V]"]),
        ["--rate", 2000],
    ),
    "counts": (
        pd.DataFrame(WAVE_MV * 1e4, columns=["EMG a", "EMG b"]),
        ["--rate", 2000, "--emg-unit", "0,0001"],
    ),
    "mapped": (
        pd.DataFrame(WAVE_MV[:, ::-1] / 1000, columns=["Ch 12", "Ch 1"]).assign(force=1.5),
        ["--rate", 2000, "--emg-unit", "V", "--muscle", "a=ch 1", "--muscle", "B=12"],
    ),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_plain_csv(imported, tmp_path, kind):
    frame, options = PLAIN[kind]
    frame.to_csv(tmp_path / "t.csv")
    emg = imported(tmp_path / "t.csv", *options)["emg"]
    assert (list(emg), rate_hz(emg)) == (["time_s", "a", "b"], pytest.approx(2000))
    assert np.allclose(emg[["a", "b"]], WAVE_MV, atol=1e-6)


def test_two_motion_sensors_are_chosen_by_name_and_converted(lab, imported, tmp_path):
    values = {"acc {} (m/s²)": [0, 0, 9.80665], "gyro {} (rad/s)": [np.pi, 0, 0]}
    frame = pd.DataFrame({"t (s)": np.arange(4000) / 2000})
    for sensor, sign in (("Arm", 1), ("Wrist", -1)):
        for name, levels in values.items():
            for axis, level in zip("XYZ", levels, strict=True):
                frame[f"{sensor} {name.format(axis)}"] = sign * level
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert "several motion sensors" in lab("import", tmp_path / "t.csv", "--out", tmp_path / "out")[2]
    files = imported(tmp_path / "t.csv", "--forearm", "wrist")
    assert files["imu"].iloc[1].tolist() == pytest.approx([0.001, 0, 0, 1, 180, 0, 0])
    assert files["imu-forearm"].iloc[1].tolist() == pytest.approx([0.001, 0, 0, -1, -180, 0, 0])


SMALL = "a (mV),b (mV)\n" + "".join(f"{a},{b}\n" for a, b in WAVE_MV[:40])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SMALL, [], "give --rate"),
        (SMALL, ["--rate", "200"], "1000 to 10000 are needed"),
        (SMALL, ["--rate", "2000", "--muscle", "x=c"], "has no column 'c'"),
        (SMALL, ["--rate", "2000", "--format", "noraxon"], "no noraxon header"),
        (SMALL + "0.1,oops\n", ["--rate", "2000"], "line 42: 'oops' in column b is not a number"),
        ("Dear all,\nthe file is attached.\n", [], "no rows of numbers"),
        ("0       " + " " * 176 + "512     " + "x" * 70, [], "not EDF or BDF"),
        ("\x02P" + "\x01" * 600, [], "not C3D"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(lab, tmp_path, content, options, message):
    (tmp_path / "t").write_text(content)
    status, _, err = lab("import", tmp_path / "t", *options, "--out", tmp_path / "out")
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
    assert not (tmp_path / "out").exists()


def test_an_earlier_recording_is_not_overwritten(lab, imported, tmp_path):
    (tmp_path / "t").write_text(SMALL)
    imported(tmp_path / "t", "--rate", 1000)
    before = tree(tmp_path / "out")
    assert "--force" in lab("import", tmp_path / "t", "--rate", 2000, "--out", tmp_path / "out")[2]
    assert "holds the input" in lab("import", tmp_path / "out", "--out", tmp_path / "out", "--force")[2]
    assert tree(tmp_path / "out") == before


@pytest.mark.parametrize("name", TEXT_EXPORTS)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(at=st.integers(0, 800), length=st.integers(0, 40), junk=st.text(',;"\n\t.0x{ ', max_size=5))
def test_a_mangled_export_is_read_or_refused_in_one_line(lab, exports, tmp_path, name, at, length, junk):
    text = (exports / name).read_text()[:4000]
    (tmp_path / "t").write_text(text[:at] + junk + text[at + length :])
    status, _, err = lab("import", tmp_path / "t", "--out", tmp_path / "out", "--force")
    if status:
        assert (status, err.count("\n")) == (2, 1)
    else:
        assert read_recording(tmp_path / "out").streams
