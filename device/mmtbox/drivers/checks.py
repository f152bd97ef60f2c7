"""Checking each sensor with its real driver, and saying where to look when it fails."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from mmtbox.core.errors import HardwareError, MmtError
from mmtbox.core.faults import Fault
from mmtbox.core.settings import Settings
from mmtbox.core.streams import ACCEL, FINGERS, Block, Gap
from mmtbox.core.words import marked
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import TICK_S, wait_a_tick
from mmtbox.drivers.mpu6050 import CHIPS, Mpu6050
from mmtbox.drivers.sample_clock import MAX_RATE_ERROR
from mmtbox.drivers.sensor import Sensor
from mmtbox.signals.cross_check import GRAVITY_ERROR_G
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import measure_rest

I2C_WIRES = "SDA is header pin 3, SCL pin 5, 3.3 V pin 1 and GND pin 6"
USB_ADVICE = "check the USB cable and [emg] baud"
IMU_START_S, BOARD_START_S = 1.0, 6.0  # an UNO restarts when its port is opened
MEASURE_S = 3.0
PAD_START_S, PAD_UNSTEADY_N = 3.0, 2.0
BEND_RAIL_MV = 2400.0  # from the middle of the converter's 5 V


@dataclass(frozen=True)
class Check:
    part: str
    ok: bool
    detail: str


def attempt(part: str, check: Callable[[], str]) -> Check:
    try:
        return Check(part, True, check())
    except (MmtError, OSError) as error:
        return Check(part, False, str(error))


def check_streaming(hardware: Hardware, sensor: Sensor, part: str, settings: Settings) -> Iterator[Check]:
    """What any sensor must do: start, and deliver at its rate with no loss."""
    yield attempt(part, partial(_listen, hardware, sensor, [], "check its wires"))


def check_imu(hardware: Hardware, sensor: Sensor, part: str, settings: Settings) -> Iterator[Check]:
    assert isinstance(sensor, Mpu6050)
    yield attempt(part, partial(_imu, hardware, sensor, settings))


def check_bend(hardware: Hardware, sensor: Sensor, part: str, settings: Settings) -> Iterator[Check]:
    yield attempt(part, partial(_bend, hardware, sensor))


def check_pad(hardware: Hardware, sensor: Sensor, part: str, settings: Settings) -> Iterator[Check]:
    yield attempt(part, partial(_pad, hardware, sensor))


def check_emg(hardware: Hardware, sensor: Sensor, part: str, settings: Settings) -> Iterator[Check]:
    blocks: list[Block] = []
    yield attempt(part, partial(_board, hardware, sensor, settings, blocks))
    if blocks:
        yield from _channels(blocks, settings)


def _started(hardware: Hardware, sensor: Sensor, limit_s: float) -> bool:
    end_s = hardware.now_s() + limit_s
    while not sensor.delivered and hardware.now_s() < end_s:
        wait_a_tick(hardware, [sensor])
        sensor.poll(hardware.now_s())
    return sensor.delivered > 0


def _measure(hardware: Hardware, sensor: Sensor, blocks: list[Block], wires: str) -> str:
    """Fills `blocks`, and counts their samples against the Pi's clock."""
    start_s, gaps = hardware.now_s(), []
    while (elapsed_s := hardware.now_s() - start_s) < MEASURE_S:
        wait_a_tick(hardware, [sensor])
        for event in sensor.poll(hardware.now_s()):
            if isinstance(event, Gap):
                gaps.append(event)
            else:
                blocks.append(event)
    if sensor.problem or gaps or not blocks:
        what = sensor.problem or (Fault(gaps[0].cause).cause if gaps else "stopped")
        raise HardwareError(f"{what} ({sensor.lost} samples lost); {wires}")
    rate_hz, nominal_hz = sum(map(len, blocks)) / elapsed_s, blocks[0].stream.rate_hz
    if abs(rate_hz / nominal_hz - 1) > MAX_RATE_ERROR:
        raise HardwareError(f"delivers {rate_hz:.0f} Hz, not {nominal_hz:g}; its clock is off, so replace it")
    return f"{rate_hz:.0f} Hz measured, none lost"


