"""Judging a few seconds of each sensor. A judge says what it saw, or raises where to look for the fault."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.errors import HardwareError, MmtError, append_if
from mmtbox.core.settings import EmgSettings, Settings
from mmtbox.core.streams import ACCEL, FINGERS, Block, Floats, Gap
from mmtbox.drivers.mpu6050 import CHIPS, Mpu6050
from mmtbox.drivers.sensor import MAX_RATE_ERROR, Reading, Sensor
from mmtbox.signals.cross_check import GRAVITY_ERROR_G
from mmtbox.signals.emg_artefacts import floating_inputs
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import FLICKER_FLOOR_MV, measure_rest

I2C_WIRES = "SDA is header pin 3, SCL pin 5, 3.3 V pin 1 and GND pin 6"
USB_ADVICE = "check the USB cable and [emg] baud"

# The self-test records each sensor for this long. Source: convention.
MEASURE_S = 3.0
# The force pad fails the self-test when it varies by more than this at rest, peak to peak.
# Source: convention.
PAD_UNSTEADY_N = 2.0
# A bend sensor is at a supply rail when it is more than this from the middle of the converter's 5 V.
# Source: convention.
BEND_RAIL_MV = 2400.0
# A chip fails the self-test when this many of its transfers had to be tried again. Source: convention.
MAX_RETRIES = 3


@dataclass(frozen=True)
class Check:
    part: str
    ok: bool
    detail: str


class Capture:
    """What a sensor gave while it was recorded, timed by the Pi's clock."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.blocks: list[Block] = []
        self._gaps: list[Gap] = []
        self._arrivals_s: list[float] = []
        self._earlier_retries = sensor.retries
        self._retries = 0

    def take(self, reading: Reading, now_s: float) -> None:
        self._retries = self.sensor.retries - self._earlier_retries
        if isinstance(reading, Gap):
            self._gaps.append(reading)
        else:
            self.blocks.append(reading)
            self._arrivals_s.append(now_s)

    def take_off(self, offset_g: Floats) -> None:
        """Subtracts an accelerometer's offset that has been measured since."""
        self.blocks = [replace(each, values=each.values - np.pad(offset_g, (0, 3))) for each in self.blocks]

    @property
    def values(self) -> Floats:
        return np.concatenate([block.values for block in self.blocks])

    def steady_rate(self, wires: str) -> str:
        """Checks that the sensor delivered at its rate with no loss, and says what it measured."""
        sensor = self.sensor
        if sensor.problem and not self.blocks:
            raise HardwareError(sensor.problem)
        if sensor.problem or self._gaps or len(set(self._arrivals_s)) < 2:
            what = sensor.problem or (self._gaps[0].cause.words if self._gaps else "stopped")
            raise HardwareError(f"{what} ({sensor.lost} samples lost); {wires}")
        if self._retries >= MAX_RETRIES:
            raise HardwareError(
                f"{self._retries} transfers were tried again; shorten its wires, or slow the bus to 100 kHz"
            )
        counts = np.cumsum([len(block) for block in self.blocks])
        rate_hz, nominal_hz = np.polyfit(self._arrivals_s, counts, 1)[0], self.blocks[0].stream.rate_hz
        if abs(rate_hz / nominal_hz - 1) > MAX_RATE_ERROR:
            raise HardwareError(
                f"delivers {rate_hz:.0f} Hz, not {nominal_hz:g}; its clock is off, so replace it"
            )
        return f"{rate_hz:.0f} Hz measured, none lost"


def attempt(part: str, check: Callable[[], str]) -> Check:
    try:
        return Check(part, True, check())
    except (MmtError, OSError) as error:
        return Check(part, False, str(error))


def judge_rate(captured: Capture, settings: Settings) -> str:
    return captured.steady_rate("check its wires")


