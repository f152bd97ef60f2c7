"""Reading each sensor and the buttons on time, whatever the others, the card and the screen are doing."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.buzzer import Buzzer
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.readers import READ_S, Reader, ReaderProcess
from mmtbox.drivers.sensor import Sensor

# The buttons are polled at this interval. Source: convention.
TICK_S = 0.02
TICKS_PER_SENSOR_READ = round(READ_S / TICK_S)

# The box waits this long for a sensor whose reading is late, and then goes on without it. Source: convention.
LATE_READER_S = 0.04
# In standby, the box waits at most this long for an input. Source: convention.
STANDBY_WAIT_S = 1.0
# Readings queue up for this long while the box is busy. After that the readers block. Source: convention.
MAX_BACKLOG_S = 60.0
# A driver has hung when it misses more than this many waits in a row. That is at least 20 s, and a stuck I²C
# transfer gives up after 1 s. Source: convention.
HUNG_WAITS = 200
# It may miss this many more at first, while its reader is loaded from a slow card. Source: convention.
STARTING_WAITS = 1000

Input = Block | Gap | Press


def wait_a_tick(hardware: Hardware, sensors: Sequence[Sensor]) -> None:
    """Sleeps for one tick, and meanwhile watches the sensors that cannot wait so long."""
    looks = round(TICK_S / min([TICK_S, *(sensor.watch_s or TICK_S for sensor in sensors)]))
    for _ in range(looks):
        hardware.sleep(TICK_S / looks)
        for sensor in sensors:
            sensor.watch(hardware.now_s())


class InputsInTurn:
    """Reads the inputs one by one, for a simulated clock that stands still during a read."""

    def __init__(
        self, hardware: Hardware, sensors: Sequence[Sensor], buttons: Buttons, buzzer: Buzzer
    ) -> None:
        self._hardware, self._sensors, self._buttons, self._buzzer = hardware, sensors, buttons, buzzer
        self._ticks = 0

    def wait(self) -> list[Input]:
        """Waits for the next press or reading of the sensors, which may be empty."""
        while True:
            wait_a_tick(self._hardware, self._sensors)
            self._buzzer.update(self._hardware.now_s())
            self._ticks += 1
            is_due = self._ticks % TICKS_PER_SENSOR_READ == 0
            readings = [
                each for sensor in self._sensors if is_due for each in sensor.poll(self._hardware.now_s())
            ]
            if (presses := self._buttons.poll(self._hardware.now_s())) or is_due:
                return [*readings, *presses]

    def set_standby(self, is_standby: bool) -> None:
        """Does nothing, since a simulation has no battery to save."""

    def close(self) -> None:
        """Does nothing, since no thread was started."""


class Inputs:
    """Awaits each sensor on its own thread, and reads the buttons on another.

    The buttons' thread also times the buzzer.
    """

    def __init__(
        self,
        hardware: Hardware,
        sensors: Sequence[Sensor],
        buttons: Buttons,
        buzzer: Buzzer,
        settings: Settings,
    ) -> None:
        self._hardware, self._buttons, self._buzzer = hardware, buttons, buzzer
        self._readers = [
            ReaderProcess(hardware, sensor, settings) if hardware.is_shared else Reader(hardware, sensor)
            for sensor in sensors
        ]
        self._missed_waits = {sensor.name: -STARTING_WAITS for sensor in sensors}
        self._backlog: queue.Queue[tuple[str | None, Sequence[Input] | Exception]] = queue.Queue(
            round(MAX_BACKLOG_S / READ_S) * max(len(sensors), 1)
        )
        self._is_closing = self._is_standby = False
        self._threads = [self._start(reader.sensor.name, reader.read) for reader in self._readers]
        self._threads.append(self._start(None, self._presses))

    def wait(self) -> list[Input]:
        """Waits for a press, or else for a reading of every sensor that is on time, which may be empty."""
        inputs: list[Input] = []
        awaited = set(self._missed_waits)
        end_s = time.monotonic() + (STANDBY_WAIT_S if self._is_standby else READ_S + LATE_READER_S)
        with suppress(queue.Empty):
            while True:
                name, batch = self._backlog.get(timeout=max(0.0, end_s - time.monotonic()))
                if isinstance(batch, Exception):
                    raise batch
                inputs += batch
                if name is None:
                    return inputs
                awaited.discard(name)
                self._missed_waits[name] = 0
                # With none awaited it still takes what has queued up, to catch up before it draws again.
                end_s = min(end_s, time.monotonic() + (LATE_READER_S if awaited else 0))
        for name in () if self._is_standby else awaited:
            self._missed_waits[name] += 1
            if self._missed_waits[name] > HUNG_WAITS:
                raise HardwareError(f"{name}: its driver has hung; switch the box off and on")
        return inputs

    def set_standby(self, is_standby: bool) -> None:
        """Saves the battery, by reading each sensor that works only now and again."""
        self._is_standby = is_standby
        for reader in self._readers:
            reader.set_standby(is_standby)

    def close(self) -> None:
        self._is_closing = True
        for reader in self._readers:
            reader.close()
        for thread in self._threads:
            thread.join(timeout=2)

    def _start(self, name: str | None, read: Callable[[], Sequence[Input]]) -> threading.Thread:
        def keep_reading() -> None:
            try:
                while not self._is_closing:
                    if (batch := read()) or name:
                        self._backlog.put((name, batch))
            except Exception as error:  # handed over, so that the box stops instead of running without input
                self._backlog.put((name, error))

        thread = threading.Thread(target=keep_reading, name=name or "buttons", daemon=True)
        thread.start()
        return thread

    def _presses(self) -> Sequence[Input]:
        is_quiet = self._is_standby and self._buttons.are_up
        self._hardware.sleep(2 * TICK_S if is_quiet else TICK_S)
        self._buzzer.update(self._hardware.now_s())
        return self._buttons.poll(self._hardware.now_s())
