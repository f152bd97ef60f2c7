"""The buzzer's rhythm, its polarity and its alarm."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings
from mmtbox.core.settings import BuzzerSettings
from mmtbox.drivers.buzzer import Cue

BUZZING = Settings(buzzer=BuzzerSettings(enabled=True))


def held(pins):
    """When each level began. One that is overwritten in the same instant does not count."""
    return list(dict(pins.written[23]).items())


def lengths_s(pins):
    return np.diff([time_s for time_s, _ in held(pins)[1:]])


@pytest.mark.parametrize("cue", [Cue.RELAX, Cue.LOOK])
def test_beeps_keep_their_rhythm_however_late_the_loop_is(tmp_path, cue):
    with rig(tmp_path, lifts(), BUZZING) as r:
        sleep, rng = r.bench.sleep, np.random.default_rng(0)
        r.bench.sleep = lambda duration_s: sleep(duration_s + rng.uniform(0, 0.002))
        for _ in range(10):
            r.box.context.cue = cue
            r.wait(1.5)
            assert lengths_s(r.bench.pins)[-len(cue.value) :] == pytest.approx(cue.value, abs=0.025)


def test_a_passive_buzzer_gets_a_tone_at_default_settings(tmp_path):
    with rig(tmp_path, lifts(), BUZZING) as r:
        r.box.context.cue = Cue.RELAX
        r.wait(1)
        assert [level for _, level in held(r.bench.pins)] == [0, 0.5, 0, 0.5, 0]


@pytest.mark.parametrize(("tone_hz", "sounding"), [(0, 0), (2000, 0.5)])
def test_a_buzzer_that_sounds_on_a_low_pin_is_silent_between_beeps_and_after_the_box_stops(
    tmp_path, tone_hz, sounding
):
    buzzer = BuzzerSettings(enabled=True, tone_hz=tone_hz, active_low=True)
    with rig(tmp_path, lifts(), replace(BUZZING, buzzer=buzzer)) as r:
        r.box.context.cue = Cue.STEP
        r.wait(1)
    pins = r.bench.pins
    del r
    gc.collect()
    assert [level for _, level in held(pins)] == [1, sounding, 1, 1]
    assert 23 in pins._pulled_up  # still an output


def test_a_screen_on_a_stuck_bus_is_announced_by_the_buzzer(tmp_path):
    with rig(tmp_path, lifts(), BUZZING) as r:
        r.bench.bus.is_stuck, r.bench.bus._occupy = True, lambda duration_s: None
        r.wait(5)
        assert lengths_s(r.bench.pins) == pytest.approx([0.7, 0.2, 0.7, 0.2, 0.7], abs=0.025)
        assert "bus is stuck" in r.box.status()["screen"]["problem"]
        r.press("down")
        r.wait(3)
        assert len(lengths_s(r.bench.pins)) == 11
