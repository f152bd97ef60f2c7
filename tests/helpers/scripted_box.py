"""A box on the simulated bench, which takes its steps from a recording."""

from contextlib import closing, contextmanager

from mmtbox import Settings, read_exams
from mmtbox.app.box import Box
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.strength.screens.pictures import Grade


class Rig:
    def __init__(self, bench, box, shown, data_dir):
        self.bench, self.box, self.shown, self.data_dir = bench, box, shown, data_dir
        self.therapist = therapist_for(bench, box)

    def wait(self, duration_s):
        end_s = self.bench.now_s() + duration_s
        self.until(lambda: self.bench.now_s() >= end_s, duration_s + 1)

    def until(self, condition, limit_s=40):
        end_s = self.bench.now_s() + limit_s
        while not condition():
            assert self.bench.now_s() < end_s, f"still on {self.box.screen}"
            self.box.tick()
            self.therapist.watch()

    def until_screen(self, kind):
        self.until(lambda: isinstance(self.box.screen, kind))
        return self.box.screen

    def until_result(self, number):
        self.until(lambda: isinstance(self.box.screen, Grade) and self.box.screen.repetition.number == number)
        return self.box.screen.repetition

    def until_recording(self, time_s):
        self.wait(self.bench.playback.start_s + time_s - self.bench.now_s())

    def press(self, names):
        for name in names.split():
            self.bench.pins.press(getattr(self.bench.buttons, name))
            self.until(lambda: not self.bench.pins.busy)

    def choose(self, *values):
        for value in values:
            for _ in range(20):
                if self.box.screen.value != value:
                    self.press("down")
                    self.wait(0.2)
            assert self.box.screen.value == value
            self.press("ok")
            self.wait(0.2)

    def exams(self):
        return list(read_exams(self.data_dir))


@contextmanager
def rig(data_dir, recording, settings=None, model=None, trusts=True):
    """The recording gives the steps, or none, where `guided` leaves them to the box. The model decides."""
    settings, shown = (settings or Settings()).trusting_the_model() if trusts else settings or Settings(), []
    with (
        closing(Bench(settings, recording)) as bench,
        Box(bench, settings, data_dir, shown.append, model) as box,
    ):
        ready = Rig(bench, box, shown, data_dir)
        ready.wait(1)
        yield ready


def by_eye(r, side, test, presses):
    r.press("ok")
    r.choose(side, "Other test", test, "By-eye")
    r.press(f"{presses} ok")
    return r.box.screen
