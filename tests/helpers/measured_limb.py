"""A limb on a hinge and a force on the pad, each given by its knots, as a recording or under a live box."""

from contextlib import contextmanager

import numpy as np
from scipy.interpolate import PchipInterpolator

from mmtbox.core.streams import FORCE, FORCE_CHANNELS, FORCE_UNITS, Stream
from mmtbox.sim import Rig
from mmtbox.sim.patient import imu_stream, recording_of
from mmtbox.tasks.measure.dialog import MeasureDialog

WITH_PAD = '[emg]\nenabled = false\n[imu]\nalong_limb = "y"\n[pad]\nenabled = true\n'


class Limb:
    """Its y axis points to the hand, and its slope is from straight down. Each act is added at the end."""

    def __init__(self, slope_deg=0.0):
        self.knots, self.rng, self.rig = [(0.0, slope_deg, 0.0)], np.random.default_rng(1), None
        self.presses = 0

    def go(self, seconds, deg=None, force_n=None):
        time_s, was_deg, was_n = self.knots[-1]
        self.knots.append(
            (time_s + seconds, was_deg if deg is None else deg, was_n if force_n is None else force_n)
        )
        while self.rig and self.rig.now_s < self.knots[-1][0] - 0.2:
            self.rig.tick()
        return self

    def arc(self, top_deg):
        start_deg = self.knots[-1][1]
        return self.go(1.5, top_deg).go(1).go(1.5, start_deg).go(1.5)

    def push(self, peak_n, sinks_deg=0):
        start_deg = self.knots[-1][1]
        self.go(1, force_n=peak_n).go(0.5).go(0.5, start_deg - sinks_deg)
        return self.go(0.3, force_n=0).go(1.5)

    def motion(self, stream, times_s):
        knots_s, slopes_deg, forces_n = np.array(self.knots).T
        if stream == FORCE:
            return np.interp(times_s, knots_s, forces_n)[:, None] + self.rng.normal(
                0, 0.03, (len(times_s), 1)
            )
        eased = PchipInterpolator([*knots_s, knots_s[-1] + 9], [*slopes_deg, slopes_deg[-1]])
        now = eased(times_s)
        zeros, slope_rad = 0 * now, np.radians(now)
        accel_g = [zeros, -np.cos(slope_rad), np.sin(slope_rad)]
        values = np.column_stack([*accel_g, eased(times_s, 1), zeros, zeros])
        return values + self.rng.normal(0, [0.003] * 3 + [0.05] * 3, values.shape)

    def millivolts(self, stream, times_s):
        return self.rng.normal(0, 0.005, (len(times_s), 3))

    def recording(self, streams=("imu", "force"), added_n=lambda times_s: 0 * times_s):
        times_s = np.arange(0, self.knots[-1][0], 0.01)
        force_n = self.motion(FORCE, times_s) + added_n(times_s)[:, None]
        signals = {
            "imu": (imu_stream(), self.motion("imu", times_s)),
            "force": (Stream(FORCE, FORCE_CHANNELS, FORCE_UNITS, 100), force_n),
        }
        return recording_of(*(signals[name] for name in streams))

    def press(self, *buttons):
        for button in buttons:
            self.presses += 1
            self.rig.press(button)
            self.go(0.5)
        return self

    def begin(self, **wish):
        """Goes through the menus to measure that, and keeps still until the box is ready."""
        while not isinstance(self.rig.box.dialog, MeasureDialog):
            self.press(self.rig.towards(task="measure", **wish))
            assert self.presses < 200
        return self.go(2.8)

    @property
    def screen(self):
        return self.rig.box.screen


@contextmanager
def at_the_box(data_dir, config=WITH_PAD, slope_deg=0.0):
    data_dir.mkdir(exist_ok=True)
    (path := data_dir.with_suffix(".toml")).write_text(config)
    limb = Limb(slope_deg)
    with Rig(limb, path, data_dir) as limb.rig:
        yield limb.go(1.5)
