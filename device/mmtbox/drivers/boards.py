"""Choosing the driver for the configured sEMG board."""

from collections.abc import Callable

from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.drivers.sensor import Sensor
from mmtbox.settings import EmgSettings


def emg_driver(settings: EmgSettings, find_port: Callable[[str], str | None]) -> Sensor:
    return EmgBoard(settings, find_port)
