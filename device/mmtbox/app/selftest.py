"""Checking each part of a box with the real drivers, and saying where to look when one fails."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from PIL import Image, ImageDraw

from mmtbox.core.errors import CardError, HardwareError, MmtError, ModelError
from mmtbox.core.settings import Settings
from mmtbox.drivers.buttons import Buttons
from mmtbox.drivers.checks import I2C_WIRES, Check, attempt
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import TICK_S
from mmtbox.drivers.oled import Oled
from mmtbox.drivers.table import sensors_in_use
from mmtbox.formats.config import data_dir_of, load_settings
from mmtbox.store.calibration import calibrated
from mmtbox.store.models_in_use import ModelsInUse
from mmtbox.ui.canvas import lettering

STUCK_S, PRESS_WAIT_S = 1.0, 10.0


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
    settings = calibrated(settings, data_dir, hardware.simulated)
    yield attempt("model", partial(_model, settings, data_dir))
    yield attempt("card", partial(_card, data_dir, settings.storage.min_free_mb))
    yield attempt("I2C bus", partial(_buses, hardware, settings))
    yield attempt("screen", partial(_screen, hardware, settings))
    for kind in sensors_in_use(settings):
        try:
            with closing(kind.driver(hardware, settings)) as sensor:
                yield from kind.check(hardware, sensor, kind.title, settings)
        except HardwareError as error:
            yield Check(kind.title, False, str(error))
    try:
        gpio = hardware.gpio()
        with closing(Buttons(gpio, settings.buttons)):
            for name, pin in vars(settings.buttons).items():
                yield attempt(f"button {name}", partial(_button, hardware, name, pin, ask))
    except MmtError as error:
        yield Check("buttons", False, str(error))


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
