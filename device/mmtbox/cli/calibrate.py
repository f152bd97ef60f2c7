"""Calibrate the force pad with a known mass."""

import argparse
import logging
import sys
from contextlib import closing, suppress

from mmtbox.cli import common
from mmtbox.core.command import require_linux
from mmtbox.core.errors import ConfigError, HardwareError
from mmtbox.drivers.hardware import Hardware, RaspberryPi
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.nau7802 import MASS_LIMITS_KG, Nau7802, counts_per_newton, weighed
from mmtbox.drivers.sensor_table import pad_driver
from mmtbox.store.calibration import save_calibration

log = logging.getLogger(__name__)

# The pad is read for this long before each weighing, which covers the chip's start-up. Source: convention.
PAD_START_S = 3.0


def _mass_kg(text: str) -> float:
    lightest, heaviest = MASS_LIMITS_KG
    with suppress(ValueError):
        if lightest <= (mass_kg := float(text.lower().removesuffix("kg").replace(",", "."))) <= heaviest:
            return mass_kg
    raise argparse.ArgumentTypeError(f"{text!r} is not a mass from {lightest:g} to {heaviest:g} kg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kg", type=_mass_kg, required=True, help="the mass; about 10 is best")
    common.add_storage_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    require_linux()
    (settings, data_dir), hardware = common.settings_and_data_dir(arguments), RaspberryPi()
    if not settings.pad.enabled:
        raise ConfigError("the box has no force pad; set [pad] enabled = true")
    common.refuse_if_running()
    with closing(pad_driver(hardware, settings)) as pad:
        empty = _weigh(hardware, pad, "Lay the pad face up, with nothing on it")
        loaded = _weigh(hardware, pad, f"Stand {arguments.kg:g} kg on it")
    counts_per_n = counts_per_newton(empty, loaded, arguments.kg)
    save_calibration(data_dir, hardware.simulated, counts_per_n)
    log.warning("calibrated: %.0f counts a newton", counts_per_n)


def _weigh(hardware: Hardware, pad: Nau7802, request: str) -> list[int]:
    print(f"{request}, and press Enter", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise HardwareError("nothing is changed, since Enter was not pressed; run it in a terminal")
    end_s = hardware.now_s() + PAD_START_S
    while hardware.now_s() < end_s:
        wait_a_tick(hardware, [pad])
    return weighed(pad)
