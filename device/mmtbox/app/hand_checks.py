"""The self-test's steps that need a person's hands. The terminal and the box's own screen both lead them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mmtbox.core.errors import append_if
from mmtbox.core.settings import MAX_OFFSET_G, Settings
from mmtbox.core.streams import ACCEL, EMG, FORCE, GYRO, IMU, Block, Floats
from mmtbox.drivers.checks import Capture, Check
from mmtbox.drivers.mpu6050 import Mpu6050
from mmtbox.drivers.sensor import Reading
from mmtbox.drivers.sensor_table import SensorKind
from mmtbox.signals.cross_check import degrees_between
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import ACTIVE_S
from mmtbox.signals.six_sides import AXES, SIDES, SixSides, is_still
from mmtbox.tasks.strength.scale import RESISTANCE_N

# The self-test waits this long for each thing that it asks for. Source: convention.
WAIT_S = 20.0
# The sensor's arrow is held down for this long. Source: convention.
ARROW_S = 1.0
# One of the sensor's axes must then be within this of the vertical. Source: convention.
ARROW_DEG = 25.0
# A healthy person's hard contraction gives at least this RMS on one channel. Source: convention.
CONTRACTION_MV = 0.1

TURN_REQUESTS = (
    "Lay it flat",
    "Tip it on to its side",
    "Now on to its end",
    "Now upside down",
    "Now on to its other side",
    "Now on to its other end",
)


class HandCheck:
    """One step. Show `request`, and pass on readings until `is_done` or for `WAIT_S` at each request."""

    headline = request = progress = ""
    waits_to_be_told = False  # whether the person must first say that they are ready
    is_done = False

    def __init__(self, captured: Capture, part: str, settings: Settings) -> None:
        self.captured, self.part, self._settings = captured, part, settings

    def take(self, reading: Reading) -> None:
        raise NotImplementedError

    def judge(self, measured: dict[str, Any]) -> Iterator[Check]:
        """Gives the step's verdicts, and adds any values for [imu] that it has found to `measured`."""
        raise NotImplementedError


class TurnCheck(HandCheck):
    """Measures a motion sensor's offsets, and checks its gyroscope, as it is turned on to each side."""

    headline, request, progress = "Six sides", f"{TURN_REQUESTS[0]}, and hold it", f"0 of {SIDES}"

    def __init__(self, captured: Capture, part: str, settings: Settings) -> None:
        super().__init__(captured, part, settings)
        bias_dps = np.median(captured.values[:, GYRO], axis=0)
        self._sides = SixSides(captured.blocks[0].stream.rate_hz, bias_dps)
        for block in captured.blocks:
            self.take(block)

    def take(self, reading: Reading) -> None:
        self._sides.take(reading)
        count, self.is_done = len(self._sides.sides_g), self._sides.is_complete
        if not self.is_done:
            self.request, self.progress = f"{TURN_REQUESTS[count]}, and hold it", f"{count} of {SIDES}"

    def judge(self, measured: dict[str, Any]) -> Iterator[Check]:
        yield Check(f"{self.part} offsets", *self._take_offsets(measured))
        results = self._sides.gyro_axes()
        for axis in AXES:
            ok, detail = results.get(axis, (False, "no quarter turn was seen; hold each side for a second"))
            is_faulty = not ok and axis in results and self.is_done
            yield Check(f"{self.part} {axis}", ok, append_if(detail, "; replace it", is_faulty))

    def _take_offsets(self, measured: dict[str, Any]) -> tuple[bool, str]:
        sensor, further_g = self.captured.sensor, self._sides.offset_g()
        assert isinstance(sensor, Mpu6050)
        if not self.is_done:
            return False, f"only {self.progress} sides were seen; hold each still for a second"
        if further_g is None or np.abs(further_g + sensor.offset_g).max() > MAX_OFFSET_G:
            return False, "gravity is not 1 g on every side; check 3.3 V (pin 1), or replace it"
        sensor.offset_g = tuple((further_g + sensor.offset_g).round(3).tolist())
        self.captured.take_off(further_g)
        measured["offset_g" if sensor.name == IMU else "second_offset_g"] = sensor.offset_g
        return True, "{:+.2f}, {:+.2f} and {:+.2f} g, now allowed for".format(*sensor.offset_g)


