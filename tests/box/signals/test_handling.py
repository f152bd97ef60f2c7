"""Handling before the lifts changes no lift, and a fall is never one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mmtbox import Recording, Settings, grade, read_recording
from mmtbox.core.settings import ImuSettings
from mmtbox.core.streams import IMU_CHANNELS, IMU_UNITS, Block, Stream
from mmtbox.signals.motion import MotionTrack

RATE_HZ = 50
FORWARD, SIDEWAYS, TWIST = np.eye(3)
STILL = (3, np.zeros(3))


def turned(*turns, radius_m=0.0, bias_dps=2):
    """A limb along z that ends hanging after these turns, each of seconds and degrees about its own axes."""
    shapes = [np.hanning(round(length_s * RATE_HZ)) for length_s, _ in turns]
    gyro_dps = np.vstack(
        [
            np.outer(shape / shape.sum() * RATE_HZ, turn)
            for shape, (_, turn) in zip(shapes, turns, strict=True)
        ]
    )
    poses = [np.eye(3)]
    for step in Rotation.from_rotvec(-gyro_dps[:0:-1] / RATE_HZ, degrees=True).as_matrix():
        poses.insert(0, poses[0] @ step)
    place_m = np.array(poses) @ (0, 0, -radius_m)
    felt_g = np.gradient(np.gradient(place_m, axis=0), axis=0) * RATE_HZ**2 / 9.81 + (0, 0, 1)
    values = np.hstack([np.einsum("sij,si->sj", poses, felt_g), gyro_dps + bias_dps])
    values += np.random.default_rng(0).normal(0, [0.004] * 3 + [0.05] * 3, values.shape)
    return Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, RATE_HZ), 0.0, 1 / RATE_HZ, values)


def lifts(count, range_deg=85):
    return [
        (1.5, range_deg * FORWARD),
        (1, np.zeros(3)),
        (1.5, -range_deg * FORWARD),
        (1.5, np.zeros(3)),
    ] * count


def reached_deg(block, **options):
    graded = grade(Recording({"imu": (block,)}), **options)
    return [each.reached_deg for each in graded if each.reached_deg is not None]


HANDLING = {
    "sideways": [STILL, (1, 140 * SIDEWAYS)],
    "askew": [STILL, (1, (50, 70, -60))],
    "about the lift's axis": [STILL, (2, (0, 100, 0)), (1, (0, 0, 90))],
    "to and fro": [STILL, (1, (0, 120, 0)), (1, (0, -60, 30)), (1, (0, 20, -110))],
    "with no rest": [(1, (0, 150, 0)), (1, (80, -90, 30)), (1, (-20, 70, -90))],
}


@pytest.mark.parametrize("radius_m", [0, 0.3])
@pytest.mark.parametrize("handling", HANDLING)
def test_lifts_are_measured_from_where_handling_left_the_limb(handling, radius_m):
    block = turned(*HANDLING[handling], (2.5, np.zeros(3)), *lifts(3), radius_m=radius_m)
    assert reached_deg(block) == pytest.approx([85] * 3, abs=3)


def test_what_is_found_does_not_depend_on_the_blocks():
    block = turned(*HANDLING["to and fro"], STILL, *lifts(2), radius_m=0.3)

    def found(size):
        track = MotionTrack(RATE_HZ, Settings())
        movements = [each for piece in block.pieces(size) for each in track.push(piece)] + track.finish()
        return [(round(each.start_s, 6), round(each.range_deg, 6)) for each in movements]

    assert found(1) == found(37) == found(len(block))


def test_a_lift_long_after_a_movement_that_did_not_come_back_is_found():
    block = turned(STILL, (1, 90 * FORWARD), (1, -50 * FORWARD), (120, np.zeros(3)), *lifts(1, 50), STILL)
    assert len(MotionTrack(RATE_HZ, Settings()).push(block)) == 2


def test_a_lift_from_a_pillow_is_measured_from_the_opening_rest():
    block = turned(STILL, (1, 30 * FORWARD), STILL, STILL, *lifts(3, 55), (1, -30 * FORWARD), STILL)
    assert reached_deg(block) == pytest.approx([85] * 3, abs=3)


@pytest.mark.parametrize("turn", [80 * TWIST, -40 * FORWARD, 25 * SIDEWAYS])
def test_a_twist_or_a_sag_at_the_top_is_part_of_the_lift(turn):
    there_and_back = [(1, np.zeros(3)), (1, turn), (1, -turn), (1, np.zeros(3))]
    block = turned(STILL, (2, 90 * FORWARD), *there_and_back, (2, -90 * FORWARD), STILL, radius_m=0.2)
    assert reached_deg(block) == pytest.approx([90], abs=4)


@pytest.mark.parametrize("fall_s", [0.6, 1.5, 3])
def test_a_fall_from_a_raised_rest_is_no_movement(fall_s):
    track = MotionTrack(RATE_HZ, Settings())
    assert track.push(turned(STILL, (fall_s, -90 * FORWARD), STILL, radius_m=0.2)) + track.finish() == []


def test_after_a_raised_rest_the_lifts_are_the_ways_up():
    block = turned(STILL, (1.5, -85 * FORWARD), STILL, *lifts(2), radius_m=0.2)
    graded = grade(Recording({"imu": (block,)}))
    assert [each.start_s for each in graded] == pytest.approx([7.8, 13.3], abs=0.3)
    assert [each.reached_deg for each in graded] == pytest.approx([85, 85], abs=3)


@pytest.mark.parametrize("turn_deg", [(140, 0, 0), (0, -90, 60), (-70, 70, 70)])
def test_real_curls_are_the_same_after_the_sensor_is_turned_into_position(reference_data, turn_deg):
    (real,) = read_recording(reference_data / "curls/A321_15_11").streams["imu"]
    rate_hz, still = round(1 / real.period_s), real.values[:100].mean(axis=0)
    share = np.clip(np.arange(7 * rate_hz) / rate_hz - 4, 0, 1)
    left_deg = np.outer(np.cos(np.pi / 2 * share) ** 2, turn_deg)
    accel_g = Rotation.from_rotvec(left_deg, degrees=True).apply(still[:3])
    handling = np.hstack([accel_g, still[3:] - np.gradient(left_deg, axis=0) * rate_hz])
    plain, handled = (
        reached_deg(block, test="elbow-flexion")[:7]
        for block in (real, replace(real, values=np.vstack([handling, real.values])))
    )
    assert handled == pytest.approx(plain, abs=10)


def test_handling_counts_as_such_while_no_rest_has_given_the_gyros_bias():
    pause, longer, lift = (0.6, np.zeros(3)), (0.8, np.zeros(3)), 85 * FORWARD
    handling = [(0.5, 120 * FORWARD), (0.5, -120 * FORWARD), pause, (1, 55 * TWIST), (1, -55 * TWIST), longer]
    brisk = [(1.5, lift), pause, (1.5, -lift), pause] * 2
    block = turned(*handling, (1, -90 * SIDEWAYS), pause, *brisk, bias_dps=0)
    assert reached_deg(block) == pytest.approx([85] * 2, abs=3)


ASKEW = np.array([np.cos(np.pi / 6), 0, np.sin(np.pi / 6)])
ABOUT_A_TILTED_AXIS = [STILL, (1.5, 80 * ASKEW), (1, np.zeros(3)), (1.5, -80 * ASKEW), STILL]
RISE_DEG = np.degrees(2 * np.arcsin(ASKEW[0] * np.sin(np.radians(40))))  # of a limb that hung straight down


@pytest.mark.parametrize(
    ("test", "along_limb", "expected_deg"),
    [("elbow-flexion", "", 80), ("shoulder-flexion", "", RISE_DEG), ("elbow-flexion", "-z", RISE_DEG)],
)
def test_a_turn_about_a_tilted_hinge_is_all_the_joints_unless_the_limb_is_known_to_hang(
    test, along_limb, expected_deg
):
    settings = Settings(imu=ImuSettings(along_limb=along_limb))
    found = reached_deg(turned(*ABOUT_A_TILTED_AXIS), test=test, settings=settings)
    assert found == pytest.approx([expected_deg], abs=2)


def test_a_turn_about_a_nearly_upright_axis_is_not_taken_for_an_elbows_hinge():
    upright = np.array([np.cos(np.radians(55)), 0, np.sin(np.radians(55))])
    block = turned(STILL, (1.5, 80 * upright), (1, np.zeros(3)), (1.5, -80 * upright), STILL)
    rise_deg = np.degrees(2 * np.arcsin(upright[0] * np.sin(np.radians(40))))
    assert reached_deg(block, test="elbow-flexion") == pytest.approx([rise_deg], abs=2)


def test_a_twist_of_the_forearm_adds_nothing_to_an_elbows_angle():
    turns = [(1, 40 * FORWARD), (1, 55 * TWIST), (1, (40 * np.cos(0.96), -40 * np.sin(0.96), 0))]
    back = [(length_s, -np.array(turn)) for length_s, turn in reversed(turns)]
    assert reached_deg(turned(STILL, *turns, *back, STILL), test="elbow-flexion") == pytest.approx(
        [80], abs=3
    )


@pytest.mark.parametrize(
    ("name", "test", "expected_deg"),
    [
        ("handling-before-lifts", "shoulder-abduction", [85] * 4),
        ("rest-in-another-pose", "elbow-flexion", [80] * 5),
    ],
)
def test_saved_recordings_with_handling_give_their_lifts(reference_data, name, test, expected_deg):
    (block,) = read_recording(reference_data / "saved-files-3" / name).streams["imu"]
    assert reached_deg(block, test=test) == pytest.approx(expected_deg, abs=6)
