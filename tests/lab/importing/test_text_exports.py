"""`mmtlab import` of each kind of text export, made from known samples."""

import json
from datetime import datetime

import ezc3d
import numpy as np
import pandas as pd
import pytest
from pyedflib import highlevel

from helpers.text_exports import (
    DPS,
    MAG,
    MOTION,
    MS2,
    MV,
    RAD,
    RESAVES,
    RNG,
    A,
    B,
    G,
    N,
    S,
    T,
    clock,
    named,
    only,
    text,
)
from mmtbox import Recording, read_recording
from mmtbox.core.errors import DataError
from mmtbox.core.streams import Block, emg_stream
from mmtbox.formats.recording import write_recording

NOON_MS = 1_700_000_000_000


def works(name):
    return (
        f"Label: {name} Sampling frequency: 1.0e+003 Number of points: 600 start: 0 Unit: V Domain Unit: s\n"
    )


TAB = "\t"
EMG = {
    "emgworks": text(
        works("a: EMG 1") + works("b: EMG 2") + '\nX[s],"a: EMG 1",X[s],"b: EMG 2"', T, A / 1e3, T, B / 1e3
    ),
    "labchart": text(
        "Interval=\t1 ms\nChannelTitle=\ta\tb\nRange=\t2.000 V\t500.0 µV", T, A / 1e3, B * 1e3, sep=TAB
    ),
    "labchart, no time": text(
        "Interval=\t0.001 s\nChannelTitle=\ta\tb\nUnitName=\tµV\t*\nRange=\t10 V\t2 mV", A * 1e3, B, sep=TAB
    ),
    "openbci": text(
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 1000 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Other, Timestamp",
        N % 256,
        MV * 1e3,
        RNG.normal(size=600),
        NOON_MS / 1e3 + N // 40 * 0.04,
    ),
    "vicon": text(
        "Devices\n1000\n,,Myon - Voltage,\nFrame,Sub Frame,a,b\n,,V,V", N // 10 + 1, N % 10, MV / 1e3
    )
    + "\nTrajectories\n100\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n1,0,1,2,3,4,5,6\n",
    "shimmer": text(
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_EMG_CH1_CAL\tS_EMG_CH2_CAL\tS_EMG_Status1_CAL\nms\tmV\tmV\tno_units',
        NOON_MS + N,
        MV,
        128 + N % 2,
        sep=TAB,
    ),
    "comments": text("# Sampling rate: 1 kHz\n// Units: uV\n# a,b", MV[:300] * 1e3)
    + "# lift\n"
    + text("", MV[300:] * 1e3),
    "past midnight": text("Uhr,a (mV),b (mV)", clock(T, start=datetime(2026, 1, 5, 23, 59, 59, 700_000)), MV),
    "own units": text("Zeit [ms],a (microvolts),b_mV", N, A * 1e3, B),
    "minutes": text("Time,a (mV),b (ÂµV)", clock(T, "%M:%S.%f"), A, B * 1e3),
    "no muscles beside": text(
        "No,t,a (mV),b (mV),c (V),d,ECG (mV),Mx",
        N + 7,
        T,
        MV,
        (N > 300) * 5 + RNG.normal(0, 0.002, 600),
        np.sin(T * 4),
        B,
        A,
    ),
}
IMU = {
    "xsens": {
        "": text(
            "// Update Rate: 100.0Hz\nPacketCounter\t"
            + TAB.join(named(f"{kind}_?", TAB) for kind in ("FreeAcc", "Acc", "Gyr", "Mag")),
            (N + 65_400) % 2**16,
            MS2 - MS2[0],
            MS2,
            RAD,
            MAG,
            sep=TAB,
        )
    },
    "xsens dot": {
        "": text(f"PacketCounter,SampleTimeFine,{named('Acc_?')},{named('Gyr_?')}", N, 10**4 * N, MS2, DPS)
    },
    "x-imu": {
        "": text(
            f"Timestamp (us),{named('Gyroscope ? (deg/s)')},{named('Magnetometer ? (G)')},"
            f"{named('Accelerometer ? (g)')},Barometer",
            10**4 * N,
            DPS,
            MAG,
            G,
            A,
        )
    },
    "shimmer": {
        "": text(
            f"S_Timestamp,{named('S_Accel_LN_?_CAL')},{named('S_Gyro_?_CAL')}\n"
            f"ms{',m/(s^2)' * 3}{',deg/s' * 3}",
            10 * N,
            MS2,
            DPS,
        )
    },
    "witmotion": {
        "": text(
            f"Time,Device name,{named('Acceleration ?(g)')},{named('Angular velocity ?(°/s)')},"
            f"{named('Angle ?(°)')}",
            [each[:-3] for each in clock(S, "%H:%M:%S:%f")],
            "WT",
            G,
            DPS,
            DPS.cumsum(axis=0),
        )
    },
    "two accelerations": {
        "": text(f"time,n (N),{named('a?')},{named('gF?')},{named('w?')}", S, N, MS2 - MS2[0], G, RAD)
    },
    "metamotion": {
        f"MetaWear_{name}_100.000Hz": text(
            f"epoc (ms),elapsed (s),{named(f'?-axis ({unit})')}", NOON_MS + 10 * N, S, values
        )
        for name, unit, values in (("Accelerometer", "g", G), ("Gyroscope", "deg/s", DPS))
    },
    "phone": {
        name: text("time,seconds_elapsed,z,y,x", NOON_MS * 10**6 + 10**7 * N, S, values[:, ::-1])
        for name, values in (
            ("Accelerometer", MS2 - MS2[0]),
            ("Gravity", MS2[0] + 0 * G),
            ("Gyroscope", RAD),
            ("Magnetometer", MAG),
        )
    }
    | {"Metadata": "version,device name\nthree,phone\n"},
}


