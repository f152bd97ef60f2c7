"""Trials from recordings: pushes, arcs, and what is neither."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from helpers.measured_limb import Limb
from mmtbox import Settings, read_recording
from mmtbox.cli import main as mmtbox
from mmtbox.core.settings import ImuSettings
from mmtbox.core.streams import Mark
from mmtbox.formats.recording import write_recording
from mmtbox.store.replay import replay
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.results import Trial, series_of
from mmtbox.tasks.measure.task import TASK
from mmtbox.tasks.task import Setup

pytestmark = pytest.mark.quick

KNOWS_THE_AXIS = Settings(imu=ImuSettings(along_limb="y"))


def trials(recording, settings=KNOWS_THE_AXIS, **chosen):
    return replay(TASK, recording, None, settings, **chosen)


def peaks_n(recording):
    return [each.peak_force_n for each in trials(recording)]


def rested(slope_deg=0):
    return Limb(slope_deg).go(4)


@pytest.mark.parametrize("streams", [("imu", "force"), ("force",)])
def test_three_pushes_on_a_still_limb_are_three_trials(streams, tmp_path, capsys):
    write_recording(rested().push(80).push(76).push(84).recording(streams), tmp_path)
    assert mmtbox(["replay", str(tmp_path), "--task", "measure", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [each["peak_force_n"] for each in printed["trials"]] == pytest.approx([80, 76, 84], abs=0.3)
    assert [each["range_deg"] for each in printed["trials"]] == [None] * 3
    assert (printed["trials"][0]["start_s"], printed["trials"][0]["end_s"]) == pytest.approx(
        (4.25, 6.2), abs=0.1
    )
    series = printed["series"]["make"]
    assert (series["trials"], round(series["best"]), round(series["mean"])) == ([3, 1, 2], 84, 80)


@pytest.mark.parametrize(
    "added_n",
    [
        lambda t: 0.4 * t,
        lambda t: -0.4 * t,
        lambda t: 30 + 0 * t,
        lambda t: -30 + 0 * t,
        lambda t: 12.0 * (t > 5),
        lambda t: 200.0 * (abs(t - 5) < 0.1),
        lambda t: 200.0 * (abs(t - 21.7) < 0.012),
        lambda t: 150.0 * (t % 0.5 < 0.05) * (t < 15) * (t > 3),
    ],
    ids=["up", "down", "offset", "negative", "step", "knock", "knock in the push", "taps"],
)
def test_drift_and_knocks_are_no_trial_and_add_nothing_to_one(added_n):
    assert peaks_n(rested().go(16).push(80).go(20).recording(added_n=added_n)) == pytest.approx([80], abs=0.4)


def test_a_zero_that_runs_away_never_becomes_force():
    assert not any(peaks_n(rested().go(80).recording(["force"], added_n=lambda t: 4 * t)))


def test_a_zero_that_jumps_during_a_push_costs_its_force():
    (trial,) = trials(rested().push(80).go(4).recording(added_n=lambda t: 12.0 * (t > 5)))
    assert (trial.peak_force_n, trial.fault.code) == (None, "drifting")


def test_a_push_may_be_slow_weak_negative_or_soon_after_another():
    limb = rested().go(6, force_n=60).go(1).go(0.3, force_n=0).go(0.6).push(12).push(40)
    assert peaks_n(limb.recording()) == pytest.approx([60, 12, 40], abs=0.3)
    assert peaks_n(rested().push(-80).push(-60).recording()) == pytest.approx([80, 60], abs=0.3)


def test_a_push_beyond_the_cell_or_across_a_gap_has_no_force():
    assert [each.fault.code for each in trials(rested().push(600).recording())] == ["overloaded"]
    (run,) = (whole := rested().push(80).push(50).recording()).streams["force"]
    cut, second = trials(replace(whole, streams={"force": (run.part(0, 520), run.part(570, len(run)))}))
    assert (cut.peak_force_n, cut.fault.source, second.peak_force_n) == (
        None,
        "force",
        pytest.approx(50, abs=0.3),
    )


def test_a_push_that_moves_the_limb_is_a_break_test_and_its_lift_is_no_range():
    limb = rested().go(1.5, 90).go(1).push(60, sinks_deg=4).push(90, sinks_deg=35).go(1.5, 0).go(2)
    found = trials(limb.recording())
    assert [(each.kind, round(each.peak_force_n)) for each in found] == [("make", 60), ("break", 90)]
    assert found[-1].range_deg == pytest.approx(90, abs=1.5)
    assert {kind: len(each.trials) for kind, each in series_of(found).items()} == {"make": 1, "break": 1}


@pytest.mark.parametrize("axis", ["y", "-y"])
def test_a_patient_who_lifts_the_pad_has_not_given_way(axis):
    limb = rested().go(1.5, 70).go(1).push(90, sinks_deg=-20).push(95, sinks_deg=20).go(1.5, 0).go(2)
    found = trials(limb.recording(), Settings(imu=ImuSettings(along_limb=axis)), test="knee-extension")
    assert [each.kind for each in found] == ["make", "break"]


def test_a_push_in_the_resisted_step_is_a_break_test_though_the_limb_held():
    recording = replace(rested().push(60).push(70).recording(), steps=(Mark(8, "resisted"),))
    assert [each.kind for each in trials(recording)] == ["make", "break"]


def test_arcs_need_no_pad_and_take_their_kind_from_the_steps():
    recording = rested().arc(130).arc(70).recording(["imu"])
    found = trials(replace(recording, steps=(Mark(3, "passive"), Mark(9, "active"))))
    assert [(each.kind, each.peak_force_n) for each in found] == [("passive", None), ("active", None)]
    assert [each.range_deg for each in found] == pytest.approx([130, 70], abs=1.5)


@pytest.mark.parametrize(
    ("test", "slopes_deg", "settings", "ends_deg"),
    [
        ("elbow-flexion", (0, 135), KNOWS_THE_AXIS, (0, 135)),
        ("elbow-flexion", (8, 143), KNOWS_THE_AXIS, (0, 135)),  # a sensor that is set askew
        ("elbow-extension", (90, 160), KNOWS_THE_AXIS, (90, 20)),
        ("elbow-flexion", (25, 135), KNOWS_THE_AXIS, (None, None)),  # a contracture, or a raised bed
        ("elbow-flexion", (0, 135), Settings(), (None, None)),
        ("wrist-extension", (90, 40), KNOWS_THE_AXIS, (None, None)),  # flexion, or a sensor back to front
    ],
)
def test_a_range_has_ends_only_where_the_joints_angle_is_known(test, slopes_deg, settings, ends_deg):
    start_deg, top_deg = slopes_deg
    (trial,) = trials(rested(start_deg).arc(top_deg).recording(), settings, test=test)
    assert trial.range_deg == pytest.approx(abs(top_deg - start_deg), abs=1.5)
    assert (trial.from_deg, trial.to_deg) == pytest.approx(ends_deg, abs=1.5)


@pytest.mark.parametrize("joint", JOINTS.values(), ids=JOINTS)
def test_every_joint_gives_its_arc_in_every_position(joint):
    for position in joint.positions:
        recording = (
            rested(90 * (position in joint.lying)).arc(90 * (position in joint.lying) + 28).recording()
        )
        if position == joint.gravity_eliminated:
            (run,) = recording.streams["imu"]
            run.values[:, :3] = np.random.default_rng(1).normal([1, 0, 0], 0.003, (len(run), 3))
        (trial,) = trials(recording, test=joint.name, position=position)
        assert trial.range_deg == pytest.approx(28, abs=1), position
        assert (trial.from_deg is None) == (position == joint.gravity_eliminated or joint.start_deg is None)


def test_a_turn_in_the_wrong_plane_has_no_range():
    (trial,) = trials(rested().arc(90).recording(), position="side-lying")
    assert (trial.range_deg, trial.fault.code) == (None, "wrong_movement")


def test_the_size_of_the_blocks_changes_nothing():
    recording = rested().arc(100).go(1.5, 90).push(90, sinks_deg=35).go(1.5, 0).go(2).push(30).recording()
    setup = Setup(KNOWS_THE_AXIS, {}, recording.streams)
    small, large = (TASK.replay(setup, recording.events(block_s)) for block_s in (0.07, 2.0))
    assert [each.kind for each in small] == ["active", "break", "make"]
    assert small == large


@pytest.mark.parametrize(
    ("peaks", "words"),
    [
        ((100,), "make test 100 N"),
        ((85, 100), "make test 100 N (best of 2, mean 92 N)"),
        ((84, 100, 92), "make test 100 N (best of 3, mean 92 N, 16% apart)"),
        ((40, 100, 92, 96), "make test 100 N (best of 3, mean 96 N)"),
    ],
)
def test_the_best_and_the_mean_are_of_the_highest_three(peaks, words):
    found = [Trial(number=1, start_s=0, end_s=1, peak_force_n=each) for each in peaks]
    others = [
        replace(found[0], peak_force_n=500, discarded=True),
        replace(found[0], peak_force_n=300, kind="break"),
    ]
    assert str(series_of(found + others)["make"]) == words


def test_real_reaches_and_curls_give_their_ranges(reference_data):
    for row in csv.DictReader((reference_data / "daily-reaches/index.csv").read_text().splitlines()):
        found = trials(read_recording(reference_data / "daily-reaches" / row["recording"]), Settings())
        assert found[0].range_deg == pytest.approx(float(row["swing_deg"]), abs=3.5)
    found = trials(read_recording(reference_data / "curls/A321_15_11"), Settings(), test="elbow-flexion")
    assert sum(120 < (each.range_deg or 0) < 155 for each in found) == 7
