"""An I²C bus with smbus2's methods and the kernel's errors."""

import ctypes
import errno
import os
from collections.abc import Callable, Sequence
from typing import Protocol

from smbus2 import i2c_msg

_READ_FLAG = 1
_BITS_A_BYTE = 9


class Chip(Protocol):
    def answers(self) -> bool: ...
    def write(self, data: bytes) -> None: ...
    def read(self, length: int) -> bytes: ...


class SimulatedBus:
    def __init__(self, chips: dict[int, Chip]) -> None:
        self.chips = chips
        self.on_transfer: Callable[[int], None] = lambda bits: None  # to let it take time

    def _chip(self, address: int) -> Chip:
        chip = self.chips.get(address)
        if chip is None or not chip.answers():
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        return chip

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.write_i2c_block_data(address, register, [value])

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        if len(data) > 32:
            raise ValueError("Data length cannot exceed 32 bytes")
        self._chip(address).write(bytes([register, *data]))
        self.on_transfer(_BITS_A_BYTE * (len(data) + 2))

    def i2c_rdwr(self, *messages: i2c_msg) -> None:
        chip = self._chip(messages[0].addr)
        for message in messages:
            if message.flags & _READ_FLAG:
                ctypes.memmove(message.buf, chip.read(message.len), message.len)
            else:
                chip.write(bytes(message))
        self.on_transfer(_BITS_A_BYTE * sum(message.len + 1 for message in messages))

    def close(self) -> None:
        """Nothing is held open."""
