"""Checking each part of a box with the real drivers, and saying where to look when one fails."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from mmtbox.config import data_dir_of, load_settings
from mmtbox.drivers.boards import bend_driver, emg_driver
from mmtbox.drivers.buttons import Buttons
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import TICK_S
from mmtbox.drivers.mpu6050 import CHIPS, Mpu6050
from mmtbox.drivers.oled import Oled
from mmtbox.drivers.sample_clock import MAX_RATE_ERROR
from mmtbox.drivers.sensor import Sensor
from mmtbox.errors import CardError, HardwareError, MmtError, ModelError
from mmtbox.grading.causes import Fault
from mmtbox.models_in_use import ModelsInUse
from mmtbox.settings import INTENT, Settings
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import measure_rest
from mmtbox.signals.streams import ACCEL, FINGERS, Block, Gap
from mmtbox.ui.canvas import lettering

I2C_WIRES = "SDA is header pin 3, SCL pin 5, 3.3 V pin 1 and GND pin 6"
IMU_START_S, BOARD_START_S = 1.0, 6.0  # an UNO restarts when its port is opened
MEASURE_S, STUCK_S, PRESS_WAIT_S = 3.0, 1.0, 10.0
GRAVITY_ERROR_G = 0.2
BEND_RAIL_MV = 2400.0  # from the middle of the converter's 5 V


@dataclass(frozen=True)
class Check:
    part: str
    ok: bool
    detail: str


def check_box(
    hardware: Hardware,
    config: Path | None = None,
    data_dir: Path | None = None,
    ask: Callable[[str], None] | None = None,
) -> Iterator[Check]:
    """Checks every part, whatever fails. With `ask`, a person is asked to press each button."""
    try:
        settings = load_settings(config)
        yield Check("configuration", True, "valid")
    except MmtError as error:
        settings = Settings()
        yield Check("configuration", False, f"{error}; the other checks use the defaults")
    data_dir = data_dir or data_dir_of(settings)
    yield _attempt("model", partial(_model, settings, data_dir))
    yield _attempt("card", partial(_card, data_dir, settings.storage.min_free_mb))
    yield _attempt("I2C bus", partial(_buses, hardware, settings))
    if settings.exam.tasks != (INTENT,):
        yield _attempt("motion sensor", partial(_imu, hardware, settings, settings.imu.address))
    if settings.imu.second:
        yield _attempt("second sensor", partial(_imu, hardware, settings, settings.imu.address ^ 1))
    yield _attempt("screen", partial(_screen, hardware, settings))
    if settings.bend.enabled:
        yield _attempt("bend board", partial(_bend, hardware, settings))
    blocks: list[Block] = []
    if settings.needs_emg:
        yield _attempt("sEMG board", partial(_board, hardware, settings, blocks))
    if blocks:
        yield from _channels(blocks, settings)
    try:
        gpio = hardware.gpio()
        with closing(Buttons(gpio, settings.buttons)):
            for name, pin in vars(settings.buttons).items():
                yield _attempt(f"button {name}", partial(_button, hardware, name, pin, ask))
    except MmtError as error:
        yield Check("buttons", False, str(error))


def _attempt(part: str, check: Callable[[], str]) -> Check:
    try:
        return Check(part, True, check())
    except (MmtError, OSError) as error:
        return Check(part, False, str(error))


def _model(settings: Settings, data_dir: Path) -> str:
    models = ModelsInUse(settings, data_dir)
    if models.problems:
        raise ModelError(models.problems[0])
    return ", ".join(model.identity["name"] for model in models.by_slot.values()) or "none installed"


def _card(data_dir: Path, min_free_mb: int) -> str:
    try:
        # The box makes a missing folder, so what counts is the nearest one that exists.
        exams = data_dir.absolute() / "exams"
        folder = next(path for path in (exams, *exams.parents) if path.exists())
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"probe")
            os.fsync(probe.fileno())
        free_mb = shutil.disk_usage(folder).free // 10**6
    except OSError as error:
        raise CardError(
            f"{data_dir}: cannot be written ({error.strerror}); check the card, user and [storage] data_dir"
        ) from None
    if free_mb < min_free_mb:
        raise CardError(
            f"{data_dir}: {free_mb} MB free, under [storage] min_free_mb; pull and clear the exams"
        )
    return f"{data_dir} is writable, {free_mb} MB free"


def _buses(hardware: Hardware, settings: Settings) -> str:
    buses = sorted({settings.imu.bus, settings.screen.bus})
    for bus in buses:
        hardware.open_i2c(bus).close()
    return ", ".join(f"bus {bus} opens" for bus in buses)


def _started(hardware: Hardware, sensor: Sensor, limit_s: float) -> bool:
    end_s = hardware.now_s() + limit_s
    while not sensor.delivered and hardware.now_s() < end_s:
        hardware.sleep(TICK_S)
        sensor.poll(hardware.now_s())
    return sensor.delivered > 0


def _measure(hardware: Hardware, sensor: Sensor, blocks: list[Block], wires: str) -> str:
    """Fills `blocks`, and counts their samples against the Pi's clock."""
    start_s, gaps = hardware.now_s(), []
    while (elapsed_s := hardware.now_s() - start_s) < MEASURE_S:
        hardware.sleep(TICK_S)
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


