"""The buzzer's rhythm, its polarity and its alarm."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings
from mmtbox.core.settings import BuzzerSettings
from mmtbox.drivers.buzzer import Cue

BUZZING = Settings(buzzer=BuzzerSettings(enabled=True))


def lengths_s(pins):
    times_s, _ = zip(*list(pins.written[23])[1:], strict=True)
    return np.diff(times_s)


@pytest.mark.parametrize("cue", [Cue.RELAX, Cue.LOOK])
def test_beeps_keep_their_rhythm_however_late_the_loop_is(tmp_path, cue):
    with rig(tmp_path, lifts(), BUZZING) as r:
        sleep, rng = r.bench.sleep, np.random.default_rng(0)
        r.bench.sleep = lambda duration_s: sleep(duration_s + rng.uniform(0, 0.002))
        for _ in range(10):
            r.box.context.cue = cue
            r.wait(1.5)
            assert lengths_s(r.bench.pins)[-len(cue.value) :] == pytest.approx(cue.value, abs=0.025)


def test_a_buzzer_that_sounds_on_a_low_pin_is_silent_between_beeps_and_after_the_box_stops(tmp_path):
    with rig(tmp_path, lifts(), replace(BUZZING, buzzer=BuzzerSettings(enabled=True, active_low=True))) as r:
        r.box.context.cue = Cue.STEP
        r.wait(1)
    assert [level for _, level in r.bench.pins.written[23]] == [1, 0, 1, 1]
    assert 23 in r.bench.pins._pulled_up  # still an output


def test_a_screen_on_a_stuck_bus_is_announced_by_the_buzzer(tmp_path):
    with rig(tmp_path, lifts(), BUZZING) as r:
        r.bench.bus.is_stuck, r.bench.bus._occupy = True, lambda duration_s: None
        r.wait(5)
        assert lengths_s(r.bench.pins) == pytest.approx([0.7, 0.2, 0.7, 0.2, 0.7], abs=0.025)
        assert "bus is stuck" in r.box.status()["screen"]["problem"]
        r.press("down")
        r.wait(3)
        assert len(lengths_s(r.bench.pins)) == 11
