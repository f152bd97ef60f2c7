"""Naming a movement on the box: onsets, features and prompts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from helpers.attempts import INTENT, attempts, heard, of_samples
from helpers.scripted_box import rig
from mmtbox import read_recording
from mmtbox.core.settings import DELTOID, IntentSettings, Settings
from mmtbox.core.streams import Block, emg_stream
from mmtbox.signals.muscles import EmgWindow
from mmtbox.sim.patient import random_person
from mmtbox.sim.scenarios import simulate_attempts
from mmtbox.tasks.intent.dialog import Named, Waiting
from mmtbox.tasks.intent.model import candidate_features
from mmtbox.tasks.intent.recogniser import Recogniser


def test_real_rest_yields_no_decision(reference_data):
    index = pd.read_csv(reference_data / "deltoid-trials/index.csv")
    rests = [read_recording(reference_data / "deltoid-flexion").streams["emg"][0].values[:4000]]
    for row in index.itertuples():
        values = read_recording(reference_data / "deltoid-trials" / row.recording).streams["emg"][0].values
        rests += [values[round(1000 * (row.end_s + 0.5)) :]] * (len(values) > 1000 * (row.end_s + 1.3))
    assert sum(map(len, rests)) > 20_000
    assert [heard(of_samples(values)) for values in rests] == [[]] * len(rests)


def test_heartbeats_knocks_and_slow_drift_are_not_onsets():
    rng = np.random.default_rng(0)
    emg_mv = rng.normal(0, 0.005, (300_000, 3)) * np.geomspace(1, 4, 300_000)[:, np.newaxis]
    for start in range(500, len(emg_mv) - 100, 830):
        emg_mv[start : start + 40] += 0.15 * np.sin(np.linspace(0, 2 * np.pi, 40))[:, np.newaxis]
    assert heard(of_samples(emg_mv), block_s=2) == []


def test_onset_and_end_are_where_the_burst_is():
    emg_mv = np.random.default_rng(0).normal(0, 0.005, (8000, 3))
    emg_mv[3000:5000, 1] *= 8
    (attempt,) = heard(of_samples(emg_mv))
    assert attempt.start_s == pytest.approx(3, abs=0.04)
    assert attempt.end_s == pytest.approx(5.6, abs=0.12)  # it takes 0.6 s of quiet to know


def test_features_match_scipy():
    emg_mv = signal.lfilter(
        *signal.butter(2, [30, 200], "bandpass", fs=2000), np.random.default_rng(0).normal(size=(2, 1200))
    )
    frequencies_hz, power = (each[..., :113] for each in signal.welch(emg_mv, 2000, nperseg=500))
    found = candidate_features(EmgWindow(emg_stream(("a", "b"), 2000), emg_mv, emg_mv))
    amplitudes = [np.abs(emg_mv).mean(axis=1), np.sqrt((emg_mv**2).mean(axis=1)), emg_mv.var(axis=1)]
    assert 10 ** found[:, :3] == pytest.approx(np.transpose(amplitudes))
    assert found[:, 3] == pytest.approx((power * frequencies_hz).sum(axis=1) / power.sum(axis=1), rel=1e-3)
    halves = [frequencies_hz[np.searchsorted(row.cumsum(), row.sum() / 2)] for row in power]
    assert found[:, 4] == pytest.approx(halves, abs=2)


def test_a_prompt_labels_one_attempt_and_the_therapist_can_correct_it(tmp_path):
    settings = replace(INTENT, intent=IntentSettings(movements=("Wave", "Point")))
    with rig(tmp_path, attempts([0, 0, 1, 1]), settings) as r:
        r.press("ok ok")
        assert r.until_screen(Waiting).prompt == "wave"
        r.until_screen(Named)
        r.until(lambda: len(r.exams()[0].attempts) == 2)  # nobody asked for this one
        r.press("ok")
        assert r.box.screen.prompt == "point"
        r.until_screen(Named)
        r.press("up up ok ok")
        assert r.box.screen.prompt == "point"
        r.until_screen(Named)
        r.press("down down ok ok ok ok")
        assert r.box.screen.headline == "2 attempts"
    assert [(each.intended, each.discarded) for each in r.exams()[0].attempts] == [
        ("wave", False),
        (None, False),
        ("wave", False),
        ("point", True),
    ]


def test_a_movement_begun_before_its_prompt_is_not_shown_as_recording(tmp_path):
    rng = np.random.default_rng(1)
    with rig(tmp_path, simulate_attempts(random_person(rng), rng, [0, 1]), INTENT) as r:
        r.press("ok ok")
        r.until_screen(Named)
        r.until(lambda: r.box.dialog._recogniser.moving)
        r.press("ok")
        assert r.box.screen.title == "Began too early"


def test_attempts_are_still_heard_after_the_board_changes_its_mode_between_them():
    rng = np.random.default_rng(1)
    (run,) = simulate_attempts(random_person(rng), rng, [0]).streams["emg"]
    after = replace(run.part(4000, len(run)), stream=replace(run.stream, steps=(0.001,) * 3))
    recogniser = Recogniser(INTENT, None)
    assert [each.over for block in (run.part(0, 4000), after) for each in recogniser.push(block)] == [True]


@pytest.mark.quick
@pytest.mark.parametrize(("step_mv", "withheld"), [(None, None), (0.001, "sEMG board: sensor reset")])
def test_an_attempt_during_which_the_board_changes_mode_is_withheld(step_mv, withheld):
    emg_mv = np.random.default_rng(0).normal(0, 0.005, (8000, 3))
    emg_mv[3000:5000, 0] *= 8
    blocks = [
        Block(emg_stream(DELTOID, 1000), 0, 0.001, emg_mv[:4000]),
        Block(emg_stream(DELTOID, 1000, step_mv), 4, 0.001, emg_mv[4000:]),
    ]
    recogniser = Recogniser(Settings(), None)
    attempts = [each for block in blocks for each in recogniser.push(block)] + recogniser.finish()
    assert [each.withheld for each in attempts] == [withheld]
