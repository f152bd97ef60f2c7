"""What the box's own menus work with, beyond what a task is given."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmtbox.app.calendar import Calendar
from mmtbox.core.settings import Settings
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.nau7802 import Nau7802
from mmtbox.drivers.sensor import Sensor
from mmtbox.store.card import Card
from mmtbox.store.models import ModelsInUse


@dataclass(frozen=True)
class Components:
    hardware: Hardware
    card: Card
    models: ModelsInUse
    calendar: Calendar
    sensors: Sequence[Sensor]
    configured: Settings  # without what the box has measured itself

    @property
    def pad(self) -> Nau7802 | None:
        return next((sensor for sensor in self.sensors if isinstance(sensor, Nau7802)), None)
