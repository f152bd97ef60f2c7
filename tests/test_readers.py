"""Recordings and configurations as people really save them."""

import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmtbox import Settings, grade, load_settings, read_recording
from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.settings import ExamSettings
from mmtbox.formats.config import screen_settings, stored_settings
from mmtbox.formats.recording import write_recording
from rig import lifts

ROOT = Path(__file__).parents[1]
HEADER = "time_s,ax,ay,az,gx,gy,gz"
SOURCE = lifts((90, 1))
IMU = np.column_stack([SOURCE.streams["imu"][0].times_s(), SOURCE.streams["imu"][0].values])


def as_csv(rows=IMU, header=HEADER):
    return "\n".join([header, *(",".join(f"{value:.6f}" for value in row) for row in rows)]) + "\n"


CLEAN = as_csv()


def read(folder, content, name="imu.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(folder)


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "gbk title": ("肩关节屈曲\n\n" + CLEAN).encode("gbk"),
    "latin-1 units": CLEAN.replace("gx,gy,gz", "gx (°/s),gy (°/s),gz (°/s)").encode("latin-1"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "case and spaces": CLEAN.upper().replace(",", ", "),
    "empty rows": CLEAN.replace("\n", "\r\n,,,,,,\r\n\r\n"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "index column": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "m/s2": as_csv(IMU * [1, *[9.80665] * 3, 1, 1, 1]),
    "rad/s": as_csv(IMU * [1, 1, 1, 1, *[np.pi / 180] * 3]),
    "ms": as_csv(IMU * [1000, 1, 1, 1, 1, 1, 1], HEADER.replace("time_s", "time_ms")),
    "units row": as_csv(IMU * [1, *[1000] * 3, 1, 1, 1], HEADER + "\ns,mg,mg,mg,deg/s,deg/s,deg/s"),
    "dashes for units": as_csv(IMU, HEADER + "\ns,g,g,g,-,-,-"),
    "remarks": CLEAN.replace("\n", ",checked\n"),
    "cut in a row": CLEAN + "10.000000,0.00",
}


@pytest.mark.parametrize("name", SAME)
def test_another_way_of_saving_gives_the_same_samples(tmp_path, name):
    (block,) = read(tmp_path, SAME[name], "IMU.csv").streams["imu"]
    assert block.stream.rate_hz == 100
    np.testing.assert_allclose(block.values, IMU[:, 1:], atol=1e-4)


SIDE_LYING_RAD = np.hstack([IMU[:, :1], np.tile([0, 0, 1], (len(IMU), 1)), np.radians(IMU[:, 4:])])
REFUSED = {
    "is empty": "",
    "no samples": HEADER,
    "cut short": as_csv(IMU[:3]),
    "no header": CLEAN.partition("\n")[2],
    "line 503: time runs backward": as_csv(np.vstack([IMU[:501], IMU[400:]])),
    "time stands still": as_csv(np.vstack([IMU[:501], IMU[500:]])),
    "did you mean 'gz'": CLEAN.replace("gz", "gzz"),
    "line 3: 'oops' in column time": CLEAN.replace("\n0.010000", "\noops"),
    "gy is NaN": as_csv(IMU * [1, 1, 1, 1, 1, np.nan, 1]),
    "time_ms": as_csv(IMU * [1000, 1, 1, 1, 1, 1, 1]),
    "gravity measures": as_csv(IMU * [1, 4096, 4096, 4096, 1, 1, 1]),
    "cannot tell whether the gyro": as_csv(SIDE_LYING_RAD),
    "is not text": b"PK\x03\x04\x00\x00\x08\x01" * 9,
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_recording_is_refused_with_its_cause(tmp_path, words):
    with pytest.raises(DataError, match=rf"imu\.csv.*{words}"):
        read(tmp_path, REFUSED[words])


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_semg_in_volts_or_microvolts_is_converted_and_noted(tmp_path, factor):
    block = SOURCE.streams["emg"][0]
    rows = np.column_stack([block.times_s(), block.values * factor])
    np.savetxt(tmp_path / "emg.csv", rows, "%.7g", ",", header="time_s,anterior,middle,posterior")
    recording = read_recording(tmp_path)
    np.testing.assert_allclose(recording.streams["emg"][0].values, block.values, atol=1e-5)
    assert "read as" in recording.notes[0]


@pytest.mark.parametrize("fault", ["NaN", "cut short"])
def test_missing_samples_withhold_only_the_lift_that_they_touch(tmp_path, fault):
    write_recording(lifts((90, 1), (90, 1)), tmp_path)
    lines = (tmp_path / "emg.csv").read_text().splitlines(keepends=True)
    lines[21_000] = lines[21_000].split(",")[0] + ",NaN,0,0\n"
    recording = read(tmp_path, "".join(lines if fault == "NaN" else lines[:21_000]), "emg.csv")
    assert fault in recording.notes[0]
    assert [each.withheld for each in grade(recording)] == [None, "sEMG board: lost samples"]


@given(st.integers(0, 1200), st.integers(0, 30), st.binary(max_size=6) | st.text(',;"\n.-e9').map(str.encode))
def test_a_damaged_recording_is_read_or_refused_in_one_line(tmp_path_factory, at, length, junk):
    content = as_csv(IMU[:20]).encode()
    try:
        runs = read(tmp_path_factory.mktemp("damaged"), content[:at] + junk + content[at + length :]).streams[
            "imu"
        ]
    except DataError as error:
        assert "imu.csv" in str(error)
        assert "\n" not in str(error)
    else:
        assert all(np.isfinite(run.values).all() for run in runs)


def test_the_shipped_configuration_names_every_setting_at_its_default():
    path = ROOT / "systemd/mmtbox.toml"
    assert load_settings(path) == Settings()
    shipped = tomllib.loads(path.read_text())
    assert shipped.pop("version") == 1
    assert {name: set(table) for name, table in shipped.items()} == {
        name: set(table) for name, table in asdict(Settings()).items()
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_configuration_of_format_1_loads_with_or_without_a_mark(tmp_path, encoding):
    text = "# 病房\n" + (ROOT / "tests/fixtures/config-v1.toml").read_text()
    (tmp_path / "box.toml").write_text(text, encoding, newline="\r\n")
    settings = load_settings(tmp_path / "box.toml")
    assert (settings.exam.mode, settings.signal.mains_hz, settings.screen.controller) == (
        "collect",
        60,
        "sh1106",
    )
    assert settings.storage.data_dir == str(tmp_path / "ward")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("[signal]\nmain_hz = 60", "did you mean 'mains_hz'"),
        ("[singal]\nmains_hz = 60", "did you mean 'signal'"),
        ("mains_hz = 60", r"move it under \[signal\]"),
        ("[exam]\nmains_hz = 60", r"move it under \[signal\]"),
        ("[signal]\nmains_hz = 55", "choose from 50, 60"),
        ('[exam]\nmode = "colect"', "did you mean 'collect'"),
        ('[exam]\nrest_s = "2"', "must be a number"),
        ("[exam]\nrest_s = nan", "from 1 to 10"),
        ("[exam]\nrest_s = 2,5", "line 2"),
        ('[exam]\nmode = "coll', "write name"),
        ("[exam]\nfull_range_deg = 100", "at most target_range_deg"),
        ("version = 2", "upgrade"),
        ("[exam]\nexaminers = 1.5", "must be a whole number from 0 to 99"),
        ("[exam]\ntrust_model = 1", "must be true or false"),
        ("[signal]\nmains_hz = '50'", "must be a whole number"),
        ("[imu]\noffset_g = [0, 0.7, 0]", "three numbers, from -0.6 to 0.6"),
        ("[emg]\nmuscles = [1, 2]", "must be a list"),
        ("[exam]\ntasks = ['strenght']", "did you mean 'strength'"),
        ("[storage]\ndata_dir = '~no-such-user/exams'", "unknown user"),
        pytest.param(".".join("a" * 2000) + " = 1", "line 1 has more than 100 dots", id="dots"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="brackets"),
        pytest.param("[exam]\nrest_s = " + "9" * 5000, "thousands of digits", id="digits"),
        pytest.param("[exam]\nrest_s = " + "9" * 400, "must be a number from 1 to 10", id="beyond a float"),
        pytest.param("#\n" * 60_000, "limit of 0.1 MB", id="large"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "box.toml").write_text(text)
    with pytest.raises(ConfigError, match=rf"box\.toml.*{words}"):
        load_settings(tmp_path / "box.toml")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_configuration_in_another_encoding_is_refused_on_the_right_screen(tmp_path, encoding):
    comment = "" if encoding == "utf-16-le" else "# été\n"
    (path := tmp_path / "box.toml").write_text(f'{comment}[screen]\ncontroller = "sh1106"\n', encoding)
    with pytest.raises(ConfigError, match=r"box\.toml: is not UTF-8"):
        load_settings(path)
    assert screen_settings(path).controller == "sh1106"


def test_stored_settings_that_are_refused_give_way_to_defaults():
    stored = {
        "exam": {"rest_s": 3, "lean_deg": 99, "full_range_deg": 120},
        "buzzer": {"enabled": True, "pin": 17},
        "version": 3,
    }
    settings, unknown = stored_settings(stored)
    assert settings == Settings(exam=ExamSettings(rest_s=3.0))
    assert unknown == {
        "exam.lean_deg": 99,
        "exam.full_range_deg": 120,
        "buzzer": stored["buzzer"],
        "version": 3,
    }


@given(st.integers(0, 3000), st.integers(0, 30), st.text('[]="\n.,-19a', max_size=5))
def test_a_damaged_configuration_is_read_or_refused(tmp_path_factory, at, length, junk):
    text, path = (ROOT / "systemd/mmtbox.toml").read_text(), tmp_path_factory.mktemp("damaged") / "box.toml"
    path.write_text(text[:at] + junk + text[at + length :])
    try:
        assert load_settings(path).signal.mains_hz in (50, 60)
    except ConfigError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(("cell", "words"), [("(0.19)", "is not a number"), ("off", "no column of numbers")])
def test_semg_with_no_readable_muscle_is_refused(tmp_path, cell, words):
    rows = "".join(f"{index / 1000},{cell}\n" for index in range(50))
    with pytest.raises(DataError, match=words):
        read(tmp_path, "time_s,anterior\n" + rows, "emg.csv")