def resaved(content, how):
    if not how:
        return content
    lines = content.replace('"sep=\t"\n', "").splitlines()
    sep = TAB if TAB in lines[-1] else ","
    return RESAVES[how](pd.Series(lines).str.replace('"', "").str.split(sep, expand=True).fillna(""))


@pytest.mark.parametrize("how", ["", *RESAVES])
@pytest.mark.parametrize("kind", EMG)
def test_semg(import_text, kind, how):
    recording, err = import_text(resaved(EMG[kind], how))
    assert recording, err
    np.testing.assert_allclose(only(recording, "emg", 1000), MV, atol=2e-6)


@pytest.mark.parametrize("how", ["", *RESAVES])
@pytest.mark.parametrize("kind", IMU)
def test_motion(import_text, kind, how):
    recording, err = import_text({name: resaved(content, how) for name, content in IMU[kind].items()})
    assert recording, err
    np.testing.assert_allclose(only(recording, "imu", 100), MOTION, atol=1e-4)


def test_what_is_left_out_is_listed(import_text):
    assert "(c, d, ecg, mx)" in import_text(EMG["no muscles beside"])[1]


def test_packet_numbers_are_neither_times_nor_losses(import_text):
    header = f"Packet number,{named('Gyroscope ? (deg/s)')},{named('Accelerometer ? (g)')}"
    for numbers in (2 * N, N + N // 100):
        assert len(only(import_text(text(header, numbers, DPS, G), "--rate", 100)[0], "imu", 100)) == len(N)


def test_a_phone_whose_sensors_keep_their_own_uneven_time(import_text):
    def log(unit, values, times_s):
        rows = np.column_stack([np.interp(times_s, S, column) for column in values.T])
        return text(f"Time (s),{named(f'? ({unit})')}", times_s, rows)

    slowing_s = np.cumsum(np.linspace(0.004, 0.006, 1190))
    recording, _ = import_text({"a": log("m/s^2", MS2, slowing_s), "b": log("rad/s", RAD, S[2:-1:2] + 0.003)})
    (block,) = recording.streams["imu"]
    expected = np.column_stack([np.interp(block.times_s(), S, column) for column in MOTION.T])
    assert len(block) > 1100
    assert (np.abs(block.values - expected).mean(axis=0) < [0.003] * 3 + [0.3] * 3).all()


def test_sensors_in_files_of_their_own_are_told_apart_by_name(import_text):
    files = {
        name: text("time,ax,ay,az,gx,gy,gz", S, sign * MOTION) for name, sign in (("arm", 1), ("wrist", -1))
    }
    assert "several motion sensors" in import_text(files)[1]
    assert import_text(files, "--forearm", "wrist")[0].streams["imu-forearm"][0].values == pytest.approx(
        -MOTION
    )


KEPT = np.delete(N, range(150, 230))


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("time,a (mV)", T),
        ("seq,a (mV)", N % 256),
        ("time,a (mV)", T.round(2)),
        ("clock,a (mV)", np.array(clock(T))),
    ],
)
def test_a_rate_closes_no_gap(import_text, header, first):
    recording, err = import_text(text(header, first[KEPT], A[KEPT]), "--rate", 1000)
    before, after = recording.streams["emg"]
    assert (len(before), after.lost, "lost samples" in err) == (150, pytest.approx(80, abs=8), True)


def test_a_missing_first_sample_gets_a_note_too(import_text):
    assert "sample 1: a is NaN" in import_text(text("time,a (mV)", T, np.r_[np.nan, A[1:]]))[1]


