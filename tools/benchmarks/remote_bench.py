"""The simulated parts in one process and the box in another, so that only the box need be slowed."""

import ctypes
import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from socket import socket
from typing import Any

from smbus2 import i2c_msg

from mmtbox import Recording, Settings
from mmtbox.core.dates import HARDWARE_CLOCK
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.chips import SimulatedPins

LINES = 8  # one for each chip, and some for the box's side to control the bench by
MESSAGE_BYTES = 16_384  # The largest message is the panel's picture.


class ServedBench(LiveBench):
    """On the system's clock, which both processes share."""

    def now_s(self) -> float:
        return time.monotonic()

    def serve(self, line: socket) -> None:
        def keep_answering() -> None:
            with line, suppress(ConnectionError):
                while request := line.recv(MESSAGE_BYTES):
                    name, *arguments = pickle.loads(request)
                    line.send(pickle.dumps(getattr(self, f"_{name}")(*arguments)))

        threading.Thread(target=keep_answering, daemon=True).start()

    def _write(self, address: int, register: int, data: Sequence[int]) -> None:
        self.bus.write_i2c_block_data(address, register, data)

    def _read(self, address: int, request: bytes, length: int) -> bytes:
        answer = i2c_msg.read(address, length)
        self.bus.i2c_rdwr(i2c_msg.write(address, request), answer)
        return bytes(answer)

    def _pixels(self) -> Any:
        return self.oled.pixels()

    def _start(self, start_s: float) -> None:
        self.playback.start_s = start_s


def _call(line: socket, *request: Any) -> Any:
    line.send(pickle.dumps(request))
    return pickle.loads(line.recv(MESSAGE_BYTES))


class RemoteBus:
    """Each transfer is a call to the other process, which costs the box more than the kernel's would."""

    def __init__(self, line: socket) -> None:
        self._line = line

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.write_i2c_block_data(address, register, [value])

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        _call(self._line, "write", address, register, data)

    def i2c_rdwr(self, request: i2c_msg, answer: i2c_msg) -> None:
        data = _call(self._line, "read", request.addr, bytes(request), answer.len)
        ctypes.memmove(answer.buf, data, len(data))

    def close(self) -> None:
        """The line is closed with the process."""


class RemotePlayback:
    """What a simulated therapist needs of the one in the other process."""

    def __init__(self, recording: Recording, line: socket) -> None:
        self.recording, self._line, self._start_s = recording, line, 1e9
        self.duration_s = recording.span_s[1]

    @property
    def start_s(self) -> float:
        return self._start_s

    @start_s.setter
    def start_s(self, start_s: float) -> None:
        self._start_s = start_s
        _call(self._line, "start", start_s)


class RemoteBench(RaspberryPi):
    simulated = True

    def __init__(self, settings: Settings, recording: Recording, port: str, lines: list[socket]) -> None:
        super().__init__()
        self._port, self._lines, self._panel_line = port, lines, lines.pop()
        self.buttons, self.pins = settings.buttons, SimulatedPins(self.now_s)
        self.playback = RemotePlayback(recording, lines.pop())

    def pixels(self) -> Any:
        return _call(self._panel_line, "pixels")

    def open_i2c(self, bus: int) -> RemoteBus:
        return RemoteBus(self._lines.pop())

    def serial_path(self, configured: str) -> str:
        return self._port

    def gpio(self) -> SimulatedPins:
        return self.pins

    def date_source(self) -> str:
        return HARDWARE_CLOCK