def judge_imu(captured: Capture, settings: Settings) -> str:
    imu = captured.sensor
    assert isinstance(imu, Mpu6050)
    if imu.identity not in CHIPS:
        raise HardwareError(append_if(f"{imu.problem}; {I2C_WIRES}", ", AD0 at 3.3 V", imu.chip.address & 1))
    rate = captured.steady_rate(I2C_WIRES)
    gravity_g = np.median(np.linalg.norm(captured.values[:, ACCEL], axis=1))
    if abs(gravity_g - 1) > GRAVITY_ERROR_G:
        raise HardwareError(
            f"feels {gravity_g:.2f} g, not 1; keep it still, and turn it on to all six sides when asked"
        )
    return f"{CHIPS[imu.identity]} at 0x{imu.chip.address:02X}, {rate}, gravity {gravity_g:.2f} g"


def judge_emg(captured: Capture, settings: Settings) -> str:
    rate = captured.steady_rate(USB_ADVICE)
    stream, source = captured.blocks[0].stream, "prints" if settings.emg.protocol == "text" else "greets with"
    return f"{source} {len(stream.channels)} channels at {stream.rate_hz:g} Hz, {rate}"


def judge_bend(captured: Capture, settings: Settings) -> str:
    rate = captured.steady_rate(USB_ADVICE)
    for channel, level_mv in enumerate(captured.blocks[-1].values.mean(axis=0)):
        if abs(level_mv) > BEND_RAIL_MV:
            raise HardwareError(
                f"A{channel} ({FINGERS[channel]}) is at 0 V or 5 V; check its sensor and resistor"
            )
    return f"five sensors in range, {rate}"


def judge_pad(captured: Capture, settings: Settings) -> str:
    captured.steady_rate(I2C_WIRES)
    swing_n = float(np.ptp(captured.values))
    if not 0 < swing_n <= PAD_UNSTEADY_N:
        raise HardwareError(
            f"varies by {swing_n:.1f} N at rest; lay it down, and check the cell's four wires"
        )
    return f"calibrated, steady within {swing_n:.1f} N, {captured.sensor.lost} results missed"


def check_electrodes(blocks: list[Block], settings: Settings) -> Iterator[Check]:
    """Checks each sEMG channel at rest."""
    track = MuscleTrack(blocks[-1].stream, settings.signal)
    for block in blocks:
        if block.stream == track.stream:
            track.push(block)
    if track.count < track.stream.rate_hz * MEASURE_S / 2:
        return  # too little to judge, and the board's check has said why
    window = track.latest(MEASURE_S - 1)  # leaves out the filter's settling
    # A sound amplifier with dry plates may rest above a flicker, and then no part is at fault.
    has_full_gain = settings.emg.gain >= EmgSettings().gain
    rest, floating = measure_rest(window), floating_inputs(window)
    for index, (muscle, quality) in enumerate(zip(track.stream.channels, rest.qualities, strict=True)):
        # Of two inputs that are alike, the one that floats is the later, and not always the quieter.
        code = None if quality.fault == Cause.COPIED and floating.any() else quality.fault
        code = Cause.FLOATING if floating[index] else code
        shows_flicker = bool(rest.floor_mv[index] <= FLICKER_FLOOR_MV)
        detail = f"rests at {rest.floor_mv[index]:.3f} mV, so a flicker would show"
        if code:
            detail = f"{code.words}. {code.remedy}"
        elif not shows_flicker:
            detail = (
                f"rests at {rest.floor_mv[index]:.3f} mV, which could hide a flicker, so the box gives no 0 "
                "unless you felt none; relax, and clean the skin"
            )
            detail += "" if has_full_gain else "; or use a gain of 1000"
        if quality.hum_hz not in (None, settings.signal.mains_hz):
            detail += f"; its hum is {quality.hum_hz} Hz, so change [signal] mains_hz"
        is_sound = code is None and (shows_flicker or has_full_gain)
        yield Check(f"sEMG {muscle}", is_sound, f"input A{index}: {detail}")