def test_a_rate_is_obeyed_and_a_unit_is_for_the_columns_that_state_none(import_text):
    recording, err = import_text(
        text("time,emg1 (mV),emg2", T, A, B / 1e3), "--rate", 2000, "--emg-unit", "V"
    )
    np.testing.assert_allclose(only(recording, "emg", 2000), MV, atol=2e-6)
    assert "its times run at 1000 Hz, and are changed to 2000 Hz" in err


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text("time,emg1 (V),emg2 (V)", T, MV / 2), ["--gain", 500]),
        (text("time,emg1,emg2", T, MV * 1e5), ["--emg-unit", ".00001"]),
        (text("time,a (uV),b (uV)", T, MV), ["--emg-unit", "mV"]),
        (text("", B * 1e3, N, A), ["--time", "2:ms", "--muscle", "a=3:mV", "--muscle", "b=1:uV"]),
        (text("time,a (mV),b (mV)", T[::-1], MV), ["--time", "none", "--rate", 1000]),
        (text("time,a (mV),b (mV)", clock(T, "%H:%M:%S"), MV), ["--rate", 1000]),
        (text("time,a (mV),b (mV)", "1.7E+12", MV), ["--rate", 1000]),
    ],
)
def test_what_the_user_adds(import_text, content, options):
    np.testing.assert_allclose(only(import_text(content, *options)[0], "emg", 1000), MV, atol=2e-6)


@pytest.mark.parametrize("header", ["EMG", "Ward 3, bed 2\nEMG", ""])
def test_one_column_with_decimal_commas(import_text, header):
    content = header + "\n" + text("", A).replace(".", ",")
    assert only(import_text(content, "--rate", 1000, "--emg-unit", "mV")[0], "emg", 1000)[
        :, 0
    ] == pytest.approx(A)


def test_fast_semg_comes_down_to_10_khz_without_aliasing_and_keeps_its_gap(import_text):
    times_s = np.delete(np.arange(40_000), 25_000) / 20_000
    wanted, folding = np.sin(600 * times_s), np.sin(2 * np.pi * 9900 * times_s)
    runs = import_text(text("time,emg (mV)", times_s, wanted + folding))[0].streams["emg"]
    assert [round(each.stream.rate_hz) for each in runs] == [10_000] * 2
    for each in runs:
        assert np.abs(each.values[:, 0] - np.sin(600 * each.times_s()))[20:-20].max() < 0.01


