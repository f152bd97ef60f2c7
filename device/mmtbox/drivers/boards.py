"""Choosing the drivers for the configured ADC boards."""

from collections.abc import Callable

from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.drivers.sensor import Sensor
from mmtbox.drivers.text_board import TextBoard
from mmtbox.settings import EmgSettings, Settings
from mmtbox.signals.streams import BEND, FINGERS


def emg_driver(settings: EmgSettings, find_port: Callable[[str], str | None]) -> Sensor:
    return (TextBoard if settings.protocol == "text" else EmgBoard)(settings, find_port)


def bend_driver(settings: Settings, find_port: Callable[[str], str | None]) -> Sensor:
    """The same firmware at its lowest rate. With no amplifier, values are millivolts at the pin."""
    port = settings.bend.port or settings.emg.port
    return EmgBoard(EmgSettings(port=port, muscles=FINGERS, rate_hz=1000, gain=1), find_port, BEND)
