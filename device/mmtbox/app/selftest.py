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
from typing import Any

from mmtbox.app.hand_checks import WAIT_S, HandCheck, hand_checks
from mmtbox.core.errors import CardError, HardwareError, MmtError, ModelError
from mmtbox.core.settings import BuzzerSettings, Settings
from mmtbox.core.streams import Block
from mmtbox.drivers.buttons import Buttons
from mmtbox.drivers.buzzer import Buzzer, Cue
from mmtbox.drivers.checks import I2C_WIRES, MEASURE_S, Capture, Check, attempt
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import TICK_S, wait_a_tick
from mmtbox.drivers.mpu6050 import CHIPS, Mpu6050
from mmtbox.drivers.oled import Oled
from mmtbox.drivers.sensor import Reading, Sensor
from mmtbox.drivers.sensor_table import sensors_in_use
from mmtbox.formats.config import data_dir_of, load_settings
from mmtbox.store.calibration import calibrated, save_imu_calibration
from mmtbox.store.models import ModelsInUse
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import Border

# A button is stuck when it stays down for this long in the self-test. Source: convention.
STUCK_S = 1.0
# The self-test waits this long for a press, and as long again for its release. Source: convention.
PRESS_WAIT_S = 10.0
# The self-test waits this long for a sensor's first samples, since an UNO restarts when its port is opened.
# Source: convention.
START_S = 6.0
# Samples are then discarded for this long. A board starts in its default mode, and changing to the configured
# one breaks the stream. Source: convention.
SETTLE_S = 1.0

BUZZER_ADVICE = "if it never stops, change [buzzer] active_low; if it is faint, tone_hz"


@dataclass(frozen=True)
class Builder:
    """The person at the terminal. `confirm` waits until they are ready, and is false if they skip it."""

    ask: Callable[[str], None]
    confirm: Callable[[str], bool]


def check_box(
    hardware: Hardware,
    config: Path | None = None,
    data_dir: Path | None = None,
    builder: Builder | None = None,
) -> Iterator[Check]:
    """Checks every part, whatever fails. A `builder` is asked to turn, tense and press."""
    try:
        settings = load_settings(config)
        yield Check("configuration", True, "valid")
    except MmtError as error:
        settings = Settings()
        yield Check("configuration", False, f"{error}; the other checks use the defaults")
    data_dir = data_dir or data_dir_of(settings)
    configured, settings = settings, calibrated(settings, data_dir, hardware.simulated)
    yield attempt("model", lambda: working_models(ModelsInUse(settings, data_dir)))
    yield attempt("power", partial(enough_power, hardware))
    yield attempt("card", partial(_card, data_dir, settings.storage.min_free_mb))
    yield attempt("I2C bus", partial(_buses, hardware, settings))
    yield attempt("screen", partial(_screen, hardware, settings))
    measured: dict[str, Any] = {}
    for kind in sensors_in_use(settings):
        try:
            with closing(kind.driver(hardware, settings)) as sensor:
                captured, by_hand = _capture(hardware, sensor, configured), list[Check]()
                for step in hand_checks(captured, kind, configured):
                    if builder and _lead(hardware, step, builder):
                        by_hand += step.judge(measured)
                # Judged last, since gravity is right only once the offsets are known.
                yield from kind.check(captured, kind.title, configured)
                yield from by_hand
        except HardwareError as error:
            yield Check(kind.title, False, str(error))
    try:
        if measured:
            save_imu_calibration(data_dir, hardware.simulated, measured)
    except CardError as error:
        yield Check("calibration", False, str(error))
    try:
        with closing(Buttons(hardware.gpio(), settings.buttons)):
            for name, pin in vars(settings.buttons).items():
                yield attempt(f"button {name}", partial(_button, hardware, name, pin, builder))
            if settings.buzzer.enabled:
                yield attempt("buzzer", partial(_buzzer, hardware, settings.buzzer))
    except MmtError as error:
        yield Check("buttons", False, str(error))


