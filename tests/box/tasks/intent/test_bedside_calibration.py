"""Two tries of each movement at the bedside, and what the box then names."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from helpers.attempts import INTENT, PATTERNS_MV, bursts, of_samples, prompted
from helpers.scripted_box import rig
from mmtbox import analyse
from mmtbox.core.settings import IntentSettings
from mmtbox.core.streams import DISCARD, Mark, emg_stream
from mmtbox.signals.muscles import EmgWindow
from mmtbox.tasks.intent.dialog import Named, Waiting
from mmtbox.tasks.intent.discriminant import fit_discriminant, sliding_features
from mmtbox.tasks.intent.recogniser import MEANT, Recogniser
from mmtbox.tasks.intent.results import Tally
from mmtbox.ui.screens import Choice

A, B, C = PATTERNS_MV
SETTINGS = replace(INTENT, intent=IntentSettings(movements=("a", "b", "c")))


@pytest.fixture
def calibrated():
    recogniser = Recogniser(SETTINGS, None)
    tries = prompted(recogniser, bursts([A, B, C] * 2), "abcabc")
    assert [(each.intended, each.calibrates, each.decisions) for each in tries] == [
        (x, True, ()) for x in "abcabc"
    ]
    return recogniser


def answer_to(recogniser, emg_mv):
    (attempt,) = prompted(recogniser, emg_mv, start_s=100)
    return attempt


def on_the_box(tmp_path, emg_mv):
    return rig(tmp_path, of_samples(signal.resample_poly(emg_mv, 2, 1), 2000), SETTINGS)


def next_result(r):
    r.until(lambda: isinstance(r.box.screen, Named) and r.box.screen.attempt.over)
    return r.box.screen


def pass_results(r, count):
    for _ in range(count):
        next_result(r)
        r.press("ok")


def test_the_box_calibrates_names_and_counts_and_a_replay_agrees(tmp_path):
    with on_the_box(tmp_path, bursts([A, B, C] * 2 + [A, C])) as r:
        r.press("ok ok")
        assert r.until_screen(Waiting).title == "Calibrate: try 1"
        pass_results(r, 6)
        early = r.until_screen(Named)
        assert (early.attempt.movement, early.attempt.over, early.tally) == ("a", False, "1 of 1 right")
        assert early.attempt.end_s - early.attempt.start_s <= 0.5
        pass_results(r, 1)
        assert next_result(r).tally == "1 of 2 right"  # The patient did not do as they were asked.
        r.press("down down ok")
        assert r.box.screen.tally == "2 of 2 right"
        r.press("ok ok down ok")  # A stray OK, and "Go on"
        assert r.box.screen.title == "Check (2 saved)"
        r.press("ok ok")
        assert r.box.screen.headline == "2 of 2 right"
        r.press("ok ok ok")
        r.bench.play(of_samples(np.random.default_rng(0).normal(0, 0.01, (20_000, 3)), 2000))
        assert r.until_screen(Waiting).title == "Calibrate: try 1"  # Nothing carries over.
    exam = r.exams()[0]
    assert analyse(exam) == list(exam.attempts)
    assert exam.to_json()["named"] == {"right": 2, "wrong": 0, "unsure": 0, "alike": ()}


def test_two_names_for_one_movement_are_said_to_be_alike_and_one_can_be_left_out(tmp_path):
    with on_the_box(tmp_path, bursts([A, A, C] * 2)) as r:
        r.press("ok ok")
        pass_results(r, 5)
        assert next_result(r).attempt.alike == ("a", "b")
        r.press("ok ok")
        r.choose("Leave it out")
        assert r.box.screen.prompt == "b"
        r.bench.play(of_samples(signal.resample_poly(bursts([A], seed=1), 2, 1), 2000))
        attempt = next_result(r).attempt
        assert (attempt.movement, attempt.alike) == ("b", ())


def test_after_an_electrode_comes_off_the_box_offers_to_calibrate_anew(tmp_path):
    emg_mv = bursts([A, B, A])
    emg_mv[-5000:, 2] = 0
    with on_the_box(tmp_path, emg_mv) as r:
        r.press("ok ok")
        pass_results(r, 2)
        assert next_result(r).attempt.withheld == "posterior: flat signal"
        r.press("ok")
        assert r.box.screen == Choice("Electrode off?", "Calibrate anew", "if electrodes moved", "OK: do it")
        r.press("ok")
        assert (r.box.screen.title, r.box.screen.prompt) == ("Calibrate: try 1", "a")


def test_a_try_that_is_too_short_or_discarded_is_not_learnt_from(calibrated):
    calibrated.push(Mark(90, DISCARD, 6))
    assert (calibrated.namer, calibrated.tried["c"]) == (None, 1)
    (short,) = prompted(calibrated, bursts([C], length_s=0.3), "c", start_s=100)
    assert (short.withheld, calibrated.namer) == ("ended too soon", None)
    calibrated.push(Mark(110, MEANT, 6, "c"))
    assert prompted(calibrated, bursts([C], seed=1), start_s=120)[0].movement == "c"


def test_an_attempt_that_is_announced_twice_counts_once(calibrated):
    attempt = replace(answer_to(calibrated, bursts([A], seed=1)), intended="a")
    assert str(Tally.of([replace(attempt, over=False), attempt])) == "1 of 1 right"


def test_a_movement_that_is_like_none_gets_no_name(calibrated):
    assert answer_to(calibrated, bursts([(0.02, 1.5, 0.1)], seed=1)).unsure


def test_the_rest_after_a_twitch_is_not_named_as_the_faintest_movement():
    recogniser = Recogniser(replace(INTENT, intent=IntentSettings(movements=("a", "b"))), None)
    fading = bursts([A, (0.03, 0.005, 0.03)] * 2, length_s=2.5)
    # It takes b for little more than rest, with a beat that keeps the try going.
    for start in (9000, 19_000):
        fading[start + 300 : start + 2500][np.arange(2200) % 500 < 430] *= (1 / 6, 1, 1 / 6)
    prompted(recogniser, fading, "abab", every_s=5)
    assert recogniser.namer
    assert answer_to(recogniser, bursts([C], seed=1, length_s=0.22)).movement is None


def test_a_steep_rise_is_not_withheld_as_a_knock(calibrated):
    emg_mv = bursts([A], seed=1)
    # The onset is found, and the muscle gets to work only just before the first look.
    emg_mv[4000:4260] *= 0.1
    attempt = answer_to(calibrated, emg_mv)
    assert (attempt.movement, attempt.withheld) == ("a", None)


@pytest.mark.parametrize(("first", "withheld"), [(4000, None), (0, "middle: copies another")])
def test_only_a_channel_that_copies_another_at_rest_too_is_a_fault(first, withheld):
    emg_mv = bursts([A])
    emg_mv[first:5500, 1] = 0.5 * emg_mv[first:5500, 0] + 0.1 * emg_mv[first:5500, 1]
    assert [each.withheld for each in prompted(Recogniser(SETTINGS, None), emg_mv, "a")] == [withheld]


def test_two_channels_that_agree_hide_no_fault_of_a_third():
    emg_mv = bursts([A])
    emg_mv[4000:5500, 1] = 0.5 * emg_mv[4000:5500, 0] + 0.1 * emg_mv[4000:5500, 1]
    emg_mv[:, 2] = 0
    (attempt,) = prompted(Recogniser(SETTINGS, None), emg_mv, "a")
    assert attempt.withheld == "posterior: flat signal"


def test_features_do_not_depend_on_the_rate():
    slow_mv = signal.sosfilt(signal.butter(8, 300, fs=1000, output="sos"), bursts([A])[4000:5500].T)
    fast_mv = signal.resample_poly(slow_mv, 2148, 1000, axis=1)
    slow, fast = (
        sliding_features(EmgWindow(emg_stream(("a", "b", "c"), rate_hz), emg_mv, emg_mv))
        for emg_mv, rate_hz in ((slow_mv, 1000), (fast_mv, 2148))
    )
    assert slow.shape == (26, 24)
    assert fast.mean(axis=0) == pytest.approx(slow.mean(axis=0), abs=0.03)


def test_tries_that_were_often_taken_for_another_movement_raise_the_lead_that_is_needed():
    rng = np.random.default_rng(0)

    def leads(apart):
        tries = [(name, rng.normal(apart * (name == "a"), 1, (30, 2))) for name in "ab" * 4]
        return fit_discriminant(tries, ())[0].leads

    assert leads(apart=9) == (1.45, 1.45)
    assert min(leads(apart=1.5)) > 3
