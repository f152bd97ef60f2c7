"""The I²C bus, its chips and the GPIO pins at register level. The numbers are the datasheets' own."""

import ctypes
import errno
import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from smbus2 import i2c_msg

from mmtbox.core.streams import Floats

_READ_FLAG = 1
_BITS_A_BYTE = 9
_TIMEOUT_S = 1.0  # i2c-bcm2835's


class Chip(Protocol):
    def answers(self) -> bool: ...
    def write(self, data: bytes) -> None: ...
    def read(self, length: int) -> bytes: ...


def _error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class SimulatedBus:
    """An I²C bus with smbus2's calls. `occupy` is told how many seconds each transfer takes."""

    def __init__(self, chips: dict[int, Chip], occupy: Callable[[float], None] = lambda _: None) -> None:
        self.chips, self._occupy = chips, occupy
        self.rate_hz: float | None = None  # with none, a transfer takes no time
        self.is_stuck = False
        self.failing_share = 0.0  # of transfers: half are not acknowledged, and half are cut short
        self.next_errors: dict[int, list[int]] = {}  # by address: the errno of each next transfer, or 0
        self.rng = np.random.default_rng(2835)

    def _chip(self, address: int, length: int) -> tuple[Chip, bool]:
        """The chip at this address, and whether this transfer will be cut short."""
        if self.is_stuck:
            self._occupy(_TIMEOUT_S)
            raise _error(errno.ETIMEDOUT)
        if self.rate_hz:
            self._occupy(_BITS_A_BYTE * length / self.rate_hz)
        chip = self.chips.get(address)
        code = self.next_errors[address].pop(0) if self.next_errors.get(address) else 0
        if self.failing_share and self.rng.random() < self.failing_share:
            code = int(self.rng.choice([errno.EREMOTEIO, errno.EIO]))
        if chip is None or not chip.answers() or code == errno.EREMOTEIO:
            raise _error(errno.EREMOTEIO)
        return chip, code == errno.EIO

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.write_i2c_block_data(address, register, [value])

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        if len(data) > 32:
            raise ValueError("Data length cannot exceed 32 bytes")
        chip, is_cut = self._chip(address, len(data) + 2)
        chip.write(bytes([register, *(data[: len(data) // 2] if is_cut else data)]))
        if is_cut:
            raise _error(errno.EIO)

    def i2c_rdwr(self, *messages: i2c_msg) -> None:
        chip, is_cut = self._chip(messages[0].addr, sum(message.len + 1 for message in messages))
        for message in messages:
            if message.flags & _READ_FLAG and is_cut:
                chip.read(math.ceil(message.len / 2))
                raise _error(errno.EIO)
            if message.flags & _READ_FLAG:
                ctypes.memmove(message.buf, chip.read(message.len), message.len)
            else:
                chip.write(bytes(message))

    def close(self) -> None:
        """Nothing is held open."""


_COUNTS_PER_DPS = (131.0, 65.5, 32.8, 16.4)


class SimulatedMpu6050:
    def __init__(self, motion: Callable[[Floats], Floats | None], now_s: Callable[[], float]) -> None:
        self._motion, self._now_s = motion, now_s
        self.identity = 0x68
        self.fifo_bytes = 1024
        self.clock_error = 0.0
        self.plugged_in = True
        self.next_read_short_by = 0  # bytes that the FIFO keeps back, with no error
        self.half_written = 0  # bytes that the next count alone has too many
        self.stuck_counts: dict[int, int] = {}  # by axis
        self.offset_g = (0.0, 0.0, 0.0)
        self.has_fifo = self._has_motion = True
        self.reset()

    def reset(self) -> None:
        """Leaves it as after power-up or a brown-out: asleep, with every setting zero."""
        self.registers = bytearray(128)
        self.registers[0x6B] = 0x40
        self._fifo = bytearray()
        self._pointer = self._last_byte = 0
        self._next_sample_s = self._now_s()

    def answers(self) -> bool:
        self._sample()
        return self.plugged_in and self._has_motion

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        for register, value in enumerate(data[1:], data[0]):
            if register == 0x6B and value & 0x80:
                self.reset()
            elif register == 0x6A:
                if value & 0x04 and not self.registers[0x6A] & 0x40:  # only a disabled FIFO can be emptied
                    self._fifo.clear()
                self.registers[0x6A] = value & ~0x04
            else:
                self.registers[register] = value

    def read(self, length: int) -> bytes:
        if self._pointer == 0x74:
            given, self.next_read_short_by = length - self.next_read_short_by, 0
            data = bytes(self._fifo[:given])
            del self._fifo[:given]
            self._last_byte = data[-1] if data else self._last_byte
            return data.ljust(length, bytes([self._last_byte]))
        self.registers[0x72:0x74] = (len(self._fifo) + self.half_written).to_bytes(2, "big")
        self.half_written = 0
        self.registers[0x75] = self.identity
        data = bytes(self.registers[self._pointer : self._pointer + length])
        if self._pointer <= 0x3A < self._pointer + length:
            self.registers[0x3A] = 0
        return data

    def _sample(self) -> None:
        registers = self.registers
        base_hz = 8000 if registers[0x1A] & 7 in (0, 7) else 1000
        period_s = (1 + registers[0x19]) / base_hz / (1 + self.clock_error)
        due = int((self._now_s() - self._next_sample_s) // period_s) + 1
        if due <= 0:
            return
        first_s, self._next_sample_s = self._next_sample_s, self._next_sample_s + due * period_s
        filling = not registers[0x6B] & 0x40 and registers[0x6A] & 0x40 and registers[0x23] == 0x78
        motion = self._motion(first_s + np.arange(0 if filling else due - 1, due) * period_s)
        self._has_motion = motion is not None
        if motion is None or not (filling and self.has_fifo):
            return
        scale = [16384 >> (registers[0x1C] >> 3 & 3)] * 3 + [_COUNTS_PER_DPS[registers[0x1B] >> 3 & 3]] * 3
        counts = np.rint(np.add(motion, (*self.offset_g, 0, 0, 0)) * scale).clip(-32768, 32767)
        counts[:, list(self.stuck_counts)] = list(self.stuck_counts.values())
        self._fifo += counts.astype(">i2").tobytes()
        if len(self._fifo) > self.fifo_bytes:
            del self._fifo[: -self.fifo_bytes]
            registers[0x3A] |= registers[0x38] & 0x10


COUNTS_PER_N = 4380.0  # at a gain of 128, from a 50 kg cell of 1 mV/V
_RATES_HZ = {0: 10, 1: 20, 2: 40, 3: 80, 7: 320}
_SETTLING_S, _CALIBRATION_S = 0.6, 0.1


class SimulatedNau7802:
    """The force pad's converter. It keeps one result: an early read repeats it, and a late one loses some."""

    def __init__(self, force_n: Callable[[Floats], Floats | None], now_s: Callable[[], float]) -> None:
        self._force_n, self._now_s = force_n, now_s
        self.rng = np.random.default_rng(7802)
        self.counts_per_n, self.zero_counts = COUNTS_PER_N, 180_000.0
        self.clock_error = 0.0
        self.plugged_in = self.calibrates = True
        self.overwritten = 0
        self.wild_share = 0.0  # of results, which are then anywhere in the range, or at either end, 0 or -1
        self.stuck_counts: int | None = None
        self._has_force = True
        self.reset()

    def reset(self) -> None:
        self.registers = bytearray(32)
        self._pointer = 0
        self._offset_counts = 40_000.0  # the converter's own, until it has calibrated itself
        self._next_s = self._analog_since_s = self._calibrated_s = self._now_s()

    def answers(self) -> bool:
        self._convert()
        return self.plugged_in and self._has_force

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        for register, value in enumerate(data[1:], data[0]):
            if register == 0x00 and value & 0x01:
                self.reset()
            elif register == 0x00:
                if value & 0x04 and not self.registers[0] & 0x04:
                    self._analog_since_s = self._now_s()
                self.registers[0] = value & 0xD6 | (0x08 if value & 0x02 else 0)
                self.registers[0x1F] = 0x0F if value & 0x02 else 0  # Some give it only when powered up.
            elif self.registers[0] & 0x08:
                self.registers[register] = value
                if register == 0x02 and value & 0x04:
                    self._calibrated_s = self._now_s() + _CALIBRATION_S

    def read(self, length: int) -> bytes:
        data = bytes(self.registers[self._pointer : self._pointer + length])
        if self._pointer == 0x12:
            self.registers[0] &= ~0x20
        return data

    def _convert(self) -> None:
        registers, now_s = self.registers, self._now_s()
        if registers[2] & 0x04 and now_s >= self._calibrated_s:
            registers[2] = registers[2] & 0xF3 | (0 if self.calibrates else 0x08)
            self._offset_counts = 0.0
        period_s = 1 / _RATES_HZ[registers[2] >> 4 & 7] / (1 + self.clock_error)
        if (due := int((now_s - self._next_s) // period_s) + 1) <= 0:
            return
        self._next_s += due * period_s
        force_n = self._force_n(np.array([self._next_s - period_s]))
        self._has_force = force_n is not None
        if force_n is None or registers[0] & 0x16 != 0x16 or registers[2] & 0x04:
            return
        self.overwritten += due - 1 + bool(registers[0] & 0x20)
        # With its regulator off, or set above what 3.3 V can give, the bridge has no steady supply.
        is_excited = registers[0] & 0x80 and registers[1] >> 3 & 7 >= 5
        supply = min((now_s - self._analog_since_s) / _SETTLING_S, 1.0) if is_excited else 0.0
        bridge = (self.zero_counts + self.counts_per_n * float(force_n[0, 0])) * supply
        counts = bridge * 2 ** (registers[1] & 7) / 128 + self._offset_counts + self.rng.normal(0, 150)
        if self.wild_share and self.rng.random() < self.wild_share:
            counts = self.rng.choice([*self.rng.integers(-(2**23), 2**23, 4), -(2**23), 2**23, 0, -1])
        if self.stuck_counts is not None:
            counts = self.stuck_counts
        registers[0x12:0x15] = int(min(max(counts, -(2**23)), 2**23 - 1)).to_bytes(3, "big", signed=True)
        registers[0] |= 0x20


_ONE_ARGUMENT = (0x81, 0x8D, 0xA8, 0xAD, 0xD3, 0xD5, 0xD9, 0xDA, 0xDB)


class SimulatedOled:
    def __init__(self, controller: str) -> None:
        self._is_sh1106 = controller == "sh1106"
        ssd1306_only = {} if self._is_sh1106 else {0x20: 1, 0x21: 2, 0x22: 2}
        self._arguments = dict.fromkeys(_ONE_ARGUMENT, 1) | ssd1306_only
        self.plugged_in = True
        self.reset()

    def reset(self) -> None:
        """Leaves it as after power-up or a dip: switched off, its pump stopped and its memory random."""
        width = 132 if self._is_sh1106 else 128
        self._memory = np.random.default_rng(0).integers(0, 256, (8, width), np.uint8)
        self._page = self._column = 0
        self._lit = self._runs_on_to_next_page = False
        self._has_supply = self._is_sh1106
        self.contrast = 0x7F

    def answers(self) -> bool:
        return self.plugged_in

    def pixels(self) -> NDArray[np.bool_]:
        visible = self._memory[:, 2:130] if self._is_sh1106 else self._memory
        is_on = self._lit and self._has_supply
        return (np.unpackbits(visible, axis=0, bitorder="little") * is_on).astype(bool)

    def read(self, length: int) -> bytes:
        return bytes(length)

    def write(self, data: bytes) -> None:
        if data[0] & 0x40:
            self._store(data[1:])
            return
        stream = iter(data[1:])
        for command in stream:
            self._obey(command, [next(stream, 0) for _ in range(self._arguments.get(command, 0))])

    def _obey(self, command: int, arguments: list[int]) -> None:
        if command in (0xAE, 0xAF):
            self._lit = command == 0xAF
        elif command == 0x81:
            self.contrast = arguments[0]
        elif command == 0x8D and not self._is_sh1106:
            self._has_supply = arguments[0] == 0x14
        elif command == 0x20 and arguments:
            self._runs_on_to_next_page = arguments[0] == 0
        elif command == 0x21 and arguments:
            self._column = arguments[0]
        elif command == 0x22 and arguments:
            self._page = arguments[0]
        elif 0xB0 <= command <= 0xB7:
            self._page = command & 7
        elif command <= 0x0F:
            self._column = self._column & 0xF0 | command
        elif command <= 0x1F:
            self._column = self._column & 0x0F | (command & 0x0F) << 4

    def _store(self, data: bytes) -> None:
        width = self._memory.shape[1]
        while data:
            self._column %= width
            part, data = data[: width - self._column], data[width - self._column :]
            self._memory[self._page, self._column : self._column + len(part)] = np.frombuffer(part, np.uint8)
            self._column += len(part)
            if self._column == width and self._runs_on_to_next_page:
                self._page = (self._page + 1) % 8


BOUNCE_S = 0.004
PRESS_S, PAUSE_S = 0.08, 0.08


class SimulatedPwm:
    """A square wave, written as its share of the time high. It ends low, as rpi-lgpio's does."""

    def __init__(self, write: Callable[[float], None]) -> None:
        self._write = write

    def start(self, duty_percent: float) -> None:
        self._write(duty_percent / 100)

    def stop(self) -> None:
        self._write(0)

    __del__ = stop


class SimulatedPins:
    BCM, IN, OUT, PUD_UP = 11, 1, 0, 22

    def __init__(self, now_s: Callable[[], float]) -> None:
        self._now_s = now_s
        self._mode: int | None = None
        self._pulled_up: dict[int, bool] = {}
        self.written: dict[int, deque[tuple[float, float]]] = {}  # each output's latest times and levels
        self.presses: deque[tuple[int, float, float]] = deque(maxlen=256)

    @property
    def busy(self) -> bool:
        return bool(self.presses) and self._now_s() < self.presses[-1][2] + PAUSE_S

    def press(self, pin: int, duration_s: float = PRESS_S, after_s: float = 0.0) -> None:
        """Presses a button now, or after the presses already waiting."""
        start_s = after_s + (self.presses[-1][2] + PAUSE_S if self.busy else self._now_s())
        self.presses.append((pin, start_s, start_s + duration_s))

    def setmode(self, mode: int) -> None:
        self._mode = mode

    def setup(self, pin: int, direction: int, pull_up_down: int | None = None, initial: int = 0) -> None:
        if self._mode is None:
            raise RuntimeError("Please set pin numbering mode")
        self._pulled_up[pin] = direction == self.IN and pull_up_down == self.PUD_UP
        if direction == self.OUT:
            self.written[pin] = deque([(self._now_s(), initial)], maxlen=256)

    def PWM(self, pin: int, frequency_hz: float) -> SimulatedPwm:
        return SimulatedPwm(lambda level: self.output(pin, level))

    def output(self, pin: int, level: float) -> None:
        if pin not in self.written:
            raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")
        self.written[pin].append((self._now_s(), level))

    def input(self, pin: int) -> int:
        if pin not in self._pulled_up:
            raise RuntimeError("You must setup() the GPIO channel first")
        now_s = self._now_s()
        for pressed, start_s, end_s in tuple(self.presses):
            if pressed == pin and start_s <= now_s < end_s + BOUNCE_S:
                bouncing = now_s < start_s + BOUNCE_S or now_s >= end_s
                return int(now_s * 2000) % 2 if bouncing else 0
        return int(self._pulled_up[pin])

    def cleanup(self, pins: list[int]) -> None:
        for pin in pins:
            del self._pulled_up[pin]
