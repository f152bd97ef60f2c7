"""Choosing the driver for the configured sEMG board."""

from collections.abc import Callable

from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.drivers.sensor import Sensor
from mmtbox.drivers.text_board import TextBoard
from mmtbox.settings import EmgSettings


def emg_driver(settings: EmgSettings, find_port: Callable[[str], str | None]) -> Sensor:
    return (TextBoard if settings.protocol == "text" else EmgBoard)(settings, find_port)