REFUSED = {
    "whole counts": text("time,a", T, (A * 200 + 512).round()),
    "time has no unit": text("time,a (mV)", N, A),
    "it states 2000 Hz": text("Sample rate: 2000\ntime,a", T, A),
    "seems to mark thousands": text("time,a", T, [f"{count:,.0f}" for count in 1000 + A * 300]),
    "line 2: has both numbers and text": "time,a (V)\nabout 0,0.1\n" + text("", T[1:], A[1:]),
    "several blocks": EMG["labchart"] * 2,
    "mixes the rows of L and R": text("Time,DeviceName,a", T, ["L", "R"] * 300, A),
    "not three axes each": text(f"time,{named('Ac?')},GyX,GyY", S, G, DPS[:, :2]),
    "gz has no samples": text("time,ax,ay,az,gx,gy,gz", S, MOTION[:, :5], ""),
    "gravity included": text(f"time,{named('Acc? (m/s2)')},{named('Gyr?')}", S, MS2 - MS2[0], DPS),
    "has no unit, and another axis has": text("time,ax,ay,az,gx (rad/s),gy,gz", S, G, RAD),
    "values for 2 columns": text("time,a", T, A).replace(".", ","),
    "put both on one clock": {
        "a": text("time,emg", T + 50, A),
        "b": text("time,ax,ay,az,gx,gy,gz", S, MOTION),
    },
    "do not settle the rate": text("time,a", T.round(), A),
    "is a MATLAB file": b"MATLAB 5.0 MAT-file\0\1IM",
    "pyxdf": b"XDF:\1\0\1",
    "AcqKnowledge": {"t.acq": b"\0\0\1"},
    "WFDB": {"t.dat": b"\0\1", "t.hea": "t 1 4000\n"},
    "not read; import reads": b"\1\0\0\2" * 50,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_could_be_misread_is_refused(import_text, words):
    recording, err = import_text(REFUSED[words])
    assert (recording, words in err, "damaged" in err) == (None, True, False), err


@pytest.mark.parametrize(("frames", "channels"), [(200, 1), (70_000, 2)])
def test_c3d_of_one_channel_or_very_many_frames(import_text, tmp_path, frames, channels):
    volts, c3d = np.random.default_rng(0).normal(0, 1e-4, (channels, frames)), ezc3d.c3d()
    for group, key, value in (
        ("POINT", "RATE", [1000]),
        ("POINT", "LABELS", ["m"]),
        ("ANALOG", "RATE", [1000]),
        ("ANALOG", "UNITS", ["V"] * channels),
        ("ANALOG", "LABELS", ["EMG1", "EMG2"][:channels]),
    ):
        c3d["parameters"][group][key]["value"] = value
    c3d["data"]["points"], c3d["data"]["analogs"] = np.ones((4, 1, frames)), volts[None]
    c3d.write(str(tmp_path / "t.c3d"))
    recording, _ = import_text((tmp_path / "t.c3d").read_bytes())
    np.testing.assert_allclose(only(recording, "emg", 1000), 1e3 * volts.T, atol=2e-6)


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_an_unclosed_edf_is_read_in_pieces_with_its_hole_in_place(import_text, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("mmtlab.importing.binary_formats.PIECE_BYTES", 7000)
    wave = np.tile(A, 20)
    headers = highlevel.make_signal_headers(["EMG"], "mV", 1000, physical_min=-2, physical_max=2)
    highlevel.write_edf(
        str(path := tmp_path / f"t.{suffix}"), [wave], headers, {"annotations": [[7, 1, "BAD_no_samples"]]}
    )
    content = path.read_bytes()
    before, after = import_text(content[:236] + b"-1      " + content[244:] + b"\1\2")[0].streams["emg"]
    assert np.concatenate([before.values, after.values])[:, 0] == pytest.approx(
        np.delete(wave, range(7000, 8000)), abs=1e-4
    )


def read(folder, content):
    (folder / "emg.csv").write_text(content)
    return read_recording(folder)


def test_in_a_recording_too_a_unit_belongs_to_its_column(tmp_path):
    recording = read(tmp_path, text("time,a (mV),b,c,trigger", T, A, B * 1e3, A * 100, (N > 9) * 5000))
    assert recording.muscles == ("a", "b", "c")
    np.testing.assert_allclose(recording.streams["emg"][0].values, np.c_[MV, A / 10], atol=2e-6)


def test_a_dead_channel_is_not_taken_for_volts(tmp_path):
    recording = read(tmp_path, text("time,a,b", T, A, B / 1e3))
    assert (
        np.abs(recording.streams["emg"][0].values[:, 1]).max() < 0.002,
        "b is dead" in recording.notes[0],
    ) == (True, True)


def test_counts_in_a_recording_are_not_taken_for_microvolts(tmp_path):
    with pytest.raises(DataError, match="whole counts"):
        read(tmp_path, text("time,a", T, (A * 200 + 512).round()))


def test_times_that_repeat_by_rounding_lose_no_sample(tmp_path):
    (block,) = read(tmp_path, text("time,a", (N / 1004).round(3), A)).streams["emg"]
    assert len(block) == len(A)


@pytest.mark.parametrize("name", ["delt, front", "=1+1", '"a"b', "biceps (long)", "a;b"])
@pytest.mark.parametrize("scale", [1, 1e-3, 1e3])
def test_what_is_written_is_read_back_the_same(tmp_path, name, scale):
    block = Block(emg_stream((name, "b"), 1000), 0.0, 0.001, MV * scale)
    write_recording(Recording({"emg": (block,)}), tmp_path)
    (again,) = read_recording(tmp_path).streams["emg"]
    assert again.stream.channels == (name.lstrip('"'), "b")
    np.testing.assert_allclose(again.values, block.values, rtol=1e-6, atol=1e-6)
    assert not any(heading.startswith("=") for heading in pd.read_csv(tmp_path / "emg.csv"))
    assert json.loads((tmp_path / "units.json").read_text())["emg.csv"][name] == "mV"


def test_a_c3d_parameter_that_is_named_twice_is_no_damage(import_text, tmp_path):
    c3d = ezc3d.c3d()
    for group, labels in (("POINT", ["m"]), ("ANALOG", ["EMG1"])):
        c3d["parameters"][group]["RATE"]["value"], c3d["parameters"][group]["LABELS"]["value"] = (
            [1000],
            labels,
        )
    for name in ("SIZEA", "SIZEB"):
        c3d.add_parameter("SUBJECT", name, [1.0])
    c3d["data"]["points"], c3d["data"]["analogs"] = np.ones((4, 1, 600)), A[None, None] / 1e3
    c3d.write(str(tmp_path / "t.c3d"))
    recording, _ = import_text(
        (tmp_path / "t.c3d").read_bytes().replace(b"SIZEB", b"SIZEA"), "--emg-unit", "V"
    )
    assert only(recording, "emg", 1000)[:, 0] == pytest.approx(A, abs=2e-6)