def _imu(hardware: Hardware, imu: Mpu6050, settings: Settings) -> str:
    address = imu.address
    if not _started(hardware, imu, IMU_START_S):
        with closing(Mpu6050(hardware.open_i2c(settings.imu.bus), address ^ 1)) as other:
            other.poll(hardware.now_s())
        if (
            imu.identity is None
            and other.identity in CHIPS
            and not (settings.imu.second or settings.imu.trunk)
        ):
            raise HardwareError(f"answers at 0x{address ^ 1:02X}; change [imu] address or its AD0 wire")
        raise HardwareError(marked(f"{imu.problem}; {I2C_WIRES}", ", AD0 at 3.3 V", address & 1))
    blocks: list[Block] = []
    rate = _measure(hardware, imu, blocks, I2C_WIRES)
    gravity_g = np.median(np.linalg.norm(np.concatenate([b.values for b in blocks])[:, ACCEL], axis=1))
    if abs(gravity_g - 1) > GRAVITY_ERROR_G:
        raise HardwareError(
            f"feels {gravity_g:.2f} g, not 1; keep it still, check 3.3 V (pin 1), or replace it"
        )
    return f"{CHIPS[imu.identity or 0]} at 0x{address:02X}, {rate}, gravity {gravity_g:.2f} g"


def _board(hardware: Hardware, board: Sensor, settings: Settings, blocks: list[Block]) -> str:
    rate = _listen(hardware, board, blocks, USB_ADVICE)
    stream, source = blocks[0].stream, "prints" if settings.emg.protocol == "text" else "greets with"
    return f"{source} {len(stream.channels)} channels at {stream.rate_hz:g} Hz, {rate}"


def _bend(hardware: Hardware, board: Sensor) -> str:
    blocks: list[Block] = []
    rate = _listen(hardware, board, blocks, USB_ADVICE)
    for channel, level_mv in enumerate(blocks[-1].values.mean(axis=0)):
        if abs(level_mv) > BEND_RAIL_MV:
            raise HardwareError(
                f"A{channel} ({FINGERS[channel]}) is at 0 V or 5 V; check its sensor and resistor"
            )
    return f"five sensors in range, {rate}"


def _pad(hardware: Hardware, pad: Sensor) -> str:
    if not _started(hardware, pad, PAD_START_S):
        raise HardwareError(str(pad.problem))
    blocks: list[Block] = []
    _measure(hardware, pad, blocks, I2C_WIRES)
    swing_n = float(np.ptp(np.concatenate([block.values for block in blocks])))
    if not 0 < swing_n <= PAD_UNSTEADY_N:
        raise HardwareError(
            f"varies by {swing_n:.1f} N at rest; lay it down, and check the cell's four wires"
        )
    return f"calibrated, steady within {swing_n:.1f} N, {pad.lost} results missed"


def _listen(hardware: Hardware, board: Sensor, blocks: list[Block], wires: str) -> str:
    if not _started(hardware, board, BOARD_START_S):
        raise HardwareError(str(board.problem))
    # A board starts in its default mode, and changing to the configured one breaks the stream.
    for _ in range(round(1 / TICK_S)):
        hardware.sleep(TICK_S)
        board.poll(hardware.now_s())
    return _measure(hardware, board, blocks, wires)


def _channels(blocks: list[Block], settings: Settings) -> Iterator[Check]:
    track = MuscleTrack(blocks[-1].stream, settings.signal)
    for block in blocks:
        track.push(block)
    if track.count < track.stream.rate_hz * MEASURE_S / 2:
        return  # too little to judge, and the board's check has said why
    rest = measure_rest(track.latest(MEASURE_S - 1))  # leaves out the filter's settling
    for index, (muscle, verdict) in enumerate(zip(track.stream.channels, rest.verdicts, strict=True)):
        fault = Fault(verdict.fault) if verdict.fault else None
        detail = f"{fault.cause}. {fault.remedy}" if fault else f"rests at {rest.floor_mv[index]:.3f} mV"
        if verdict.hum_hz not in (None, settings.signal.mains_hz):
            detail += f"; its hum is {verdict.hum_hz} Hz, so change [signal] mains_hz"
        yield Check(f"sEMG {muscle}", fault is None, f"input A{index}: {detail}")
