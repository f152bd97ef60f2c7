"""Artefacts in sEMG are removed or named, and never count as activity."""

from dataclasses import replace

import numpy as np
import pytest

import mmtbox
from helpers.grading import grades_or_faults
from helpers.recordings import ALWAYS, EMG_HZ, FIRST, FLICKER, FREE, NO_EFFORT, SECOND, anterior, emg_of, exam
from helpers.tools import SWEEP
from mmtbox.core.faults import Fault
from mmtbox.core.settings import DELTOID, Settings, SignalSettings
from mmtbox.core.streams import emg_stream
from mmtbox.signals.cleaning import clean
from mmtbox.signals.muscles import EmgWindow
from mmtbox.sim.faults import with_fault

LIMP, STRONG = (90, 0), (90, 0.32)


def levels_uv(added_mv, rms_mv=0.02):
    """Of one channel of noise, once cleaned: alone, and with this on top."""
    noise_mv = np.random.default_rng(0).normal(0, rms_mv, (1, len(added_mv)))
    windows = (
        EmgWindow(emg_stream(DELTOID[:1], EMG_HZ), each, each) for each in (noise_mv, noise_mv + added_mv)
    )
    return [1000 * clean(window).window.effort_mv(1.0)[0] for window in windows]


TIMES_S = np.arange(4 * EMG_HZ) / EMG_HZ


@pytest.mark.parametrize("mains_hz", [49.2, 50, 50.7, 59.4, 60, 61])
def test_mains_lines_and_their_harmonics_add_nothing(mains_hz):
    hum_mv = sum(
        0.06 / order * np.sin(2 * np.pi * order * mains_hz * TIMES_S + order) for order in (1, 2, 3, 5, 7)
    )
    alone, humming = levels_uv(hum_mv)
    assert humming == pytest.approx(alone, rel=0.05)


@pytest.mark.parametrize(
    "added_mv",
    [
        0.2 * np.sin(2 * np.pi * 22 * TIMES_S),
        2.0 * (TIMES_S % 0.37 < 0.001),
        0.3 * np.exp(-(TIMES_S % 0.8) / 0.008) * np.cos(400 * TIMES_S),
    ],
    ids=["sway", "spikes", "beats"],
)
def test_sway_and_knocks_add_next_to_nothing(added_mv):
    alone, disturbed = levels_uv(added_mv)
    assert disturbed == pytest.approx(alone, rel=0.08)


@pytest.mark.parametrize(
    ("lifts", "trouble", "size", "spans_s", "expected"),
    [
        ([LIMP], "hum at 60 Hz", 22, FIRST, ["passive"]),
        ([LIMP], "hum at 49.3 Hz", 22, FIRST, ["passive"]),
        ([NO_EFFORT], "hum at 60 Hz", 15, FIRST, ["0"]),
        ([FLICKER], "hum at 60 Hz", 15, ALWAYS, ["1"]),
        ([FREE], "hum at 60 Hz", 300, FIRST, ["hum"]),
        ([NO_EFFORT], "hum at 60 Hz", 45, ALWAYS, ["hum"]),
        ([NO_EFFORT], "swaying lead", 300, FIRST, ["sway"]),
        ([LIMP], "swaying lead", 2000, FIRST, ["sway"]),
        ([NO_EFFORT], "stimulation", 500, FIRST, ["periodic"]),
        ([NO_EFFORT], "heartbeats", 200, ALWAYS, ["0"]),
        ([FLICKER], "heartbeats", 100, ALWAYS, ["1"]),
        ([FREE, FREE], "taps", 1000, SECOND, ["3", "3"]),
        ([FREE, FREE], "pad off", 400, [(12, 99)], ["3", "loose_pad"]),
        ([NO_EFFORT], "pad off", 40, [(5, 99)], ["loose_pad"]),
        ([FREE], "floating input", 100, ALWAYS, ["copied"]),
        ([FREE, STRONG], "lost packets drawn in", 60, SECOND, ["3", "patched"]),
        ([FREE], "envelope", 1, ALWAYS, ["envelope"]),
        ([FLICKER], "wild gyro sample", 2000, FIRST, ["1"]),
        ([(36, 0.1)], "gyro reads high", 100, ALWAYS, ["gyro"]),
        ([FREE], "gyro reads low", 100, ALWAYS, ["gyro"]),
        ([(72, 0.1)], "gyro reads high", 14, ALWAYS, ["borderline"]),
        ([(60, 0.1)], "gyro reads high", 14, ALWAYS, ["3-"]),
        ([FREE, FREE], "gyro axis dying", 100, SECOND, ["3", "gyro"]),
        ([FREE], "gyro saturated", 70, ALWAYS, ["gyro"]),
        ([FREE], "accelerometer offset", 1, ALWAYS, ["accelerometer"]),
    ],
)
def test_a_fault_is_removed_or_named(lifts, trouble, size, spans_s, expected):
    assert grades_or_faults(with_fault(exam(*lifts), trouble, size, spans_s)) == expected