def _readings(hardware: Hardware, sensor: Sensor, duration_s: float) -> Iterator[Reading]:
    end_s = hardware.now_s() + duration_s
    while hardware.now_s() < end_s:
        wait_a_tick(hardware, [sensor])
        yield from sensor.poll(hardware.now_s())


def _capture(hardware: Hardware, sensor: Sensor, settings: Settings) -> Capture:
    """Records a sensor at rest. Raises `HardwareError` if a motion sensor answers at its other address."""
    captured = Capture(sensor)
    if any(isinstance(reading, Block) for reading in _readings(hardware, sensor, START_S)):
        list(_readings(hardware, sensor, SETTLE_S))
        for reading in _readings(hardware, sensor, MEASURE_S):
            captured.take(reading, hardware.now_s())
    elif isinstance(sensor, Mpu6050) and sensor.identity is None:
        address = sensor.chip.address ^ 1
        with closing(Mpu6050(hardware.open_i2c(settings.imu.bus), address)) as other:
            other.poll(hardware.now_s())
        if other.identity in CHIPS and not (settings.imu.second or settings.imu.trunk):
            raise HardwareError(f"answers at 0x{address:02X}; change [imu] address or its AD0 wire")
    return captured


def _lead(hardware: Hardware, step: HandCheck, builder: Builder) -> bool:
    """Takes the builder through a step. Returns false if they skip it."""
    if step.waits_to_be_told:
        if not builder.confirm(f"The {step.part}: {step.request}"):
            return False
        step.captured.sensor.resume(hardware.now_s())  # What it gathered meanwhile is of an earlier pose.
    asked = ""
    while step.request != asked and not step.is_done:
        asked = step.request
        if not step.waits_to_be_told:
            builder.ask(f"The {step.part}: {asked}")
        for reading in _readings(hardware, step.captured.sensor, WAIT_S):
            step.take(reading)
            if step.is_done or step.request != asked:
                break
    return True


def _buzzer(hardware: Hardware, settings: BuzzerSettings) -> str:
    with closing(Buzzer(hardware.gpio(), settings)) as buzzer:
        buzzer.sound(Cue.RELAX)
        for _ in range(math.ceil(2 * sum(Cue.RELAX.value) / TICK_S)):
            buzzer.update(hardware.now_s())
            hardware.sleep(TICK_S)
    return f"listen for two short beeps; {BUZZER_ADVICE}"


def enough_power(hardware: Hardware) -> str:
    if hardware.is_voltage_low():
        raise HardwareError("under 4.63 V; charge the battery, or use a shorter and thicker cable")
    return "no low voltage reported"


def working_models(models: ModelsInUse) -> str:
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


def _screen(hardware: Hardware, settings: Settings) -> str:
    screen = settings.screen
    with closing(Oled(hardware.open_i2c(screen.bus), screen)) as oled:
        if oled.show(render(Border()).image, hardware.now_s()):
            return (
                "answers; look for a border on all four edges, and if it is broken or there are random dots, "
                f"[screen] controller is not {screen.controller}"
            )
    elsewhere = replace(screen, address=0x3D if screen.address == 0x3C else 0x3C)
    with closing(Oled(hardware.open_i2c(screen.bus), elsewhere)) as other:
        if other.show(render(Border()).image, hardware.now_s()):
            raise HardwareError(f"answers at 0x{screen.address ^ 1:02X}; change [screen] address")
    raise HardwareError(f"{oled.problem}; {I2C_WIRES}")


def _button(hardware: Hardware, name: str, pin: int, builder: Builder | None) -> str:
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
    if builder is None:
        return f"GPIO{pin} is not stuck"
    builder.ask(f"Press {name.upper()}")
    if not (reaches(False, PRESS_WAIT_S) and reaches(True, PRESS_WAIT_S)):
        raise HardwareError(
            f"no press seen; check its wires to GPIO{pin} and GND (pin 6), and [buttons] {name}"
        )
    return f"GPIO{pin} works"