class ArrowCheck(HandCheck):
    """Finds the motion sensor's axis that runs along the limb."""

    headline, request, waits_to_be_told = "Arrow down", "Hold it with its arrow to the floor", True
    _latest: Floats = np.empty((0, 6))

    def take(self, reading: Reading) -> None:
        if isinstance(reading, Block):
            length = round(ARROW_S * reading.stream.rate_hz)
            self._latest = np.concatenate([self._latest, reading.values])[-length:]
            self.is_done = len(self._latest) == length and is_still(self._latest)

    def judge(self, measured: dict[str, Any]) -> Iterator[Check]:
        yield Check(f"{self.part} arrow", *self._find_axis(measured))

    def _find_axis(self, measured: dict[str, Any]) -> tuple[bool, str]:
        if not self.is_done:
            return False, "it did not keep still; rest your hand on a table"
        down_g = -self._latest[:, ACCEL].mean(axis=0)
        index = int(np.abs(down_g).argmax())
        if degrees_between(np.abs(down_g), np.eye(3)[index]) > ARROW_DEG:
            return False, "no axis points down; draw the arrow along an edge of the module"
        axis, configured = ("-" if down_g[index] < 0 else "") + AXES[index], self._settings.imu.along_limb
        if configured not in ("", axis):
            return False, f'points along {axis}, not {configured}; set [imu] along_limb = ""'
        measured["along_limb"] = axis
        return True, f"points along {axis}, which is now along_limb"


class PushCheck(HandCheck):
    """Checks that the force pad feels a push, since a cell with a broken wire can be perfectly steady."""

    headline, request = "Press it", "Press its face firmly with your hand"
    _felt_n = 0.0

    def take(self, reading: Reading) -> None:
        if isinstance(reading, Block):
            felt_n = abs(float(np.median(reading.values) - np.median(self.captured.values)))
            self._felt_n = max(self._felt_n, felt_n)
            self.is_done = self._felt_n >= RESISTANCE_N

    def judge(self, measured: dict[str, Any]) -> Iterator[Check]:
        advice = "felt no push; check the cell's four wires and its spacers"
        yield Check(f"{self.part} push", self.is_done, "feels a push" if self.is_done else advice)


class ContractionCheck(HandCheck):
    """Checks that a contraction is large enough, since nothing at rest shows that the gain is too low."""

    headline, request = "Tense it", "Tense a wired muscle hard for 2 seconds"

    def __init__(self, captured: Capture, part: str, settings: Settings) -> None:
        super().__init__(captured, part, settings)
        self._track, self._strongest_mv = MuscleTrack(captured.blocks[-1].stream, settings.signal), 0.0

    def take(self, reading: Reading) -> None:
        if isinstance(reading, Block) and reading.stream == self._track.stream:
            self._track.push(reading)
            if self._track.count >= ACTIVE_S * reading.stream.rate_hz:
                level_mv = float(self._track.latest(ACTIVE_S).level_mv.max())
                self._strongest_mv = max(self._strongest_mv, level_mv)
                self.is_done = self._strongest_mv >= CONTRACTION_MV

    def judge(self, measured: dict[str, Any]) -> Iterator[Check]:
        detail = f"a hard contraction gave over {CONTRACTION_MV} mV"
        if not self.is_done:
            detail = (
                f"a hard contraction gave only {self._strongest_mv:.3f} mV, so a flicker could be missed; "
                "check [emg] gain, and use the raw output"
            )
        yield Check("sEMG gain", self.is_done, detail)


def hand_checks(captured: Capture, kind: SensorKind, configured: Settings) -> Iterator[HandCheck]:
    """Gives a sensor's steps, if it delivers. `configured` is without what the box has measured."""
    if captured.blocks and not captured.sensor.problem:
        if isinstance(captured.sensor, Mpu6050):
            yield TurnCheck(captured, kind.title, configured)
        if step := {IMU: ArrowCheck, FORCE: PushCheck, EMG: ContractionCheck}.get(kind.name):
            yield step(captured, kind.title, configured)
