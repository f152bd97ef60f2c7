"""Reading recordings as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.recordings import lifts
from mmtbox import grade, read_recording
from mmtbox.core.errors import DataError
from mmtbox.formats.recording import write_recording

pytestmark = pytest.mark.quick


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
    "signs and bare points": CLEAN.replace(",0.", ",+."),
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
    "line 63: has 8 values": CLEAN.replace("\n0.600000,", "\n").replace("\n0.610000,", "\n0.610000,0,"),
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


@pytest.mark.parametrize(("cell", "words"), [("(0.19)", "is not a number"), ("off", "no column of numbers")])
def test_semg_with_no_readable_muscle_is_refused(tmp_path, cell, words):
    rows = "".join(f"{index / 1000},{cell}\n" for index in range(50))
    with pytest.raises(DataError, match=words):
        read(tmp_path, "time_s,anterior\n" + rows, "emg.csv")
