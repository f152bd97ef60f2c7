"""Faults of the motion sensor are mended or named, and never count as movement."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.grading import grade, grades_or_faults
from helpers.recordings import ALWAYS, FREE, exam, imu_of, lifts, tipped
from helpers.scripted_box import rig
from mmtbox.core.streams import GYRO, IMU_CHANNELS, IMU_UNITS, Block, Stream
from mmtbox.signals.outliers import OutlierFilter
from mmtbox.sim.faults import with_fault
from mmtbox.sim.scenarios import AssessedPatient
from mmtbox.tasks.fma.actions import whole_action


def test_a_gyro_that_spins_on_after_the_lift_is_named():
    recording = exam(FREE, position="side-lying")
    imu_of(recording)[650:, 4] = -100
    assert grades_or_faults(recording, position="side-lying") == ["impossible"]


def test_a_gyro_at_its_limit_is_named_where_gravity_cannot_tell():
    recording = exam((40, 0.1), position="side-lying")
    imu_of(recording)[400:800, 4] = 0
    sweep_dps = np.minimum(400 * np.hanning(40), 250)
    imu_of(recording)[500:540, 4], imu_of(recording)[640:680, 4] = sweep_dps, -sweep_dps
    assert grades_or_faults(recording, position="side-lying") == ["too_fast"]


def test_a_run_of_wild_samples_is_named_where_gravity_cannot_tell():
    recording = exam((40, 0.1), position="side-lying")
    imu_of(recording)[550:554, 4] += (900, 950, 920, 980)
    assert grades_or_faults(recording, position="side-lying") == ["gyro"]


def test_a_gyro_that_fails_on_the_way_down_is_named():
    recording = exam(FREE)
    imu_of(recording)[620:800, 4] *= 2.5
    assert grades_or_faults(recording)[0] == "gyro"


@given(st.lists(st.integers(1, 199), max_size=30, unique=True), st.integers(5, 190), st.integers(1, 2))
def test_wild_samples_are_mended_however_the_blocks_are_cut(cuts, place, count):
    sound = np.outer(np.sin(np.arange(200) / 20), [1, 1, 1, 100, 100, 100])
    wild = sound.copy()
    wild[place : place + count, GYRO] += 1500
    whole, mender = Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, 100), 0, 0.01, wild), OutlierFilter()
    edges = [0, *sorted(cuts), 200]
    blocks = [mender.push(whole.part(first, stop)) for first, stop in pairwise(edges)]
    blocks = [block for block in [*blocks, mender.flush()] if block is not None]
    without_outliers = np.concatenate([block.values for block in blocks])
    assert np.concatenate([block.times_s() for block in blocks]) == pytest.approx(whole.times_s())
    assert np.abs(without_outliers - sound).max() < 15
    assert np.count_nonzero((without_outliers != sound).any(axis=1)) <= count


@pytest.mark.parametrize(
    ("trouble", "size", "code"),
    [
        ("wild gyro sample", 2000, None),
        ("gyro reads high", 100, "gyro"),
        ("gyro axis dying", 100, "gyro"),
        ("accelerometer offset", 1, "accelerometer"),
    ],
)
def test_a_fugl_meyer_action_gets_the_same_checks(trouble, size, code):
    sound = AssessedPatient(1, 1.0).action(5)
    assert whole_action(5, sound).fault(("imu",)) is None
    fault = whole_action(5, with_fault(sound, trouble, size, ALWAYS)).fault(("imu",))
    assert (fault and fault.code) == code


def test_a_dead_gyro_axis_is_named_at_the_rest_and_through_any_movement(tmp_path):
    with rig(tmp_path, tipped("x", "z", "y")) as r:
        r.bench.play(r.bench.playback.recording)
        r.bench.imu.stuck_counts = {4: 0}
        r.wait(1.5)
        delivered = r.box.status()["sensors"]["imu"]["delivered"]
        r.press("ok ok ok")
        r.until(lambda: r.box.screen.headline == "readings stuck")
        r.bench.imu._motion = lambda times_s: np.outer(times_s % 7, np.ones(6))  # no tremble to compare with
        r.wait(3)
        assert r.box.status()["sensors"]["imu"]["delivered"] == delivered


def test_a_sensor_with_no_noise_is_not_called_stuck(imu):
    imu.chip._motion = lambda times_s: np.outer(np.sin(times_s), [1, 1, 1, 90, 90, 0]) + 0.5
    imu.run(3)
    assert imu.causes == []


def test_an_offset_of_a_third_of_a_g_is_allowed_for(tmp_path):
    (tmp_path / "imu-simulated.json").write_text('{"format_version": 1, "offset_g": [0.3, 0.3, -0.2]}')
    with rig(tmp_path, lifts((90, 1))) as r:
        r.bench.imu.offset_g = (0.3, 0.3, -0.2)
        r.therapist.examine()
    ((lift,),) = (exam.repetitions for exam in r.exams())
    assert (lift.label, lift.range_deg) == ("3", pytest.approx(90, abs=2))
    assert grade(r.exams()[0]) == [lift]
