"""Reading one sensor on time. On a Pi each is read in a process of its own, which waits for nothing else.

Threads will not do there: they share one interpreter lock with grading and drawing, and the force pad keeps a
result for only 12.5 ms.
"""

import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from mmtbox.core.causes import Cause
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Gap
from mmtbox.drivers.hardware import Hardware, reader_processes
from mmtbox.drivers.sensor import RETRY_S, Reading, Sensor
from mmtbox.drivers.sensor_table import SENSORS

# The sensors are read at this interval, since a block costs much the same whatever its length.
# Source: convention.
READ_S = 0.1
# In standby, a working sensor is left unread for this long at a time. Source: convention.
STANDBY_SLEEP_S = 10.0
# In standby, a sensor is read for this long between sleeps. Source: convention.
STANDBY_READ_S = 0.6

Orders = tuple[bool, dict[str, Any]]  # whether to stand by, and the driver's calibration


class Reader:
    """Polls a sensor from the calling thread. All are polled together, so that the box wakes once."""

    def __init__(self, hardware: Hardware, sensor: Sensor) -> None:
        self._hardware, self.sensor = hardware, sensor
        self._awake, self._woken_s, self._looked_s = threading.Event(), 0.0, 0.0
        self._awake.set()

    def read(self) -> list[Reading]:
        """Waits for the next poll, and gives what it found."""
        hardware, sensor = self._hardware, self.sensor
        has_been_read = hardware.now_s() - self._woken_s > STANDBY_READ_S
        if has_been_read and not (self._awake.is_set() or sensor.problem):
            self._awake.wait(STANDBY_SLEEP_S)
            self._woken_s = hardware.now_s()
            sensor.resume(hardware.now_s())
        due_s = (hardware.now_s() // READ_S + 1) * READ_S
        # Each look is timed from the start of the last, so that a slow read does not delay the next.
        while sensor.watch_s and self._looked_s + 1.1 * sensor.watch_s < due_s:
            sensor.watch(self._look_at(self._looked_s + sensor.watch_s))
        return sensor.poll(self._look_at(due_s))

    def _look_at(self, time_s: float) -> float:
        """Sleeps until that time, and gives the time that it then is."""
        self._hardware.sleep(max(0.0, time_s - self._hardware.now_s()))
        self._looked_s = self._hardware.now_s()
        return self._looked_s

    def set_standby(self, is_standby: bool) -> None:
        if is_standby:
            self._awake.clear()
        else:
            self._awake.set()

    def close(self) -> None:
        self._awake.set()


class ReaderProcess:
    """Runs a `Reader` in another process, and starts that again if it dies, which costs only a gap.

    `sensor` is never polled. It shows what the driver in the other process reports, and takes calibrations.
    """

    def __init__(self, hardware: Hardware, sensor: Sensor, settings: Settings) -> None:
        self._hardware, self.sensor, self._settings = hardware, sensor, settings
        self._running: tuple[BaseProcess, Connection] | None = None
        self._orders: Orders = (False, _values(sensor, sensor.calibrated))
        self._is_closed = False
        self._lock = threading.Lock()  # One thread reads, and another gives the orders.

    def read(self) -> list[Reading]:
        """Waits for the next poll, and gives what it found."""
        process, line = self._running or self._start()
        try:
            message = line.recv()
        except (EOFError, OSError):
            return self._bury(process, line)
        if isinstance(message, Exception):
            raise message
        readings: list[Reading] = message[0]
        vars(self.sensor).update(message[1])
        return readings

    def set_standby(self, is_standby: bool) -> None:
        """Passes this on, with any new calibration."""
        orders = (is_standby, _values(self.sensor, self.sensor.calibrated))
        if orders != self._orders:
            self._orders = orders
            self._send_orders()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._running:
                self._running[0].kill()

    def _start(self) -> tuple[BaseProcess, Connection]:
        processes = reader_processes()
        (line, far_end), sensor = processes.Pipe(), self.sensor
        state = _values(sensor, (*sensor.reported, *sensor.calibrated))
        arguments = (far_end, self._hardware, self._settings, sensor.name, state)
        process = processes.Process(target=_read_for_the_box, args=arguments, name=sensor.name, daemon=True)
        with far_end:
            process.start()
        with self._lock:
            self._running = running = process, line
            if self._is_closed:
                process.kill()
        self._send_orders()
        return running

    def _send_orders(self) -> None:
        with self._lock, suppress(OSError):  # A dead reader's successor gets them.
            if self._running:
                self._running[1].send(self._orders)

    def _bury(self, process: BaseProcess, line: Connection) -> list[Reading]:
        with self._lock:
            self._running = None
        line.close()
        process.join()
        if self._is_closed:
            return []
        self._hardware.sleep(RETRY_S)
        self.sensor.problem = "its reader was stopped, and is started again"
        return [Gap(self.sensor.name, self.sensor.end_s, Cause.LOST_SAMPLES)]


def _values(sensor: Sensor, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(sensor, name) for name in names}


def _read_for_the_box(
    line: Connection, hardware: Hardware, settings: Settings, name: str, state: dict[str, Any]
) -> None:
    """Reads a sensor until the box ends. `state` is how far an earlier reader had come."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the box, which has an exam to close first.
    with suppress(ConnectionError):
        try:
            reader = Reader(hardware, SENSORS[name].driver(hardware, settings))
            vars(reader.sensor).update(state)
            threading.Thread(target=_obey, args=(line, reader), daemon=True).start()
            while True:
                line.send((reader.read(), _values(reader.sensor, reader.sensor.reported)))
        except Exception as error:  # handed over, so that the box stops instead of running without input
            line.send(error)


def _obey(line: Connection, reader: Reader) -> None:
    with suppress(EOFError, OSError):
        while True:
            is_standby, calibration = line.recv()
            vars(reader.sensor).update(calibration)
            reader.set_standby(is_standby)
    os._exit(0)  # The box has died, and its successor needs the port.
