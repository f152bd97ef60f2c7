"""A box that runs for weeks gives back each exam's samples when the exam ends."""

import gc
import weakref
from contextlib import closing

import pytest

from mmtbox.app.box import Box
from mmtbox.core.settings import SEATED, ExamSettings, Settings
from mmtbox.signals.ring import Ring
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import scenario_of


@pytest.fixture
def living_rings(monkeypatch):
    """With the collector off: on the box, it may not look at old objects for hundreds of exams."""
    living, make = weakref.WeakSet(), Ring.__init__

    def noted(ring, *arguments):
        make(ring, *arguments)
        living.add(ring)

    monkeypatch.setattr(Ring, "__init__", noted)
    gc.disable()
    yield living
    gc.enable()


@pytest.mark.parametrize(("task", "has_pad"), [("strength", True), ("intent", False)])
def test_a_finished_exam_leaves_no_samples_in_memory(tmp_path, living_rings, task, has_pad):
    scenario = scenario_of(task)(has_pad=has_pad)
    settings = scenario.settings(Settings(exam=ExamSettings(tasks=(task,))))
    with closing(Bench(settings, scenario.recording(SEATED))) as bench, Box(bench, settings, tmp_path) as box:
        therapist, most = scenario.therapist(bench, box), 0
        while not therapist.act():
            box.tick()
            scenario.act(bench, box)
            most = max(most, len(living_rings))
        del scenario, therapist  # They remember the last screen that they saw.
        box.tick()
        assert (most > 0, len(living_rings)) == (True, 0)
