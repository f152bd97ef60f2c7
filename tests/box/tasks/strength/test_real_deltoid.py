"""Real deltoid sEMG: three free flexions, then three with 2 kg. The model has never seen it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from helpers.grading import graded
from mmtbox.core.settings import Settings, SignalSettings
from mmtbox.formats.recording import Recording, read_recording
from mmtbox.store.models import load_model

CHANNELS = pytest.mark.parametrize("channels", [[0], [1], [2], [0, 1, 2]], ids=str)


@pytest.fixture(scope="module")
def recording(reference_data):
    return read_recording(reference_data / "deltoid-flexion")


@pytest.fixture(scope="module")
def lifts(recording):
    return grade(recording)


def grade(recording, settings=None):
    return graded(recording.events(4), load_model(), "seated", settings, recording.streams)


def samples(recording, name):
    return recording.streams[name][0].values.astype(float)


def changed(recording, name, values, rate_hz=None):
    (block,) = recording.streams[name]
    stream = replace(block.stream, rate_hz=rate_hz or block.stream.rate_hz)
    block = replace(block, stream=stream, period_s=1 / stream.rate_hz, values=values.astype(np.float32))
    return Recording(recording.streams | {name: (block,)})


def assert_same_scores(recording, lifts):
    assert [r.score for r in grade(recording)] == pytest.approx([r.score for r in lifts], abs=0.15)


def assert_all_withheld(repetitions, code):
    assert [(r.grade, r.score, r.fault and r.fault.code) for r in repetitions] == [(None, None, code)] * 6


def assert_no_scores(repetitions, code, needs_answer):
    """A lift keeps its grade, unless the fault hides whether the prime mover worked."""
    found = [
        (r.grade, r.score, (r.fault or r.score_fault).code, r.question == "unaided") for r in repetitions
    ]
    assert found == [(None if needs_answer else 3, None, code, needs_answer)] * 6


def test_six_graded_lifts_match_the_optical_truth(lifts, reference_data):
    truth = np.genfromtxt(reference_data / "deltoid-flexion" / "truth.csv", delimiter=",", names=True)
    assert [r.withheld for r in lifts] == [None] * 6
    assert all(r.grade >= 3 and "out_of_range" not in r.flags for r in lifts)
    assert [r.range_deg for r in lifts] == pytest.approx(truth["range_deg"], abs=3)
    scores = np.array([r.score for r in lifts])
    assert scores[truth["load_kg"] == 2].min() > scores[truth["load_kg"] == 0].mean()


def test_not_withheld_with_a_60_hz_notch(recording):
    assert [r.withheld for r in grade(recording, Settings(signal=SignalSettings(mains_hz=60)))] == [None] * 6


@pytest.mark.parametrize("turn_deg", [(180, 0, 0), (0, 90, 0), (0, 0, -90), (50, -110, 75)])
def test_turning_the_sensor_changes_nothing(recording, lifts, turn_deg):
    both = np.kron(np.eye(2), Rotation.from_rotvec(turn_deg, degrees=True).as_matrix())
    assert_same_scores(changed(recording, "imu", samples(recording, "imu") @ both), lifts)


@pytest.mark.parametrize(
    "gain", [0.1, 0.5, 10, (0.1, 1, 10), (10, 0.1, 1), (1, 10, 0.1), (10, 10, 0.1)], ids=str
)
def test_gain_changes_nothing(recording, lifts, gain):
    assert_same_scores(changed(recording, "emg", samples(recording, "emg") * gain), lifts)


@pytest.mark.parametrize("factor", [2, 10])
def test_sample_rate_changes_nothing(recording, lifts, factor):
    faster = signal.resample_poly(samples(recording, "emg"), factor, 1)
    assert_same_scores(changed(recording, "emg", faster, 1000.0 * factor), lifts)


@CHANNELS
@pytest.mark.parametrize("level_mv", [0, 1.65])
def test_a_flat_channel_gives_no_score(recording, channels, level_mv):
    emg_mv = samples(recording, "emg")
    emg_mv[:, channels] = level_mv
    assert_no_scores(grade(changed(recording, "emg", emg_mv)), "flat", 0 in channels)


@CHANNELS
@pytest.mark.parametrize("percentile", [70, 95])
def test_a_clipped_channel_gives_no_score(recording, channels, percentile):
    emg_mv = samples(recording, "emg")
    rails_mv = np.percentile(np.abs(emg_mv[:, channels]), percentile, axis=0)
    emg_mv[:, channels] = emg_mv[:, channels].clip(-rails_mv, rails_mv)
    # The lower limit is reached even at rest.
    assert_no_scores(grade(changed(recording, "emg", emg_mv)), "clipped", percentile == 70 and 0 in channels)


@CHANNELS
@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("times_rms", [3, 30])
def test_hum_gives_no_score(recording, channels, mains_hz, times_rms):
    emg_mv = samples(recording, "emg")
    wave = np.sin(2 * np.pi * mains_hz * recording.streams["emg"][0].times_s())
    emg_mv[:, channels] += np.outer(wave, times_rms * emg_mv[:, channels].std(axis=0))
    assert_no_scores(grade(changed(recording, "emg", emg_mv)), "hum", 0 in channels)


def test_an_imu_that_reads_zeros_is_not_a_grade_1(recording):
    (entry,) = grade(changed(recording, "imu", 0 * samples(recording, "imu")))
    assert (entry.grade, entry.withheld) == (None, "motion sensor: reads zeros")


def test_a_gyro_that_reads_zeros_is_not_a_grade_1(recording):
    assert_all_withheld(
        grade(changed(recording, "imu", samples(recording, "imu") * (1, 1, 1, 0, 0, 0))), "gyro"
    )


def test_without_semg_there_are_ranges_but_no_grades(recording, lifts):
    repetitions = grade(Recording({"imu": recording.streams["imu"]}))
    assert_all_withheld(repetitions, "no_signal")
    assert [r.range_deg for r in repetitions] == [r.range_deg for r in lifts]
