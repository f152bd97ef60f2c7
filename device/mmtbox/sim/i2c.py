"""An I²C bus with smbus2's methods and the kernel's errors."""

import ctypes
import errno
import os
from collections.abc import Callable, Sequence
from typing import Protocol

from smbus2 import i2c_msg

_READ_FLAG = 1
_BITS_A_BYTE = 9
_TIMEOUT_S = 1.0  # i2c-bcm2835's


class Chip(Protocol):
    def answers(self) -> bool: ...
    def write(self, data: bytes) -> None: ...
    def read(self, length: int) -> bytes: ...


class SimulatedBus:
    def __init__(
        self, chips: dict[int, Chip], occupy: Callable[[float], None] = lambda duration_s: None
    ) -> None:
        self.chips, self._occupy = chips, occupy
        self.rate_hz: float | None = None  # with none, a transfer takes no time
        self.is_stuck = False

    def _chip(self, address: int, length: int) -> Chip:
        if self.is_stuck:
            self._occupy(_TIMEOUT_S)
            raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
        if self.rate_hz:
            self._occupy(_BITS_A_BYTE * length / self.rate_hz)
        chip = self.chips.get(address)
        if chip is None or not chip.answers():
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        return chip

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.write_i2c_block_data(address, register, [value])

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        if len(data) > 32:
            raise ValueError("Data length cannot exceed 32 bytes")
        self._chip(address, len(data) + 2).write(bytes([register, *data]))

    def i2c_rdwr(self, *messages: i2c_msg) -> None:
        chip = self._chip(messages[0].addr, sum(message.len + 1 for message in messages))
        for message in messages:
            if message.flags & _READ_FLAG:
                ctypes.memmove(message.buf, chip.read(message.len), message.len)
            else:
                chip.write(bytes(message))

    def close(self) -> None:
        """Nothing is held open."""
