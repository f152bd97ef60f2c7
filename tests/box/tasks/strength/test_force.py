"""The force pad: its real driver on a simulated chip, its bounds on a grade, and its way to the laptop."""

import io
import json
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.chips import CALIBRATED, UNCALIBRATED
from helpers.grading import grade, graded
from helpers.recordings import FREE, STRONG, emg_of, exam, pushed, weight_on, with_force
from helpers.scripted_box import rig
from mmtbox import Settings, conclude, load_model, read_exams, read_recording
from mmtbox.app.selftest import check_box
from mmtbox.cli import calibrate, main
from mmtbox.core.errors import DataError
from mmtbox.core.streams import Gap
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.sensor_table import pad_driver
from mmtbox.sim.bench import Bench
from mmtbox.sim.chips import COUNTS_PER_N
from mmtbox.sim.navigation import Wish
from mmtbox.tasks.strength.scale import change_in_words
from mmtbox.tasks.strength.screens.pictures import ForceSummary, Live, ProposedResult


@pytest.mark.parametrize(
    ("recording", "expected"),
    [
        (pushed(150), "5: held at 150 N"),
        (pushed(58), "5: held at 58 N (DEMO)"),
        (pushed(56), "at least 4: held at 56 N"),
        (pushed(150, FREE), "5: held at 150 N"),
        (pushed(100, FREE), "at least 4: held at 100 N (DEMO)"),
        (pushed(11, FREE), "at least 3+: held at 11 N"),
        (pushed(9), "at least 3: the pad felt no push"),
        (pushed(95, FREE, until_s=13.7), "4: gave way at 95 N"),
        (pushed(95, until_s=14.4), "4: pushed down at 95 N"),
        (pushed(17, until_s=13.7), "3+: gave way at 17 N"),
        (pushed(150, zero_n=-40), "5: held at 150 N"),
        (pushed(-150), "5: held at 150 N"),
        (pushed(150, rate_hz=5), "5: held at 150 N"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_measured_force_decides_the_grade(recording, expected):
    assert str(conclude(grade(recording))) == expected


def test_a_knock_on_the_pad_is_not_its_peak():
    recording = pushed(40)
    recording.streams["force"][0].values[13 * 80] = 300
    assert conclude(grade(recording)).peak_force_n == 40


@given(st.floats(0.01, 5))
def test_force_does_not_depend_on_block_size(block_s):
    recording = pushed(95, until_s=13.7)
    *_, last = graded(recording.events(block_s), None)
    assert (last.peak_force_n, last.outcome) == (95, "gave_way")


@pytest.mark.parametrize(
    ("now_n", "words"), [(125, "similar"), (75, "similar"), (128, "+28 N"), (72, "-28 N")]
)
def test_a_change_under_the_detectable_one_is_not_called_a_change(now_n, words):
    assert change_in_words(now_n, 100) == words


def calibrate_by_buttons(r, mass_kg=10.5):
    r.press("ok")
    r.choose("Left", "Other test", "Calibrate pad")
    weight_on(r.bench, 0)
    r.press("ok")
    r.wait(2)
    r.press("up")
    weight_on(r.bench, mass_kg)
    r.press("ok")
    r.wait(2)
    return r.box.screen


@pytest.mark.parametrize(("counts_per_n", "clock_error"), [(4100, 0.03), (-5200, -0.03)])
def test_peak_force_through_the_driver_on_a_busy_bus(tmp_path, counts_per_n, clock_error):
    with rig(tmp_path, pushed(0), UNCALIBRATED) as r:
        r.bench.pad.counts_per_n, r.bench.pad.clock_error = counts_per_n, clock_error
        assert calibrate_by_buttons(r).headline == "Calibrated"
    for peak_n in (10.5, 40, 150, 400):
        with rig(tmp_path, pushed(peak_n), UNCALIBRATED) as r:
            r.bench.pad.counts_per_n, r.bench.pad.clock_error = counts_per_n, clock_error
            r.bench.bus.rate_hz = 100_000
            r.wait(1)
            r.therapist.examine()
        stored = r.exams()[-1]
        assert conclude(stored.repetitions).peak_force_n == pytest.approx(peak_n, rel=0.02)
        assert stored.settings.pad.counts_per_n == pytest.approx(counts_per_n, rel=0.001)


def test_a_calibration_that_felt_nothing_changes_nothing(tmp_path):
    with rig(tmp_path, pushed(0), CALIBRATED) as r:
        assert calibrate_by_buttons(r, mass_kg=0).headline == "Not changed"
    assert not list(tmp_path.glob("pad*"))


@pytest.mark.parametrize(
    ("knots", "plugged_in", "words"),
    [
        ([(0, 98.0665)], True, "calibrated: 43"),
        ([(0, 80), (9, 200)], True, "not steady"),
        ([(0, 3000)], True, "full scale"),
        ([(0, 98)], False, "does not answer"),
    ],
)
def test_calibrating_by_command(tmp_path, monkeypatch, capsys, knots, plugged_in, words):
    (tmp_path / "box.toml").write_text("[pad]\nenabled = true")
    loads = iter([[(0, 0)], knots])
    with closing(Bench(UNCALIBRATED, pushed(0))) as bench:
        bench.pad.plugged_in = plugged_in
        monkeypatch.setattr(calibrate, "RaspberryPi", lambda: bench)
        enter = SimpleNamespace(readline=lambda: bench.play(with_force(exam((0, 0)), next(loads))) or "\n")
        monkeypatch.setattr("sys.stdin", enter)
        arguments = [
            "calibrate",
            "--kg",
            "10,0",
            "--config",
            str(tmp_path / "box.toml"),
            "--data-dir",
            str(tmp_path),
        ]
        status = main(arguments)
        assert words in capsys.readouterr().err
        assert (status == 0) == (tmp_path / "pad-simulated.json").exists() == words.startswith("calibrated")
        monkeypatch.setattr("sys.stdin", io.StringIO())
        assert main(arguments) == 2


def unplug(r):
    r.bench.pad.plugged_in = False


def drift(r):
    r.bench.pad.zero_counts += 20 * COUNTS_PER_N


@pytest.mark.parametrize(
    ("code", "settings", "peak_n", "mishap"),
    [
        ("uncalibrated", UNCALIBRATED, 30, None),
        ("unplugged", CALIBRATED, 30, unplug),
        ("sensor_reset", CALIBRATED, 30, lambda r: r.bench.pad.reset()),
        ("drifting", CALIBRATED, 30, drift),
        ("overloaded", CALIBRATED, 520, None),
        ("overloaded", replace(CALIBRATED, pad=replace(CALIBRATED.pad, capacity_kg=500)), 2500, None),
    ],
)
def test_a_bad_pad_gives_no_force_and_no_model_decides(tmp_path, code, settings, peak_n, mishap):
    recording = pushed(peak_n, FREE)
    emg_of(recording)[12_350:13_300] *= 3.5  # at the top alone, so that the sEMG shows the push too
    with rig(tmp_path, recording, settings) as r:
        while r.bench.now_s() < r.bench.playback.start_s + 12.9:
            r.box.tick()
            r.therapist.act()
        if mishap:
            mishap(r)
        r.therapist.examine()
    (stored,) = r.exams()
    last = stored.repetitions[-1]
    assert (last.peak_force_n, last.force_fault, last.label, last.reason) == (
        None,
        code,
        "3",
        "resistance not given",
    )
    assert grade(stored) == list(stored.repetitions)


def test_a_pad_that_was_not_read_for_a_while_leaves_a_gap():
    with closing(Bench(CALIBRATED, pushed(0))) as bench:
        pad, causes = pad_driver(bench, CALIBRATED), []
        for stall_s in (0, 0.2, 0.4):
            bench.sleep(stall_s)
            for _ in range(75):
                wait_a_tick(bench, [pad])
            causes.append([each.cause for each in pad.poll(bench.now_s()) if isinstance(each, Gap)])
    assert causes == [[], [], ["lost_samples"]]
    assert pad.lost == pytest.approx(0.6 * 80, abs=3)


def test_a_chip_that_fails_its_own_calibration_delivers_nothing():
    with closing(Bench(CALIBRATED, pushed(0))) as bench:
        bench.pad.calibrates, pad = False, pad_driver(bench, CALIBRATED)
        for _ in range(150):
            wait_a_tick(bench, [pad])
        assert [type(each) for each in pad.poll(bench.now_s())] == [Gap]
        assert "fails its own calibration" in pad.problem


@pytest.mark.parametrize(
    ("stored", "knots", "words"),
    [
        ('{"format_version": 1, "counts_per_n": 4380}', [(0, 0)], "calibrated, steady"),
        ('{"format_version": 1, "counts_per_n": 4380}', [(0, 0), (11, 50)], "varies by"),
        ('{"format_version": 2, "counts_per_n": 4380}', [(0, 0)], "is not calibrated"),
        ('{"format_version": 1, "counts_', [(0, 0)], "is not calibrated"),
    ],
)
def test_the_self_test_checks_the_pad(tmp_path, stored, knots, words):
    (tmp_path / "box.toml").write_text("[pad]\nenabled = true")
    (tmp_path / "pad-simulated.json").write_text(stored)
    with closing(Bench(UNCALIBRATED, pushed(0))) as bench:
        for check in check_box(bench, tmp_path / "box.toml", tmp_path):
            if check.part == "force pad":
                break
            bench.play(with_force(exam((0, 0)), knots))
    assert (check.part, check.ok, words in check.detail) == ("force pad", "steady" in words, True)


def examined(data_dir, side, recording, patient=1, settings=CALIBRATED, label=None):
    with rig(data_dir, recording, settings) as r:
        r.therapist.wish, r.therapist.grade = Wish(patient, side), label
        r.therapist.examine()
        return r.box.screen


@pytest.mark.parametrize(("peak_n", "basis"), [(165, "force"), (155, "model")])
def test_a_5_by_force_needs_four_fifths_of_the_other_side(tmp_path, peak_n, basis):
    examined(tmp_path, "right", pushed(200))
    examined(tmp_path, "right", exam(FREE), settings=Settings())
    summary = examined(tmp_path, "left", pushed(peak_n))
    assert (summary.best.label, summary.other_side_n, summary.previous_n) == (
        "5",
        pytest.approx(200, abs=1),
        None,
    )
    stored = list(read_exams(tmp_path))[-1]
    assert (stored.conclusion.basis, grade(stored)) == (basis, list(stored.repetitions))
    assert examined(tmp_path, "left", pushed(80)).previous_n == pytest.approx(peak_n, abs=1)


def test_the_screen_shows_live_force_and_then_torque(tmp_path):
    with rig(tmp_path, pushed(150), CALIBRATED) as r:
        live_n = set()
        while not isinstance(r.box.screen, ProposedResult):
            r.box.tick()
            r.therapist.act()
            live_n.add(r.box.screen.force_n if isinstance(r.box.screen, Live) else None)
        r.wait(0.5)
        if isinstance(r.box.screen, ProposedResult):
            r.press("down")
        r.press("down ok up up ok ok")
        summary = r.until_screen(ForceSummary)
    assert {0, 150} <= live_n
    assert (summary.best.lever_m, summary.best.torque_nm) == (0.27, pytest.approx(40.5, abs=0.3))


@pytest.mark.parametrize(
    ("heading", "newtons"),
    [
        ("force_n", 1),
        ("Force (kgf)", 9.80665),
        ("force_kgf", 9.80665),
        ("FORCE [lbf]", 4.44822),
        ("Weight (kg)", 9.80665),
        ("load_lbs", 4.44822),
        ("pull_newtons", 1),
    ],
)
def test_a_force_file_is_read_by_its_heading(tmp_path, heading, newtons):
    rows = "".join(f"{200 * row + row % 3};{row},5\n" for row in range(20))
    (tmp_path / "force.csv").write_text(f"Time (ms);{heading}\n{rows}", encoding="utf-16")
    (run,) = read_recording(tmp_path).streams["force"]
    assert (run.stream.rate_hz, run.values[3, 0]) == pytest.approx((5, 3.5 * newtons), rel=0.001)


@pytest.mark.parametrize(
    ("heading", "words"), [("force,other", "no column with a unit"), ("a (N),b (N)", "several")]
)
def test_a_force_whose_unit_or_column_is_in_doubt_is_refused(tmp_path, heading, words):
    (tmp_path / "force.csv").write_text(
        f"time_s,{heading}\n" + "".join(f"{row / 10},1,2\n" for row in range(20))
    )
    with pytest.raises(DataError, match=words):
        read_recording(tmp_path)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """Six people, whose force follows their effort and whose grade follows their force."""
    folder = tmp_path_factory.mktemp("pad")
    for patient, peak_n in enumerate((20, 40, 70, 110, 150, 190), 1):
        recording = pushed(peak_n, (90, 0.1 + peak_n / 700))
        examined(folder, "left", recording, patient, label="5" if peak_n > 100 else "4")
    return folder


def test_force_goes_through_every_export_and_the_report(clinic, lab, tmp_path):
    assert lab("export", "--archive", clinic, "--format", "csv", "--out", tmp_path / "table.csv")[0] == 0
    table = pd.read_csv(tmp_path / "table.csv")
    assert table.peak_force_n.dropna().tolist() == pytest.approx([20, 40, 70, 110, 150, 190], abs=0.5)
    assert lab("export", "--archive", clinic, "--format", "bids", "--out", tmp_path / "bids")[0] == 0
    assert lab("import", min(tmp_path.rglob("*p4_*.edf")), "--out", tmp_path / "back")[0] == 0
    assert lab("export", "--archive", clinic, "--format", "recordings", "--out", tmp_path / "raw")[0] == 0
    peaks_n = [
        conclude(grade(read_recording(path.parent))).peak_force_n for path in tmp_path.rglob("force.csv")
    ]
    assert sorted(peaks_n) == pytest.approx([20, 40, 70, 110, 110, 150, 190], abs=0.5)
    assert lab("report", "--archive", clinic, "--out", tmp_path / "report")[0] == 0
    assert "Force, left: 150 N." in next((tmp_path / "report").glob("*-5-*.html")).read_text()


def test_an_exported_table_trains_with_force_as_its_label(clinic, lab, tmp_path):
    lab("export", "--archive", clinic, "--format", "csv", "--out", tmp_path / "table.csv")
    options = ("--label", "peak_force_n", "--person", "person", "--model", "svr")
    assert lab("train", "--table", tmp_path / "table.csv", *options, "--out", tmp_path)[0] == 0
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["repetitions"], metrics["left_out"]["rows with no force"]) == (6, 6)
    assert "not an MMT grade" in metrics["not_for_box"]


def test_a_clinics_model_may_use_force_and_a_push_with_none_falls_back(clinic, lab, tmp_path):
    assert (
        lab("train", "--archive", clinic, "--features", "force", "--model", "svr", "--out", tmp_path)[0] == 0
    )
    model = load_model(tmp_path / "model.onnx")
    weak, strong = (grade(pushed(peak_n), model=model)[-1] for peak_n in (30, 180))
    assert (weak.features["push_force_n"], weak.score < strong.score) == (30, True)
    padless = replace(pushed(0), streams=exam(FREE, STRONG).streams)
    assert grade(padless, model=model)[-1].score == grade(padless)[-1].score


def test_import_tells_a_force_from_a_muscle(lab, tmp_path):
    rows = "".join(f"{row / 1000},{np.sin(row)},{row / 100}\n" for row in range(2000))
    (tmp_path / "in.csv").write_text(f"time_s,biceps (mV),force_kgf\n{rows}")
    assert lab("import", tmp_path / "in.csv", "--out", tmp_path / "out")[0] == 0
    recording = read_recording(tmp_path / "out")
    assert (recording.muscles, recording.streams["force"][0].values[1000, 0]) == (
        ("biceps",),
        pytest.approx(98.0665),
    )


def test_a_changing_force_is_read_at_every_result_and_a_steady_one_less_often():
    with closing(Bench(CALIBRATED, with_force(pushed(0), [(0, 0), (4, 0), (8, 80), (12, 80)]))) as bench:
        pad, skipped = pad_driver(bench, CALIBRATED), []
        bench.playback.start_s = 0.0
        for end_s in (2, 4, 4.5, 8, 8.5, 10.5):
            before = bench.pad.overwritten
            while bench.now_s() < end_s:
                wait_a_tick(bench, [pad])
            skipped.append(bench.pad.overwritten - before)
    # Two seconds at 80 Hz are 160 results, of which the 20 ms ticks fetch 100.
    assert skipped[1::2] == [pytest.approx(60, abs=2), 0, pytest.approx(60, abs=2)]
    assert pad.lost == 0


def test_results_that_a_busy_bus_makes_it_miss_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.drivers.nau7802.STEADY_N", 0)
    with rig(tmp_path, pushed(40), CALIBRATED) as r:
        r.bench.bus.rate_hz = 100_000
        r.wait(1)
        overwritten, lost = r.bench.pad.overwritten, r.box.status()["sensors"]["force"]["lost"]
        r.therapist.examine()
        missed = r.box.status()["sensors"]["force"]["lost"] - lost
    assert missed == pytest.approx(r.bench.pad.overwritten - overwritten, rel=0.3)
    assert missed > 50


@pytest.mark.parametrize("wild_share", [0.05, 0.1, 0.2, 0.4])
def test_wild_results_give_the_right_force_or_none(tmp_path, wild_share):
    with rig(tmp_path, pushed(30), CALIBRATED) as r:
        r.bench.pad.wild_share = wild_share
        r.therapist.examine()
    last = r.exams()[-1].repetitions[-1]
    if wild_share < 0.15:
        assert last.peak_force_n == pytest.approx(30, rel=0.01)
    else:
        assert (last.peak_force_n, bool(last.force_fault)) == (None, True)


def test_wild_values_in_a_recording_are_not_its_peak():
    recording = pushed(30)
    recording.streams["force"][0].values[[1036, 1037, 1039, 1040], 0] = 170, 900, 400, 250
    assert conclude(grade(recording)).peak_force_n == 30


@pytest.mark.parametrize("counts", [0, -1, 180_000])
def test_a_pad_whose_reading_sticks_is_a_fault_and_no_missing_push(tmp_path, counts):
    with rig(tmp_path, pushed(150), CALIBRATED) as r:
        r.bench.pad.stuck_counts = counts
        r.therapist.examine()
    last = r.exams()[-1].repetitions[-1]
    assert (last.peak_force_n, last.force_fault) == (None, "stuck")
