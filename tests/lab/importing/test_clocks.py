"""`mmtlab import` of loggers' clocks: the samples come back, or the gap or refusal is named."""

import os
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import openpyxl
import pytest

from helpers.text_exports import DPS, MS2, MV, A, B, G, N, S, T, clock, named, only, text
from mmtlab.tables.sheets import read_sheet

CLOCKS = (
    "seconds",
    "millis",
    "micros that wrap",
    "epoch",
    "minutes",
    "bare minutes",
    "rounded",
    "bursts",
    "monitor",
    "uneven",
)
HEADINGS = ("kept", "shuffled", "renamed", "dropped")
MUSCLES = ((), ("biceps", "triceps"), ("triceps", "biceps"))
CASES = int(os.environ.get("MMT_IMPORT_CASES", 80))


@dataclass
class Log:
    """`peaks` are each column's, in mV, g and °/s. `mapping` has the options that say all about it."""

    content: str
    options: list
    mapping: list
    stream: str
    duration_s: float
    peaks: np.ndarray


def stamps(kind, times_s, rng):
    """A heading, a cell for each sample, and their unit as --time takes it."""
    if kind in ("bursts", "monitor"):
        every_s = rng.choice([0.033, 0.05, 0.1, 0.25])
        bursts = (times_s // every_s).astype(int)
        arrivals_s = (np.arange(bursts[-1] + 1) + 1 + rng.uniform(0, 0.3, bursts[-1] + 1)) * every_s
        times_s = arrivals_s[bursts] + (np.arange(len(bursts)) - np.searchsorted(bursts, bursts)) * 2e-5
    if kind == "monitor":
        return "", [f"{each[:-3]} -> " for each in clock(times_s)], ""
    if kind == "rounded":
        return "Time", [each[:-5] for each in clock(times_s + 0.05, "%M:%S.%f")], ""
    heading, values = {
        "millis": ("millis", 5000 + times_s * 1e3),
        "micros that wrap": ("micros", (2**32 + np.rint((times_s - rng.uniform(0.5, 2)) * 1e6)) % 2**32),
        "epoch": ("timestamp", 1.7e9 + times_s),
        "bursts": ("timestamp", 1.7e9 + times_s),
        "minutes": ("Time (min)", times_s / 60),
        "bare minutes": ("Time", times_s / 60),
    }.get(kind, ("time_s", times_s))
    unit = {"millis": ":ms", "micros": ":us"}.get(heading, ":min" if "minutes" in kind else ":s")
    return heading, [f"{each:.16g}" for each in values], unit


def muscles(times_s, rng):
    level_mv = 0.004 + rng.uniform(0.1, 1) * np.exp(-(((times_s - 1.2) / 0.3) ** 2))
    values = level_mv[:, None] * np.sin(2 * np.pi * np.outer(times_s, (31, 43)))
    unit, factor = (("mV", 1), ("V", 1e-3), ("uV", 1e3))[rng.integers(3)]
    suffix = f" ({unit})" * (rng.random() < 0.5)
    return values, np.full(2, factor), [f"biceps{suffix}", f"triceps{suffix}"], [unit]


def motion(times_s, rng):
    """A lift, or a level sweep, in which gravity cannot tell the gyro's unit."""
    top_rad, phase = np.radians(rng.uniform(20, 120)), np.pi * np.clip((times_s - 0.5) / 2, 0, 1)
    angle_rad, speed_dps = top_rad * np.sin(phase) ** 2, np.degrees(top_rad * np.sin(2 * phase) * np.pi / 2)
    zero = 0 * times_s
    lift = [np.sin(angle_rad), np.cos(angle_rad), zero, zero, zero, speed_dps]
    sweep = [zero, zero + 1, zero, zero, speed_dps, zero]
    values = np.column_stack(lift if rng.random() < 0.7 else sweep) + rng.normal(0, 0.001, (len(zero), 6))
    accel, gyro = (
        (("g", 1), ("m/s2", 9.80665))[rng.integers(2)],
        (("deg/s", 1), ("rad/s", np.pi / 180))[rng.integers(2)],
    )
    is_stated = rng.random() < 0.5
    names = [
        f"{kind}_{axis}" + f" ({unit})" * is_stated
        for kind, (unit, _) in (("acc", accel), ("gyr", gyro))
        for axis in "xyz"
    ]
    return values, np.repeat([accel[1], gyro[1]], 3), names, [accel[0], gyro[0]]


def random_log(seed):
    rng, kind, is_emg = np.random.default_rng(seed), CLOCKS[seed // 2 % len(CLOCKS)], seed % 2 == 0
    rate_hz = rng.choice([1000, 2000] if is_emg else [50, 60, 100, 200])
    times_s = np.arange(round(rng.uniform(4, 6) * rate_hz)) / rate_hz
    duration_s = len(times_s) / rate_hz
    if kind == "uneven":
        times_s = np.sort(rng.choice(times_s, round(0.9 * len(times_s)), replace=False))
    values, factors, names, units = (muscles if is_emg else motion)(times_s, rng)
    if rng.random() < 0.4:
        times_s = times_s + (times_s > 3) * rng.uniform(0.6, 8)
    cells = [[f"{value:.6g}" for value in row] for row in values * factors]
    if kind != "monitor" and rng.random() < 0.25:
        for row in cells[round(len(cells) * rng.uniform(0.7, 0.95)) :]:
            row[-1] = ""
    heading, times, time_unit = stamps(kind, times_s, rng)
    headings, order = HEADINGS[seed // (2 * len(CLOCKS)) % len(HEADINGS)], np.arange(len(names) + 1)
    rows = [[heading, *names], *([time, *row] for time, row in zip(times, cells, strict=True))]
    if headings != "kept":
        rng.shuffle(order[int(kind == "monitor") :])
    if headings == "renamed":
        rows[0] = list(rng.permutation(["v1", "v2", "rot0", "val", "A0", "data", "ch3"])[: len(order)])
    if kind == "monitor":
        rows[0][0] = times[0]
    lines = [",".join(row[at] for at in order).replace("-> ,", "-> ") for row in rows]
    time, *columns = (str(at + 1) for at in np.argsort(order))
    mapping = ["--time", time + time_unit, "--rate", rate_hz]
    if is_emg:
        mapping += ["--muscle", f"biceps={columns[0]}", "--muscle", f"triceps={columns[1]}"]
        mapping += ["--emg-unit", units[0]]
    else:
        mapping += ["--accel", ",".join(columns[:3]), "--gyro", ",".join(columns[3:])]
        mapping += ["--accel-unit", units[0], "--gyro-unit", units[1]]
    options, content = ["--rate", rate_hz] * (rng.random() < 0.3), "\n".join(lines[headings == "dropped" :])
    return Log(content, options, mapping, "emg" if is_emg else "imu", duration_s, np.abs(values).max(axis=0))


def verdict(log, recording, err):
    if recording is None:
        return "asked"
    if list(recording.streams) != [log.stream] or recording.muscles not in MUSCLES:
        return "misread"
    runs = recording.streams[log.stream]
    peaks = np.max([np.abs(each.values).max(axis=0) for each in runs], axis=0)
    peaks = peaks[::-1] if recording.muscles[:1] == ("triceps",) else peaks
    is_telling = log.peaks > 0.05
    has_peaks = np.allclose(peaks[is_telling], log.peaks[is_telling], rtol=0.02)
    missing_s = log.duration_s - sum(len(each) * each.period_s for each in runs)
    if has_peaks and abs(missing_s) <= 0.02 * log.duration_s:
        return "same"
    told_s = [float(each) for each in re.findall(r"([\d.]+) s of .* is left out", err)]
    is_told = any(abs(each - missing_s) < 0.02 * log.duration_s or each > missing_s > 0 for each in told_s)
    has_holes = missing_s > 0 and "lost samples" in err and len(runs) > 2
    return (
        "told"
        if has_peaks and (is_told or has_holes or abs(missing_s) <= 0.02 * log.duration_s)
        else "misread"
    )


def test_no_random_log_is_misread_and_each_is_right_with_its_mapping(import_text):
    alone, mapped = {}, {}
    for seed in range(CASES):
        log = random_log(seed)
        alone[seed] = verdict(log, *import_text(log.content, *log.options))
        mapped[seed] = verdict(log, *import_text(log.content, *log.mapping))
    print(Counter(alone.values()), Counter(mapped.values()))
    assert [seed for seed, each in alone.items() if each == "misread"] == []
    assert {seed: each for seed, each in mapped.items() if each not in ("same", "told")} == {}
    assert Counter(alone.values())["same"] > 0.15 * CASES


def test_a_short_column_is_named_with_what_it_costs(import_text):
    assert (
        "0.4 s of a is left out, where a column ends"
        in import_text(text("time,a (mV),b (mV)", T, A, B[:200]))[1]
    )


def test_samples_beyond_the_last_time_are_named(import_text):
    assert "0.4 s of a is left out" in import_text(text("time,a (mV)", T[:200], A))[1]


def test_resampling_uneven_stamps_invents_no_peak_and_names_a_pause(import_text):
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.choice([0.01, 0.01, 0.02, 0.03], 600)) + 9 * (N > 300)
    gyro_dps = rng.uniform(-250, 250, (600, 3))
    recording, err = import_text(
        text(f"time,{named('Acc?')},{named('Gyr? (deg/s)')}", times_s, G[:1] + 0 * G, gyro_dps)
    )
    assert 240 < max(np.abs(each.values).max() for each in recording.streams["imu"]) <= 250
    assert ("1 pause: 9" in err, "NaN" in err) == (True, False)


@pytest.mark.parametrize("row", [0, 304, 305, 598])
def test_a_blank_among_bunched_stamps_loses_no_sample(import_text, row):
    stamps_s = np.where(row == N, np.nan, (N // 5 + 1) * 0.05)
    recording, _ = import_text(text(f"time,{named('Acc? (g)')},{named('Gyr? (deg/s)')}", stamps_s, G, DPS))
    (motion,) = recording.streams["imu"]
    assert motion.period_s == pytest.approx(0.01)
    np.testing.assert_allclose(motion.values[:, 3:], DPS, atol=1e-3)


ASKED = {
    "--gyro-unit": text(
        f"time,{named('Acc?')},{named('Gyr?')}", S, MS2[:1] + 0 * G, np.radians(DPS) + MV[:, :1]
    ),
    "no gravity in it": text(
        f"time,{named('Acc?')},{named('Gyr?')}", S, np.sin(np.outer(S, (19, 23, 29))), DPS
    ),
    "--accel-unit": text(f"time,{named('Acc?')},{named('Gyr?')}", S, 2 * G, DPS),
    "biceps states no unit (give --emg-unit)": text("time,biceps", T, np.sin(N) * 1.7),
    "nothing says which": text("time,ai0 (mV),ai1 (mV)", T, 1600 + 300 * G[:, :2]),
    "the units may differ": text("time,biceps,triceps", T, A, B * 1e3),
    "which columns are muscles": text("time,a,b", T, MV),
    "time has no unit": text("time,a (mV)", T / 60, A),
    "do not settle the rate": text("time,a (mV)", np.repeat([0, 0.1, 0.23, 0.3, 0.44, 0.5], 100), A),
    "come in bunches": text("time,a (mV)", np.arange(40_000) ** 1.3 // 950 / 25, np.resize(A, 40_000)),
    "in column time is not a number": text("time,a (mV),b (mV)", [f"day {each}" for each in T], A, B),
    "in column biceps is not a number": text("time,biceps,battery", T, [f"{abs(each)}-" for each in A], 3.7),
    "time runs backward": text("millis,a (mV)", np.r_[60_000 + N[:300], N[:300]], A),
}


@pytest.mark.parametrize("words", ASKED)
def test_what_the_data_does_not_settle_is_asked_for(import_text, words):
    recording, err = import_text(ASKED[words])
    assert (recording, words in err) == (None, True), err


def test_a_still_sensor_in_a_recordings_own_layout_needs_no_unit(import_text):
    assert import_text({"imu": text("time_s,ax,ay,az,gx,gy,gz", S, G[:1] + 0 * G, MV, A)})[0]


BIOPAC = "trial.acq\n1 msec/sample\n2 channels\nEMG 1\nmV\nEMG 2\nVolts\n"
SAVED = {
    "16 bits": text("millis,a (mV),b (mV)", (65_300 + N) % 2**16, MV),
    "signed 32 bits": text("micros,a (mV),b (mV)", (2**32 - 300_000 + 1000 * N) % 2**32 - 2**31, MV),
    "past the hour": text("Time,a (mV),b (mV)", clock(T + 3599.7, "%M:%S.%f"), MV),
    "minutes": text("min,a (mV),b (mV)", T / 60, MV),
    "a constant called EMG": text("EMG_Rate,time,a (mV),b (mV)", 1000, T, MV),
    "biopac": text(BIOPAC + "CH1\tCH2\n600\t600", A, B / 1e3, sep="\t"),
    "biopac with times": text(BIOPAC + "sec\tCH1\tCH2\n\t600\t600", T, A, B / 1e3, sep="\t"),
    "dashes above times of day": text("time,a (mV),b (mV)\n,-,-", clock(T), MV),
    "monitor": "10:00:00.000 -> 3\n10:00:00.000 -> Ready\n"
    + "".join(
        f"{time[:-3]} -> a (mV):{a:.5f} b (mV):{b:.5f}\n"
        for time, (a, b) in zip(clock(N // 33 * 0.033), MV, strict=True)
    ),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_loggers_way_gives_the_same_samples(import_text, kind):
    recording, err = import_text(SAVED[kind], *["--rate", 1000] * (kind == "monitor"))
    assert recording, err
    np.testing.assert_allclose(only(recording, "emg", 1000), MV, atol=2e-6)


def test_a_garbled_line_of_a_serial_log_is_a_lost_sample(import_text):
    lines = [f"a_mV={a:.5f}, b_mV={b:.5f}" for a, b in MV]
    lines[300] = "a_mV=0.0#1, b"
    before, after = import_text("\n".join(lines) + "\n", "--rate", 1000)[0].streams["emg"]
    assert (len(before), after.lost, len(after)) == (300, 1, 299)


def test_a_line_with_no_time_in_a_stamped_log_is_a_lost_sample(import_text):
    stamps = clock(N // 33 * 0.033)
    lines = [f"{time[:-3]} -> {a:.5f},{b:.5f}" for time, (a, b) in zip(stamps, MV, strict=True)]
    lines[300] = "#1,"
    recording, err = import_text("\n".join([*lines, "Done"]) + "\n", "--rate", 1000, "--muscle", "a=2:mV")
    assert recording, err
    before, after = recording.streams["emg"]
    assert (len(before), after.lost, len(after)) == (300, 1, 299)


def test_files_and_sheets_that_are_not_read_are_named(import_text, tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "a (mV)"], *np.c_[T, A].tolist()]:
        book.active.append(row)
    book.create_sheet().append(["more"])
    book.save(tmp_path / "book.xlsx")
    (tmp_path / "in").mkdir()
    (tmp_path / "book.xlsx").rename(tmp_path / "in/book.xlsx")
    _, err = import_text({"notes": "", "video.mp4": b"\0"})
    assert all(
        words in err for words in ("only its first sheet", "notes.csv: has no samples", "left out video.mp4")
    )


def test_a_force_with_no_unit_is_asked_about_by_its_own_file(import_text):
    files = {"emg": text("time,a (mV)", T, A), "scale": text("time,weight", T, N / 100)}
    assert "scale.csv: weight states no unit (give --pad-unit)" in import_text(files, "--pad", "weight")[1]
    recording, _ = import_text(files, "--pad", "weight", "--pad-unit", "kgf")
    assert recording.streams["force"][0].values[100, 0] == pytest.approx(9.80665)


@pytest.mark.parametrize(("second", "rows"), [(",,mV,Hz", 2), ("-,MMT,[µV],(Hz)", 2), ("M,N/A,N/A,N/A", 3)])
def test_a_training_table_may_have_a_row_of_units(tmp_path, second, rows):
    (tmp_path / "table.csv").write_text(f"person,grade,rms,mdf\n{second}\nP1,3,0.2,80\nP2,4,0.3,90\n")
    sheet = read_sheet(tmp_path / "table.csv", ["person", "grade"])
    assert (len(sheet.lines), sheet.numbers("rms")[-2:], bool(sheet.notes)) == (rows, [0.2, 0.3], rows == 2)
