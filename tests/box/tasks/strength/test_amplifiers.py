"""Grades 0 and 1 through amplifiers of different gains and outputs."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from helpers.live_patient import last_exam, ward
from helpers.prompting_box import guided
from helpers.recordings import lifts
from mmtbox import Settings, grade, read_recording
from mmtbox.core.causes import Cause
from mmtbox.core.settings import EmgSettings
from mmtbox.sim.bench import Bench
from mmtbox.sim.board import EnvelopeAmplifier, RawAmplifier


def tries_through(amplifier, folder, strength, **emg):
    """The results of a still limb's tries, and the board's problem."""
    with guided(folder, strength, Settings(emg=EmgSettings(**emg))) as r:
        r.bench.board.amplifier = amplifier
        r.wait(2)
        r.press("ok ok ok")
        end_s = r.bench.now_s() + 90

        def tries():
            test = getattr(r.box.dialog, "test", None)
            return [each for each in test.repetitions if each.step == "attempt"] if test else []

        r.until(lambda: r.bench.now_s() > end_s - 1 or tries())
        return tries(), r.box.status()["sensors"]["emg"]["problem"]


@pytest.mark.parametrize(("protocol", "gain"), [("binary", 500), ("binary", 2000), ("text", 2000)])
def test_envelopes_are_refused_on_any_board(tmp_path, protocol, gain):
    tries, problem = tries_through(EnvelopeAmplifier(2000, gain, 100), tmp_path, 1, protocol=protocol)
    assert not any(each.label for each in tries)
    assert "sends an envelope" in problem


@pytest.mark.parametrize(("offset_mv", "inputs"), [(100, [0]), (900, None)])
def test_an_envelope_that_the_board_cannot_tell_still_gives_no_0_for_a_flicker(tmp_path, offset_mv, inputs):
    (tries,), _ = tries_through(EnvelopeAmplifier(2000, 1000, offset_mv, inputs), tmp_path, 1)
    assert (tries.label, tries.withheld) == (None, "anterior: baseline moves")


@pytest.mark.parametrize("strength", [0, 1])
def test_the_recommended_amplifier_tells_0_from_1(tmp_path, strength):
    (tries,), _ = tries_through(RawAmplifier(noise_mv=4.9), tmp_path, strength)
    assert tries.label == str(strength)


def test_the_simulated_box_has_the_recommended_amplifiers_limit():
    with closing(Bench(Settings(), lifts())) as bench:
        counts = bench.board._counts(np.array([[-2.0, 1.0, 2.0]]), step_mv=5.0)
    assert (counts - 512).tolist() == [[-300, 200, 300]]


def test_strong_real_lifts_keep_their_grade_at_that_limit(reference_data):
    recording = read_recording(reference_data / "deltoid-flexion")
    (run,) = recording.streams["emg"]
    cut = replace(run, values=(RawAmplifier()(2 * run.values) - 1500) / 1000)
    graded = grade(replace(recording, streams=recording.streams | {"emg": (cut,)}))
    assert [(each.grade, each.score, each.score_fault.code) for each in graded] == [(3, None, "clipped")] * 6
    assert "gain" not in Cause.CLIPPED.remedy  # which cannot be changed on it


def test_an_amplifier_that_rests_above_a_flicker_leaves_0_to_the_therapists_hand(tmp_path):
    with ward(tmp_path, 0) as people:
        people.rig.bench.board.amplifier = RawAmplifier(noise_mv=40)
        people.choose().follow().press()
    assert ("felt" in people.seen, last_exam(tmp_path).conclusion.label) == (True, "0")


def test_too_little_gain_gives_no_0(tmp_path):
    (tries,), _ = tries_through(RawAmplifier(200, 2500, noise_mv=4.9), tmp_path, 0, gain=200)
    assert (tries.label, tries.withheld) == (None, "anterior: could hide a flicker")
