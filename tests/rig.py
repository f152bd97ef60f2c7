"""A box on the simulated bench, with a recording whose answers are known by construction."""

from contextlib import closing, contextmanager

import numpy as np
from scipy import signal

from mmtbox import Recording, Settings, read_exams
from mmtbox.app.box import Box
from mmtbox.core.streams import IMU_CHANNELS, IMU_UNITS, Block, Stream, emg_stream
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.strength.screens.pictures import Grade

MUSCLES = ("anterior", "middle", "posterior")


def lifts(*lifts, move=True):
    """After 4 s of rest, one 3 s lift every 5 s, each given as (range_deg, effort)."""

    def shape(times_s, values):
        phases = ((times_s - 4 - 5 * index) / 3 for index in range(len(values)))
        return sum(
            (v * np.sin(np.pi * np.clip(p, 0, 1)) ** 2 for v, p in zip(values, phases, strict=True)),
            0 * times_s,
        )

    rng = np.random.default_rng(0)
    duration_s = 5 + 5 * len(lifts)
    times_s = np.arange(duration_s * 100) / 100
    angle_deg = shape(times_s, [range_deg * move for range_deg, _ in lifts])
    imu = rng.normal(0, [0.003] * 3 + [0.05] * 3, (len(times_s), 6))
    imu[:, 0] += np.sin(np.radians(angle_deg))
    imu[:, 1] += np.cos(np.radians(angle_deg))
    imu[:, 5] += np.gradient(angle_deg, times_s) + 2
    times_s = np.arange(duration_s * 2000) / 2000
    band = signal.butter(2, [30, 200], "bandpass", fs=2000, output="sos")
    muscle = signal.sosfilt(band, rng.normal(size=(len(times_s), 3)), axis=0) * [0.3, 0.15, 0.08]
    emg = muscle * shape(times_s, [effort for _, effort in lifts])[:, None] + rng.normal(
        0, 0.008, muscle.shape
    )
    return Recording(
        {
            "emg": (Block(emg_stream(MUSCLES, 2000), 0.0, 0.0005, emg.astype(np.float32)),),
            "imu": (Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, 100), 0.0, 0.01, imu.astype(np.float32)),),
        }
    )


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
    """The recording gives the steps, or none. `guided.guided` leaves them to the box. The model decides."""
    settings, shown = (settings or Settings()).trusting_the_model() if trusts else settings or Settings(), []
    with (
        closing(Bench(settings, recording)) as bench,
        Box(bench, settings, data_dir, shown.append, model) as box,
    ):
        ready = Rig(bench, box, shown, data_dir)
        ready.wait(1)
        yield ready
