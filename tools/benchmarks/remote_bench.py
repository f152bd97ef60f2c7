"""The simulated parts in one process and the box in another, so that only the box need be slowed."""

import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from socket import AF_UNIX, SOCK_SEQPACKET, socket
from typing import Any

from remote_parts import MESSAGE_BYTES, RemoteParts, call, connect
from smbus2 import i2c_msg

from mmtbox import Recording, Settings
from mmtbox.core.dates import HARDWARE_CLOCK
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.chips import SimulatedPins


class ServedBench(LiveBench):
    """On the system's clock, which both processes share."""

    def now_s(self) -> float:
        return time.monotonic()

    def serve(self, path: Path) -> None:
        """Answers each connection to this socket, on a thread of its own."""
        door = socket(AF_UNIX, SOCK_SEQPACKET)
        door.bind(str(path))
        door.listen()

        def keep_accepting() -> None:
            while True:
                threading.Thread(target=self._keep_answering, args=door.accept()[:1], daemon=True).start()

        threading.Thread(target=keep_accepting, daemon=True).start()

    def _keep_answering(self, line: socket) -> None:
        with line, suppress(ConnectionError):
            while request := line.recv(MESSAGE_BYTES):
                name, *arguments = pickle.loads(request)
                line.send(pickle.dumps(getattr(self, f"_{name}")(*arguments)))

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
        call(self._line, "start", start_s)


class RemoteBench(RemoteParts):
    def __init__(self, path: Path, port: str, settings: Settings, recording: Recording) -> None:
        super().__init__(path, port)
        self.buttons, self.pins = settings.buttons, SimulatedPins(self.now_s)
        self._panel_line, self.playback = connect(path), RemotePlayback(recording, connect(path))

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return RemoteParts, (self._path, self._port)

    def pixels(self) -> Any:
        return call(self._panel_line, "pixels")

    def gpio(self) -> SimulatedPins:
        return self.pins

    def date_source(self) -> str:
        return HARDWARE_CLOCK
