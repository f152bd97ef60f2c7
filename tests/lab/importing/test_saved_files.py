"""The reference files that instruments, phones and spreadsheets save, each against its index's answer."""

import csv
import json
import shlex

import numpy as np
import pytest

from helpers.text_exports import printed_command
from mmtbox import grade, read_recording

MOTION = {"imu": 100, "first": [-0.005, 1.002, 0.005, 1.9, -0.969, 2.336]}
LABCHART = {"emg": 1000, "muscles": ("front", "side"), "first": [0.20506, 0.0294]}
OPENBCI = {"emg": 1000, "first": [9.20506, 9.0294], "lost": 80, "says": "lost samples"}
# Rates by stream; the first row and the late RMS of the first stream; words on standard error.
ANSWERS = {
    "arduino-counts-and-axes": {"refused": "whole counts of unknown size (give --emg-unit)"},
    "bitalino-raw-channel": {"emg": 1000, "first": [0.2062]},
    "clock-time-one-channel": {"emg": 1000, "first": [576 * 0.00488]},
    "edf-128-channels": {"refused": "--muscle"},
    "emgworks-volts": {"emg": 1259.26, "first": [0.3076]},
    "hash-header": {"emg": 1000, "first": [2304 * 0.0008]},
    "headerless-time-column": {"emg": 1000, "first": [0.20506]},
    "imu-with-magnetometer": MOTION | {"says": "mag_x"},
    "labchart": LABCHART,
    "labchart-comment": LABCHART,
    "matlab-file": {"refused": "MATLAB file, and import reads"},
    "openbci-lost-samples": OPENBCI,
    "openbci-rate": OPENBCI,
    "phyphox-two-files": MOTION,
    "rate-overrides-imu-clock": {"emg": 1000, "imu": 100, "grades": [3]},
    "sensor-logger": MOTION,
    "shimmer-emg-gap": {"emg": 1024, "first": [0.20506], "lost": 80, "says": "sample 151"},
    "two-line-headings": MOTION,
    "volts-after-gain": {"emg": 1000, "first": [205.06], "says": "gain"},
    "witmotion": MOTION,
    "force-column": {"emg": 1000, "imu": 100, "first": [-0.1932, -0.06988, -0.04383], "grades": [3]},
    "trigger-column": {"emg": 1000, "rms": [0.3, 0.3], "says": "(trigger)"},
    "left-right": {"emg": 1000, "muscles": ("deltoid_anterior_l", "deltoid_anterior_r")},
    "volts-word": {"emg": 1000, "rms": [0.3]},
    "spanish-time": {"emg": 1000, "muscles": ("anterior",)},
    "edf-with-ecg": {"emg": 1000, "muscles": ("anterior",), "says": "ECG II, EEG"},
    "edf-unclosed": {"emg": 2000, "muscles": ("anterior", "middle"), "seconds": 2},
    "c3d-one-channel": {"emg": 1000, "rms": [0.1], "seconds": 2},
    "c3d-force-plate": {"emg": 1000, "rms": [0.1]},
    "table-row-number": {"says": "column No. is a row counter", "r2_under": 0.1},
    "table-99": {"refused": "line 7: column grade has '99'"},
    "table-total-row": {"says": "the Total row is left out", "people": 12},
}
BIOPAC = {"emg": 2000, "force": 2000, "seconds": 1.5, "rms": [0.3]}
SERIAL = {"emg": 1000, "seconds": 2, "first": [512 * 0.00488, 510 * 0.00488]}
MORE_ANSWERS = {
    "short-column": {"emg": 1000, "says": "1.5 s of biceps is left out"},
    "sensor-logger-level-sweep": {"imu": 50, "peak": 95},
    "sensor-logger-no-gravity": {"refused": "Gravity.csv or TotalAcceleration.csv"},
    "jittery-stamps": {"imu": 55.991, "lost": 84, "says": "1 pause: 1.5 s", "never": "NaN", "under": 250},
    "biopac-counts-row": BIOPAC,
    "biopac-minutes": BIOPAC,
    "sensor-logger-empty-file": {"imu": 50, "lifts": [90], "says": "Annotation.csv: has no samples"},
    "c3d-parameter-twice": {"emg": 1000, "seconds": 1.5, "rms": [0.3]},
    "burst-stamps": {"imu": 100, "seconds": 7, "lifts": [90]},
    "excel-minutes-seconds": {"emg": 1000, "seconds": 2, "muscles": ("biceps", "triceps")},
    "rate-column": {"emg": 2000, "seconds": 0.75, "muscles": ("ad_left", "ad_right")},
    "openbci-bursts": {"refused": "has 250 samples a second, and 1000 to 10000 are needed; that is too slow"},
    "serial-monitor-stamps": SERIAL,
    "serial-labels": SERIAL,
    "dot-clock-wraps": {"imu": 60, "seconds": 7, "lifts": [90]},
    "force-names-wrong-file": {"refused": "force.csv: weight states no unit", "never": "imu.csv"},
}
TWO_LIFTS = {"imu": 50, "seconds": 15, "lifts": [90, 90]}
BUNCHED = {"imu": 200, "seconds": 5, "lifts": [90]}
THIRD_ANSWERS = {
    "mpu6050-counts": TWO_LIFTS,
    "serial-bars": TWO_LIFTS,
    "acx-gyx-headings": TWO_LIFTS,
    "unit-suffix-headings": TWO_LIFTS,
    "motion-no-headings": TWO_LIFTS,
    "gyro-taken-for-muscles": {"imu": 1000},
    "gyro-is-acceleration": {"refused": "do not follow the tilt"},
    "watch-brisk-swings": {"imu": 50, "seconds": 10, "says": "gravity was saved apart"},
    "asks-for-the-given-rate": BUNCHED,
    "late-bunches-as-pauses": BUNCHED,
    "millis-no-heading": {"emg": 1000, "seconds": 6, "muscles": ("muscle_1",)},
    "clock-restarts-each-block": {"emg": 1000, "seconds": 3},
    "force-beside-its-raw": {"force": 5.3, "peak": 69},
    "coolterm-tab-then-commas": {"emg": 1000, "first": [513 * 0.00488, 512 * 0.00488]},
    "file-called-trigno": {"emg": 1000, "seconds": 3, "muscles": ("anterior", "middle")},
    "bts-measure-unit": {"emg": 1000, "seconds": 3, "muscles": ("biceps", "triceps")},
    "dropouts-as-zeros": {"emg": 1000, "imu": 25, "grades": [None]},
    "samples-repeated": {"emg": 1000, "imu": 25, "grades": [None]},
    "table-fifths": {"people": 12},
    "table-minus-999": {"refused": "code for missing, the first of 15"},
    "table-redcap-repeats": {"says": "age, sex, demographics_complete", "people": 12},
    "table-no-headings": {"refused": "has no row of headings"},
}
SETS = {"saved-files": ANSWERS, "saved-files-2": MORE_ANSWERS, "saved-files-3": THIRD_ANSWERS}
# These give their answer by the command that import prints, and all others at once.
ASKING = {
    "headerless-time-column", "trigger-column", "left-right", "spanish-time", "sensor-logger-level-sweep",
    "jittery-stamps", "excel-minutes-seconds", "rate-column",
    "mpu6050-counts", "serial-bars", "motion-no-headings", "gyro-taken-for-muscles", "millis-no-heading",
}  # fmt: skip


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in SETS for name in SETS[group]])
def test_it_gives_its_answer(lab, reference_data, tmp_path, monkeypatch, group, name):
    folder, answer = reference_data / group, SETS[group][name]
    commands = {
        row["folder"]: row["command"].partition(" && ")[0]
        for row in csv.DictReader((folder / "index.csv").read_text().splitlines())
        if row["command"].startswith("mmtlab")
    }
    assert commands.keys() == SETS[group].keys()
    monkeypatch.chdir(folder / name)
    status, out, err = lab(*shlex.split(commands[name])[1:-1], tmp_path / "out")
    command = printed_command(out)
    assert bool(command) == (name in ASKING)
    if command:
        status, out, err = lab(*command)
    assert (status, answer.get("refused", answer.get("says", "")) in err) == (
        2 * ("refused" in answer),
        True,
    ), err
    assert "never" not in answer or answer["never"] not in err
    if "r2_under" in answer:
        assert json.loads(out)["by_person"]["r2"] < answer["r2_under"]
    if "people" in answer:
        assert json.loads(out)["people"] == answer["people"]
    if not answer.keys() & {"emg", "imu", "force"}:
        return
    recording = read_recording(tmp_path / "out")
    runs = next(iter(recording.streams.values()))
    found = {name: runs[0].stream.rate_hz for name, runs in recording.streams.items()}
    assert found == pytest.approx(
        {key: answer[key] for key in ("emg", "imu", "force") if key in answer}, rel=3e-5
    )
    assert sum(run.lost for run in runs) == answer.get("lost", 0)
    assert recording.muscles == answer.get("muscles", recording.muscles)
    if "first" in answer:
        assert runs[0].values[0].tolist() == pytest.approx(answer["first"], abs=6e-4)
    if "rms" in answer:
        assert np.std(runs[0].values[len(runs[0]) // 2 :], axis=0).tolist() == pytest.approx(
            answer["rms"], rel=0.1
        )
    if "seconds" in answer:
        assert len(runs[0]) * runs[0].period_s == pytest.approx(answer["seconds"], abs=0.001)
    if "under" in answer:
        assert max(np.abs(run.values).max() for run in runs) <= answer["under"]
    if "peak" in answer:
        assert np.abs(runs[0].values).max() == pytest.approx(answer["peak"], rel=0.05)
    if "lifts" in answer:
        assert [each.range_deg for each in grade(recording)] == pytest.approx(answer["lifts"], abs=3)
    if "grades" in answer:
        assert [each.grade for each in grade(recording)] == answer["grades"]
