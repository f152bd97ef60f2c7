"""The bus and the serial port of a bench in another process. A sensor's reader loads no more than this."""

import ctypes
import pickle
from collections.abc import Sequence
from pathlib import Path
from socket import AF_UNIX, SOCK_SEQPACKET, socket
from typing import Any

from smbus2 import i2c_msg

from mmtbox.drivers.hardware import RaspberryPi

MESSAGE_BYTES = 16_384  # The largest message is the panel's picture.


def connect(path: Path) -> socket:
    line = socket(AF_UNIX, SOCK_SEQPACKET)
    line.connect(str(path))
    return line


def call(line: socket, *request: Any) -> Any:
    line.send(pickle.dumps(request))
    return pickle.loads(line.recv(MESSAGE_BYTES))


class RemoteBus:
    """Each transfer is a call to the other process, which costs the box more than the kernel's would."""

    def __init__(self, line: socket) -> None:
        self._line = line

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.write_i2c_block_data(address, register, [value])

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        call(self._line, "write", address, register, data)

    def i2c_rdwr(self, request: i2c_msg, answer: i2c_msg) -> None:
        data = call(self._line, "read", request.addr, bytes(request), answer.len)
        ctypes.memmove(answer.buf, data, len(data))

    def close(self) -> None:
        self._line.close()


class RemoteParts(RaspberryPi):
    simulated = True

    def __init__(self, path: Path, port: str) -> None:
        super().__init__()
        self._path, self._port = path, port

    def open_i2c(self, bus: int) -> RemoteBus:
        return RemoteBus(connect(self._path))

    def serial_path(self, configured: str) -> str:
        return self._port