@pytest.mark.parametrize("smoothing_ms", [10, 200])
def test_a_smoothed_envelope_is_called_one(smoothing_ms):
    assert (
        grades_or_faults(with_fault(SWEEP["sound_exam"]("3", 0), "envelope", smoothing_ms, ALWAYS))[-1]
        == "envelope"
    )


def test_grades_0_and_1_carry_the_artefact_flag():
    for lift in (NO_EFFORT, FLICKER):
        flags = [
            mmtbox.grade(each)[0].flags
            for each in (exam(lift), with_fault(exam(lift), "heartbeats", 200, ALWAYS))
        ]
        assert ["artefact" in each for each in flags] == [False, True]


@pytest.mark.parametrize(("rate_hz", "expected"), [(1.2, "0"), (4.5, "knocks")])
def test_spikes_faster_than_a_heart_could_be_a_motor_unit_so_are_no_0(rate_hz, expected):
    recording = exam(NO_EFFORT)
    starts_s = 3 + np.cumsum(np.random.default_rng(0).uniform(0.7, 1.3, round(7 * rate_hz))) / rate_hz
    for start_s in starts_s:
        anterior(recording, start_s, start_s + 0.002)[:1] += 0.2
    assert grades_or_faults(recording) == [expected]


@pytest.mark.parametrize(("lift", "sound"), [(FLICKER, "1"), (FREE, "3")])
def test_a_neighbours_signal_is_not_the_prime_movers(lift, sound):
    recording = exam(lift)
    assert grades_or_faults(recording) == [sound]
    emg_mv = emg_of(recording)
    emg_mv[:, 1] *= 4
    emg_mv[:, 0] = 0.6 * emg_mv[:, 0] + 0.2 * emg_mv[:, 1]
    assert grades_or_faults(recording) == ["copied"]


def test_any_channel_that_copies_another_is_named():
    recording = exam(FREE)
    emg_of(recording)[:, 2] = 0.7 * emg_of(recording)[:, 1]
    assert str(mmtbox.grade(recording)[0].score_fault) == "posterior: copies another"


def test_the_train_of_one_motor_unit_is_left_in():
    starts = np.cumsum(np.random.default_rng(1).integers(70, 130, 60))
    added_mv = np.zeros(len(TIMES_S))
    added_mv[starts[starts < len(added_mv)]] = 0.6
    alone, firing = levels_uv(added_mv)
    assert firing > 1.5 * alone


def test_a_lift_that_is_a_third_knocks_is_withheld():
    recording, rng = exam(FREE), np.random.default_rng(0)
    for start_s in np.arange(4, 8, 0.3):
        burst_mv = anterior(recording, start_s, start_s + 0.1)
        burst_mv += rng.normal(0, 1, len(burst_mv))
    assert grades_or_faults(recording) == ["knocks"]


def test_noise_that_came_after_the_rest_is_not_effort():
    recording = with_fault(exam((90, 0.03), (90, 0.03)), "pad off", 12, [(8.5, 99)])
    _, second = mmtbox.grade(recording)
    assert second.features["prime_mover_log_ratio"] == pytest.approx(0, abs=0.06)
    assert grades_or_faults(with_fault(exam(FREE, LIMP), "pad off", 8, [(8.5, 99)])) == ["3", "loose_pad"]


def test_a_muscle_that_goes_straight_on_to_the_next_movement_is_no_loose_pad():
    recording = exam(FREE, FREE)
    for name, rate_hz in (("emg", EMG_HZ), ("imu", 100)):
        (run,) = recording.streams[name]
        recording.streams[name] = (
            replace(run, values=np.delete(run.values, slice(round(7.5 * rate_hz), round(11.6 * rate_hz)), 0)),
        )
    assert grades_or_faults(recording)[0] == "3"


def test_a_model_of_plain_amplitudes_gets_no_lift_that_needed_cleaning(monkeypatch):
    model, recording = mmtbox.load_model(), with_fault(exam(FREE, FREE), "taps", 1500, SECOND)
    assert grades_or_faults(recording, model=model) == ["3", "3"]
    monkeypatch.setattr(model, "takes_plain_amplitudes", True)
    assert [each.score_fault for each in mmtbox.grade(recording, model=model)] == [None, Fault("spoilt")]


@pytest.mark.parametrize("set_hz", [50, 60])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_a_wrong_mains_setting_is_pointed_out_and_changes_no_grade(set_hz, hum_hz):
    recording = with_fault(exam(FREE, STRONG), f"hum at {hum_hz} Hz", 15, ALWAYS)
    lifts = mmtbox.grade(
        recording, settings=Settings(signal=SignalSettings(mains_hz=set_hz)).trusting_the_model()
    )
    assert [(each.label, "wrong_mains" in each.flags) for each in lifts] == [
        (label, set_hz != hum_hz) for label in "35"
    ]
