"""The sEMG board with the box's own firmware, and its serial protocol (docs/formats.md)."""

import struct
from binascii import crc_hqx
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmtbox.core.causes import Cause
from mmtbox.core.streams import EMG, Stream, emg_stream
from mmtbox.drivers.sensor import RETRY_S
from mmtbox.drivers.serial_board import ENVELOPE, RATE_LIMITS_HZ, REOPEN_S, WINDOW_S, Port, SerialBoard

VERSION = 1
SYNC = b"\xa5\x5a"
GREETING, SAMPLES, SET_MODE = b"GSM"

# A packet's payload has at most this many bytes. Source: convention.
MAX_PAYLOAD = 128

SEQUENCE = struct.Struct("<I")
MODE = struct.Struct("<HB")
_GREETING = struct.Struct("<BBBIII")


@dataclass(frozen=True)
class Greeting:
    version: int
    channels: int
    bits: int
    rate_mhz: int
    step_nv: int
    overruns: int

    @property
    def sample_type(self) -> str:
        return "u1" if self.bits <= 8 else "<u2"

    def pack(self) -> bytes:
        return packet(GREETING, _GREETING.pack(*astuple(self)))

    @classmethod
    def unpack(cls, payload: bytes) -> "Greeting | None":
        """Reads a greeting, and passes over any fields that a later version has appended."""
        return cls(*_GREETING.unpack_from(payload)) if len(payload) >= _GREETING.size else None


def packet(kind: int, payload: bytes) -> bytes:
    body = bytes([kind, len(payload)]) + payload
    return SYNC + body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")


