"""Repetitions and orientation, on real recordings and on movements whose angle is known."""

import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mmtbox import Recording, Settings, grade, read_recording
from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import IMU_CHANNELS, IMU_UNITS, Block, Stream
from mmtbox.signals.motion import MotionTrack

MOUNTING = Rotation.from_rotvec([0.7, -1.9, 0.4])


def hinge(knots, rate_hz=100, side_lying=False, tremor=(0, 0), bias_dps=3):
    """Eases through (seconds, angle) knots, between rests."""
    ends_s, angles_deg = np.transpose([(0, 0), (3, 0), *knots, (3, knots[-1][1])])
    ends_s = ends_s.cumsum()
    times_s = np.arange(0, ends_s[-1], 1 / rate_hz)
    place = np.interp(times_s, ends_s, np.arange(len(ends_s)))
    eased = place // 1 + np.sin(np.pi / 2 * (place % 1)) ** 2
    angle_deg = np.interp(eased, np.arange(len(ends_s)), angles_deg)
    angle_deg += tremor[0] * np.sin(2 * np.pi * tremor[1] * times_s)
    axis = np.array([0, 0, 1] if side_lying else [1, 0, 0])
    accel_g = Rotation.from_rotvec(-np.outer(angle_deg, axis), degrees=True).apply([0, 0, 1])
    gyro_dps = np.outer(np.gradient(angle_deg, times_s), axis) + bias_dps
    values = np.hstack([MOUNTING.apply(accel_g), MOUNTING.apply(gyro_dps)])
    values += np.random.default_rng(0).normal(0, [0.004] * 3 + [0.05] * 3, values.shape)
    return Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, rate_hz), 0.0, 1 / rate_hz, values)


def ranges_of(block):
    return [each.range_deg for each in grade(Recording({"imu": (block,)}))]


LIFT = [(2, 90), (1, 90), (2, 0)]


@pytest.mark.parametrize(
    ("knots", "options"),
    [
        ([(25, 90), (25, 0)], {}),
        ([(25, 90), (25, 0)], {"side_lying": True}),
        ([(2, 90), (60, 90), (2, 0)], {}),
        ([(2, 90), (60, 90), (2, 0)], {"side_lying": True}),
        (LIFT, {"tremor": (4, 4)}),
        (LIFT, {"tremor": (6, 6)}),
        (LIFT, {"tremor": (3, 8), "side_lying": True}),
        ([(1, 30), (2, 30), (1, 60), (2, 60), (1, 90), (1, 45), (1, 45), (1, 0)], {}),
        ([(2, 90), (1, 65), (1, 88), (2, 0)], {}),
        ([(0.6, -15), (2, 90), (2, 0)], {}),
        (LIFT, {"bias_dps": 20}),
        (LIFT, {"rate_hz": 25}),
        (LIFT, {"rate_hz": 1000}),
    ],
)
def test_slow_held_trembling_and_halting_lifts_are_each_one_repetition(knots, options):
    assert ranges_of(hinge(knots, **options)) == pytest.approx([90], abs=3)


def test_lifts_of_different_sizes_keep_their_own_ranges():
    knots = [*LIFT, (2, 0), (1, 15), (1, 0), (1, 0), (2, 200), (2, 0)]
    assert ranges_of(hinge(knots)) == pytest.approx([90, 15, 200], abs=1)


def test_a_gap_mid_lift_gives_one_faulty_movement_and_the_next_is_right():
    block, track = hinge([*LIFT, (2, 0), (2, 60), (2, 0)]), MotionTrack(100, Settings())
    found = (
        track.push(block.part(0, 380))
        + track.interrupt("unplugged")
        + track.push(block.part(420, len(block)))
    )
    assert [each.fault for each in found + track.finish()] == ["unplugged", None]
    assert found[1].range_deg == pytest.approx(60, abs=1)


def test_after_a_gap_a_level_lift_is_not_taken_for_a_return_to_the_old_heading():
    block = hinge([(2, 30), (6, 30), (2, 70), (1, 70), (2, 30)], side_lying=True)
    track = MotionTrack(100, Settings())
    track.push(block.part(0, 800))
    track.rest_here(None)
    track.interrupt("unplugged")
    (lift,) = track.push(block.part(820, len(block))) + track.finish()
    assert (lift.start_s, lift.range_deg) == pytest.approx((11, 40), abs=1)


def test_with_no_rest_a_range_is_trusted_only_where_gravity_bears_it_out():
    block = hinge([(1, 90), (1, 0)] * 8, bias_dps=30)
    found = MotionTrack(100, Settings()).push(block.part(330, 1900))
    assert (found[0].fault, found[-1].fault, found[-1].range_deg) == (
        "no_rest",
        None,
        pytest.approx(90, abs=4),
    )
    block.values[:, :3] = block.values[0, 3:] * 0 + np.eye(3)[np.ptp(block.values[:, 3:], axis=0).argmax()]
    assert {each.fault for each in MotionTrack(100, Settings()).push(block.part(330, 1900))} == {"no_rest"}


def count_errors(answers):
    return [abs(len(grade(read_recording(folder))) - answer) for folder, answer in answers]


@pytest.mark.parametrize(
    ("name", "answer", "total", "needed"), [("shoulder-sets", 20, 20, 18), ("abduction-quality", 30, 5, 4)]
)
def test_real_sets_are_counted_within_one(reference_data, name, answer, total, needed):
    errors = count_errors((path.parent, answer) for path in (reference_data / name).glob("*/imu.csv"))
    assert len(errors) == total
    assert sum(error <= 1 for error in errors) >= needed


def test_all_real_curls_are_counted_within_one(reference_data):
    rows = csv.DictReader((reference_data / "curls/index.csv").read_text().splitlines())
    errors = count_errors(
        (reference_data / "curls" / row["recording"], int(row["repetitions"])) for row in rows
    )
    assert len(errors) == 6
    assert max(errors) <= 1


def quaternions(recording, orientation="fusion"):
    rows = []
    grade(recording, settings=Settings(signal=SignalSettings(orientation=orientation)), trace=rows.append)
    return Rotation.from_quat(np.vstack(rows)[:, 2:], scalar_first=True)


def test_inclination_against_the_optical_reference(reference_data):
    errors_deg = []
    for path in (reference_data / "orientation").glob("*/reference.csv"):
        reference = np.loadtxt(path, delimiter=",", skiprows=1)
        scored = reference[:, 5] == 1
        ours = quaternions(read_recording(path.parent))[scored].inv().apply([0, 0, 1])
        theirs = Rotation.from_quat(reference[scored, 1:5], scalar_first=True).inv().apply([0, 0, 1])
        errors_deg.append(np.degrees(np.arccos(np.clip((ours * theirs).sum(axis=1), -1, 1))).mean())
    assert len(errors_deg) == 7
    assert np.mean(errors_deg) <= 1.8


@pytest.mark.parametrize(("name", "gyro_weight"), [("complementary-2024", 0.8), ("complementary-2025", 0.4)])
def test_the_papers_filter_closes_on_the_accelerometer_at_its_printed_weight(name, gyro_weight):
    values = np.tile([0.0, 0, 1, 0, 0, 0], (400, 1))
    values[300:, 1:3] = np.sin(0.5), np.cos(0.5)
    recording = Recording({"imu": (Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, 100), 0.0, 0.01, values),)})
    roll_rad = quaternions(recording, name).as_euler("xyz")[300:310, 0]
    np.testing.assert_allclose(roll_rad, 0.5 * (1 - gyro_weight ** np.arange(1, 11)), atol=1e-6)
