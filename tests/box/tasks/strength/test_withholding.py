"""Signals whose grade is withheld, each beside the nearest that is graded."""

from dataclasses import replace

import numpy as np
import pytest

import mmtbox
from helpers.recordings import EMG_HZ, FLICKER, FREE, NO_EFFORT, anterior, exam, imu_of
from mmtbox.core.settings import DELTOID
from mmtbox.core.streams import GYRO, emg_stream

pytestmark = pytest.mark.quick

SENSORS = [("emg", "sEMG board"), ("imu", "motion sensor")]


def outcomes(recording, model=None):
    return [(each.grade, each.withheld) for each in mmtbox.grade(recording, model=model)]


def trimmed(recording, name, start_s=0, end_s=60):
    (run,) = recording.streams[name]
    part = run.part(round(start_s / run.period_s), round(end_s / run.period_s))
    return mmtbox.Recording(recording.streams | {name: (part,)})


def test_nothing_is_graded_after_the_board_comes_back_in_another_mode():
    recording = exam(FREE, FREE)
    (run,) = recording.streams["emg"]
    before, after = run.part(0, 9500), run.part(9500, len(run))

    def with_stream(stream):
        return mmtbox.Recording(recording.streams | {"emg": (before, replace(after, stream=stream))})

    assert outcomes(with_stream(run.stream)) == [(3, None), (3, None)]
    changed = with_stream(emg_stream(DELTOID, EMG_HZ, step_mv=0.001))
    assert outcomes(changed) == [(3, None), (None, "sEMG board: lost samples")]


@pytest.mark.parametrize("kept", [{"start_s": 8.5}, {"end_s": 3.5}], ids=["late", "short"])
@pytest.mark.parametrize(("name", "part"), SENSORS)
def test_a_still_arm_gets_no_grade_from_a_stream_that_missed_the_attempt(name, part, kept):
    recording = trimmed(exam(FLICKER, NO_EFFORT), name, **kept)
    assert outcomes(recording) == [(None, f"{part}: lost samples")]


@pytest.mark.parametrize("name", ["emg", "imu"])
def test_streams_half_a_second_out_of_step_are_still_graded(name):
    assert outcomes(trimmed(exam(FLICKER), name, 0.5, 10.5)) == [(1, None)]


def test_a_lift_that_outlasts_the_semg_is_withheld():
    recording = trimmed(exam(FREE, FREE), "emg", end_s=13.5)
    assert outcomes(recording) == [(3, None), (None, "sEMG board: lost samples")]


@pytest.mark.parametrize("score", [np.nan, np.inf, -1000])
def test_a_score_that_means_nothing_is_left_out(monkeypatch, score):
    model = mmtbox.load_model()
    monkeypatch.setattr(model, "predict", lambda rows: np.full(len(rows), score))
    lifts = mmtbox.grade(exam(FREE, FREE), model=model)
    assert [(each.grade, each.score, each.score_fault.code) for each in lifts] == [(3, None, "model")] * 2


@pytest.mark.parametrize(("share", "outcome"), [(0, (None, "anterior: flat signal")), (0.4, (3, None))])
def test_a_channel_with_only_its_own_noise_beside_hard_work_is_called_flat(share, outcome):
    recording = exam((90, 0.3))
    channel = anterior(recording)
    channel[:] = share * channel + np.random.default_rng(1).normal(0, 0.005, len(channel))
    assert outcomes(recording) == [outcome]


def test_a_channel_that_freezes_for_half_a_second_of_a_lift_is_called_flat():
    recording = exam(FREE, FREE)
    anterior(recording, 12.5, 13)[:] = 0.01
    assert outcomes(recording) == [(3, None), (None, "anterior: flat signal")]


@pytest.mark.parametrize(
    ("noise_mv", "outcome"),
    [
        (0.012, (0, None)),
        (0.03, (None, "anterior: could hide a flicker")),
        (0.08, (None, "anterior: noisy at rest")),
    ],
)
def test_noise_that_could_hide_a_flicker_is_not_a_0(noise_mv, outcome):
    recording = exam(NO_EFFORT)
    channel = anterior(recording)
    channel[:] = np.random.default_rng(1).normal(0, noise_mv, len(channel))
    assert outcomes(recording) == [outcome]


def test_an_electrode_that_was_dead_at_rest_does_not_make_a_passive_lift_active():
    recording = exam((90, 0))
    anterior(recording, end_s=3)[:] = 0
    assert outcomes(recording) == [(None, "passive movement or electrodes off")]


def test_semg_that_starts_during_a_lift_is_not_taken_for_the_resting_level():
    recording = trimmed(exam(FREE, FREE), "emg", start_s=5)
    assert outcomes(recording) == [(None, "sEMG board: no signal"), (3, None)]


@pytest.mark.parametrize(("length_s", "expected"), [(0.1, 0), (0.6, 1)])
def test_bursts_as_brief_as_heartbeats_are_not_a_contraction(length_s, expected):
    recording = exam(NO_EFFORT)
    for start_s in range(3, 10):
        anterior(recording, start_s, start_s + length_s)[:] *= 8
    assert outcomes(recording) == [(expected, None)]


@pytest.mark.parametrize(("rms_mv", "if_still"), [(0, 0), (0.02, 1)])
def test_a_small_visible_movement_is_never_a_0(rms_mv, if_still):
    assert outcomes(exam((3, rms_mv))) == [(if_still, None)]
    assert outcomes(exam((7, rms_mv))) == [(1, None) if if_still else (None, "movement too small")]


@pytest.mark.parametrize(("gain", "if_longer"), [(1, 0), (8, 1)])
def test_an_exam_that_ends_before_there_was_time_to_try_is_neither_0_nor_1(gain, if_longer):
    recording = exam(NO_EFFORT)
    trying_mv = anterior(recording, start_s=2)  # from the end of the opening rest
    trying_mv[:] = gain * np.convolve(trying_mv, np.ones(4) / 2, "same") if gain > 1 else trying_mv

    def ended_at(end_s):
        return outcomes(trimmed(trimmed(recording, "emg", end_s=end_s), "imu", end_s=end_s))

    assert ended_at(1.5) == ended_at(2.6) == [(None, "ended too soon")]
    assert ended_at(3.5) == [(if_longer, None)]


def test_a_lift_that_a_dead_gyro_missed_is_not_a_1():
    recording = exam(FREE)
    imu_of(recording)[:, GYRO] = 0
    assert outcomes(recording) == [(None, "motion sensor: gyro is wrong")]


def test_a_motion_sensor_that_repeats_one_reading_is_not_a_still_arm():
    recording = exam(FREE)
    imu_of(recording)[:] = imu_of(recording)[0]
    assert outcomes(recording) == [(None, "motion sensor: readings stuck")]


def test_a_small_lift_that_a_dead_gyro_missed_is_not_a_1():
    recording = exam((18, 0.1))
    imu_of(recording)[:, GYRO] = 0
    assert outcomes(recording) == [(None, "motion sensor: readings stuck")]