class PacketReader:
    """Picks whole, intact packets out of a byte stream, however it is cut or damaged."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        buffer, at, packets = self._pending + data, 0, []
        while (start := buffer.find(SYNC, at)) >= 0 and start + 4 <= len(buffer):
            kind, length = buffer[start + 2], buffer[start + 3]
            end = start + 4 + length
            if length <= MAX_PAYLOAD and end + 2 > len(buffer):
                break
            crc = int.from_bytes(buffer[end : end + 2], "little")
            if length <= MAX_PAYLOAD and crc_hqx(buffer[start + 2 : end], 0xFFFF) == crc:
                packets.append((kind, buffer[start + 4 : end]))
                at = end + 2
            else:
                at = start + 1  # a real packet may begin inside this false one
        self._pending = buffer[start if start >= 0 else max(at, len(buffer) - 1) :]
        return packets


# A jump in the sample count of more than this means that the board restarted. Source: convention.
MAX_SKIP_S = 10.0
# The line is taken to carry this many bytes for each byte of samples, in timing the reads.
# Source: convention.
FRAMING = 1.25
# For the envelope check, any converter's range is taken as an UNO's. Source: ATmega328P datasheet.
RANGE_MV = 5000.0
# That check takes samples at about this rate, which is enough for it. Source: convention.
CHECKED_RATE_HZ = 250


class EmgBoard(SerialBoard):
    """The board's driver. It asks for the configured mode, and believes only the board's greeting."""

    def _forget_board(self) -> None:
        self._reader = PacketReader()
        self._mode: Greeting | None = None
        self._stream: Stream | None = None
        self._next_sequence = 0
        self._window: list[NDArray[Any]] = []

    def _receive(self, port: Port, now_s: float) -> None:
        # Runs of consecutive frames, each with the number lost before it.
        runs: list[tuple[int, list[bytes]]] = []
        for kind, payload in self._reader.feed(self._read_all(port)):
            if kind == GREETING and (greeting := Greeting.unpack(payload)):
                self.overruns = greeting.overruns
                if (mode := replace(greeting, overruns=0)) != self._mode:
                    runs.clear()
                    if not self._broken:
                        self._break_off(Cause.SENSOR_RESET, "changed its mode")
                    if self._mode is None:
                        self._due_s = now_s  # it was starting up, and missed the first request
                    self._adopt(mode)
                is_wanted = abs(mode.rate_mhz / 1000 / self._settings.rate_hz - 1) < 0.01
                if self._stream and not is_wanted and now_s >= self._due_s:
                    self._ask_for_mode(port, now_s)
            elif kind == SAMPLES:
                self._collect(payload, runs)
        if runs:
            self._received_s = now_s
            self._deliver_runs(runs, now_s)
            return
        if self._stream is None and now_s >= self._due_s:
            self._ask_for_mode(port, now_s)  # which also draws a greeting from a board that did not restart
        self._check_silence(now_s, self.problem if self._mode and not self._stream else None)

    def _ask_for_mode(self, port: Port, now_s: float) -> None:
        self._due_s = now_s + REOPEN_S if self._stream else now_s + 2 * RETRY_S
        wanted = MODE.pack(self._settings.rate_hz, len(self._settings.muscles))
        port.write(packet(SET_MODE, wanted))

    def _adopt(self, mode: Greeting) -> None:
        self._mode, self._stream, self._window = mode, None, []
        muscles, rate_hz = self._settings.muscles, mode.rate_mhz / 1000
        low_hz, high_hz = RATE_LIMITS_HZ
        if mode.version != VERSION:
            self.problem = f"speaks protocol {mode.version}, not {VERSION}; update its firmware"
        elif mode.channels != len(muscles):
            self.problem = self._wrong_channels(mode.channels)
        elif not (low_hz <= rate_hz <= high_hz and 1 <= mode.bits <= 16 and mode.step_nv):
            self.problem = f"sends {mode.bits} bits at {rate_hz:g} Hz; sEMG needs 1 to 10 kHz"
        else:
            step_mv = mode.step_nv * 1e-6 / self._settings.gain
            self._stream = replace(emg_stream(muscles, rate_hz, step_mv), name=self.name)
            self._expect(FRAMING * rate_hz * mode.channels * np.dtype(mode.sample_type).itemsize)

    def _collect(self, payload: bytes, runs: list[tuple[int, list[bytes]]]) -> None:
        if not (self._mode and self._stream):
            return
        data = payload[SEQUENCE.size :]
        frames, spare = divmod(len(data), self._mode.channels * (1 if self._mode.bits <= 8 else 2))
        if spare or not frames:
            return
        (sequence,) = SEQUENCE.unpack_from(payload)
        lost = 0 if self._was_unread and not runs else (sequence - self._next_sequence) % 2**32
        self._next_sequence = sequence + frames
        if lost > MAX_SKIP_S * self._stream.rate_hz:  # the count went back, so the board restarted
            runs.clear()
            if not self._broken:
                self._break_off(Cause.SENSOR_RESET, "restarted; check its power")
        if lost or not runs:
            runs.append((0 if self._broken and not runs else lost, []))
        runs[-1][1].append(data)

    def _deliver_runs(self, runs: list[tuple[int, list[bytes]]], now_s: float) -> None:
        assert self._mode and self._stream
        counts = [
            np.frombuffer(b"".join(parts), self._mode.sample_type).reshape(-1, self._mode.channels)
            for _, parts in runs
        ]
        if self.name == EMG and self._sends_envelope(counts):
            self._break_off(*ENVELOPE)
            return
        later = sum(lost + len(rows) for (lost, _), rows in zip(runs, counts, strict=True))
        for (lost, _), rows in zip(runs, counts, strict=True):
            later -= lost + len(rows)
            values = self._stream.from_counts(rows.astype(np.int32) - 2 ** (self._mode.bits - 1))
            self._deliver(self._stream, values, now_s - later / self._stream.rate_hz, lost)

    def _sends_envelope(self, counts: list[NDArray[Any]]) -> bool:
        assert self._mode and self._stream
        step = round(self._stream.rate_hz / CHECKED_RATE_HZ)
        self._window += [rows[::step] for rows in counts]
        if sum(map(len, self._window)) >= WINDOW_S * CHECKED_RATE_HZ:
            pin_mv = np.concatenate(self._window) * (RANGE_MV / 2**self._mode.bits)
            self._check_for_envelope(pin_mv, self._stream.rate_hz / step)
            self._window = []
        return self._is_envelope
