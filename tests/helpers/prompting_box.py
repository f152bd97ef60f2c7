"""A box that gives its own prompts, to a simulated patient who answers them."""

from contextlib import closing, contextmanager
from itertools import groupby

from helpers.scripted_box import Rig
from mmtbox import Settings
from mmtbox.app.box import Box
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import scenario_of
from mmtbox.tasks.strength.screens.pictures import Live


class Guided(Rig):
    def __init__(self, bench, box, shown, data_dir, scenario):
        super().__init__(bench, box, shown, data_dir)
        box.context.is_scripted = False
        self.scenario, self.therapist = scenario, scenario.therapist(bench, box)
        self.screens, self.presses = [], 0

    def until(self, condition, limit_s=90):
        end_s = self.bench.now_s() + limit_s
        while not condition():
            assert self.bench.now_s() < end_s, f"still on {self.box.screen}"
            self.box.tick()
            if self.scenario:
                self.scenario.act(self.bench, self.box)
            self.screens.append(self.box.screen)

    def until_prompt(self, words):
        self.until(lambda: getattr(self.box.screen, "prompt", None) == words)

    def press(self, names):
        self.presses += len(names.split())
        super().press(names)

    @property
    def prompts(self):
        shown = (screen.prompt for screen in self.screens if isinstance(screen, Live))
        return [prompt for prompt, _ in groupby(shown)]


@contextmanager
def guided(data_dir, strength, settings=None):
    settings, shown, scenario = (
        (settings or Settings()).trusting_the_model(),
        [],
        scenario_of("strength")(1, strength),
    )
    with (
        closing(Bench(settings, scenario.recording("seated"))) as bench,
        Box(bench, settings, data_dir, shown.append) as box,
    ):
        ready = Guided(bench, box, shown, data_dir, scenario)
        ready.wait(1)
        yield ready