def _imu(hardware: Hardware, settings: Settings, address: int) -> str:
    bus = settings.imu.bus
    blocks: list[Block] = []
    with closing(Mpu6050(hardware.open_i2c(bus), address)) as imu:
        if not _started(hardware, imu, IMU_START_S):
            with closing(Mpu6050(hardware.open_i2c(bus), address ^ 1)) as other:
                other.poll(hardware.now_s())
            if imu.identity is None and other.identity in CHIPS and not settings.imu.second:
                raise HardwareError(f"answers at 0x{address ^ 1:02X}; change [imu] address or its AD0 wire")
            raise HardwareError(f"{imu.problem}; {I2C_WIRES}" + ", AD0 at 3.3 V" * (address & 1))
        rate = _measure(hardware, imu, blocks, I2C_WIRES)
    gravity_g = np.median(np.linalg.norm(np.concatenate([b.values for b in blocks])[:, ACCEL], axis=1))
    if abs(gravity_g - 1) > GRAVITY_ERROR_G:
        raise HardwareError(
            f"feels {gravity_g:.2f} g, not 1; keep it still, check 3.3 V (pin 1), or replace it"
        )
    return f"{CHIPS[imu.identity or 0]} at 0x{address:02X}, {rate}, gravity {gravity_g:.2f} g"


def screen_pattern() -> Image.Image:
    """The wrong controller shifts the picture by two columns or scrambles it; either breaks the border."""
    image = Image.new("1", (128, 64))
    ImageDraw.Draw(image).rectangle((0, 0, 127, 63), outline=1)
    words = lettering("Four edges lit?")
    image.paste(words, ((image.width - words.width) // 2, (image.height - words.height) // 2))
    return image


def _screen(hardware: Hardware, settings: Settings) -> str:
    screen = settings.screen
    with closing(Oled(hardware.open_i2c(screen.bus), screen)) as oled:
        if oled.show(screen_pattern(), hardware.now_s()):
            return (
                "answers; look for a border on all four edges, and if it is broken or there are random dots, "
                f"[screen] controller is not {screen.controller}"
            )
    with closing(Oled(hardware.open_i2c(screen.bus), replace(screen, address=screen.address ^ 1))) as other:
        if other.show(screen_pattern(), hardware.now_s()):
            raise HardwareError(f"answers at 0x{screen.address ^ 1:02X}; change [screen] address")
    raise HardwareError(f"{oled.problem}; {I2C_WIRES}")


def _board(hardware: Hardware, settings: Settings, blocks: list[Block]) -> str:
    rate = _listen(hardware, emg_driver(settings.emg, hardware.serial_path), blocks)
    stream, source = blocks[0].stream, "prints" if settings.emg.protocol == "text" else "greets with"
    return f"{source} {len(stream.channels)} channels at {stream.rate_hz:g} Hz, {rate}"


def _bend(hardware: Hardware, settings: Settings) -> str:
    blocks: list[Block] = []
    rate = _listen(hardware, bend_driver(settings, hardware.serial_path), blocks)
    for channel, level_mv in enumerate(blocks[-1].values.mean(axis=0)):
        if abs(level_mv) > BEND_RAIL_MV:
            raise HardwareError(
                f"A{channel} ({FINGERS[channel]}) is at 0 V or 5 V; check its sensor and resistor"
            )
    return f"five sensors in range, {rate}"


def _listen(hardware: Hardware, board: Sensor, blocks: list[Block]) -> str:
    with closing(board):
        if not _started(hardware, board, BOARD_START_S):
            raise HardwareError(str(board.problem))
        # A board starts in its default mode, and changing to the configured one breaks the stream.
        for _ in range(round(1 / TICK_S)):
            hardware.sleep(TICK_S)
            board.poll(hardware.now_s())
        return _measure(hardware, board, blocks, "check the USB cable and [emg] baud")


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
        yield Check(f"sEMG {muscle}", fault is None, f"input A{index}: {detail}")


def _button(hardware: Hardware, name: str, pin: int, ask: Callable[[str], None] | None) -> str:
    def reaches(level: bool, limit_s: float) -> bool:
        for _ in range(math.ceil(limit_s / TICK_S)):
            hardware.sleep(TICK_S)
            if bool(hardware.gpio().input(pin)) == level:
                return True
        return False

    if not reaches(True, STUCK_S):
        raise HardwareError(
            f"stuck down; look for a short from GPIO{pin} to GND, or a switch turned 90 degrees"
        )
    if ask is None:
        return f"GPIO{pin} is not stuck"
    ask(f"Press {name.upper()}")
    if not (reaches(False, PRESS_WAIT_S) and reaches(True, PRESS_WAIT_S)):
        raise HardwareError(
            f"no press seen; check its wires to GPIO{pin} and GND (pin 6), and [buttons] {name}"
        )
    return f"GPIO{pin} works"
