"""Reading the sensors and buttons on time, whatever the card and the screen are doing."""

import queue
import threading
from collections.abc import Sequence

from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.sensor import Sensor

TICK_S = 0.02
TICKS_PER_SENSOR_READ = 5  # a block costs much the same whatever its length
READ_S = TICK_S * TICKS_PER_SENSOR_READ
MAX_BACKLOG_S = 60.0

Input = Block | Gap | Press


def wait_a_tick(hardware: Hardware, sensors: Sequence[Sensor]) -> None:
    """Meanwhile, sensors that cannot wait so long are watched."""
    looks = round(TICK_S / min((sensor.watch_s or TICK_S for sensor in sensors), default=TICK_S))
    for _ in range(looks):
        hardware.sleep(TICK_S / looks)
        for sensor in sensors:
            sensor.watch(hardware.now_s())


class Inputs:
    """In real time a thread does the reading, since a card can stall for longer than the IMU's FIFO lasts."""

    def __init__(self, hardware: Hardware, sensors: Sequence[Sensor], buttons: Buttons) -> None:
        self._hardware, self._buttons, self.sensors = hardware, buttons, sensors
        self._ticks = 0
        self._backlog: queue.Queue[list[Input] | Exception] = queue.Queue(round(MAX_BACKLOG_S / READ_S))
        self._closing = threading.Event()
        self._thread = (
            threading.Thread(target=self._keep_reading, daemon=True) if hardware.real_time else None
        )
        if self._thread:
            self._thread.start()

    def wait(self) -> list[Input]:
        """The next press or reading of the sensors, which may be empty."""
        if self._thread is None:
            return self._next()
        batch = self._backlog.get()
        if isinstance(batch, Exception):
            raise batch
        return batch

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(timeout=2)

    def _next(self) -> list[Input]:
        while True:
            wait_a_tick(self._hardware, self.sensors)
            self._ticks += 1
            is_due = self._ticks % TICKS_PER_SENSOR_READ == 0
            readings = [
                each for sensor in self.sensors if is_due for each in sensor.poll(self._hardware.now_s())
            ]
            if (presses := self._buttons.poll(self._hardware.now_s())) or is_due:
                return [*readings, *presses]

    def _keep_reading(self) -> None:
        try:
            while not self._closing.is_set():
                self._backlog.put(self._next())
        except Exception as error:  # handed over, so that the box stops instead of waiting for ever
            self._backlog.put(error)
