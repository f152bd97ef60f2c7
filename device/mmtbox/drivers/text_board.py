"""An sEMG board that keeps a stock sketch, and prints a line of text for each sample."""

import re
from collections import Counter
from itertools import groupby

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Floats, Stream, emg_stream
from mmtbox.drivers.sensor import MAX_RATE_ERROR
from mmtbox.drivers.serial_board import ENVELOPE, RATE_LIMITS_HZ, SILENT_S, WINDOW_S, Port, SerialBoard

# A line longer than this is taken to be garbled. Source: convention.
MAX_LINE_BYTES = 256

_LABEL = re.compile(rb"(?<![^\s,;])[A-Za-z][\w ]*[:=]")
_FIELD = re.compile(rb"[^\s,;]+")
_NUMBER = re.compile(rb"[-+]?\d{1,10}(\.\d+)?([eE](-\d\d?|\+0?\d))?")

Row = tuple[float, ...]

# Until a stream is accepted, lines may come this far apart without restarting the check. Source: convention.
SLOWEST_LINE_S = 1.5
# To start, the rate must be within this share of the configured one. That is stricter than to carry on, so
# that a rate at the limit does not come and go. Source: convention.
START_RATE_ERROR = 0.03
# Counts are clipped to this size, since exams store them in 16 bits. Source: convention.
MAX_COUNT = 2**15 - 1


def parse_line(line: bytes) -> Row:
    """Reads a line's numbers. A banner gives none, and so does a line with any garbled part."""
    if len(line) > MAX_LINE_BYTES:
        return ()
    fields = _FIELD.findall(_LABEL.sub(b" ", line))
    return tuple(map(float, fields)) if all(map(_NUMBER.fullmatch, fields)) else ()


class LineReader:
    """Gives a row for each line that is not blank, however the bytes are cut."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Row]:
        *lines, rest = (self._pending + data).replace(b"\r", b"\n").split(b"\n")
        self._pending = rest[: MAX_LINE_BYTES + 1]  # enough to know that it is too long
        return [parse_line(line) for line in lines if line]


class TextBoard(SerialBoard):
    """The driver for text. It measures each second, and samples flow while the last second passed."""

    def _forget_board(self) -> None:
        self._reader = LineReader()
        self._window: list[Row] = []
        self._window_start_s: float | None = None
        self._stream: Stream | None = None
        self._garbled = 0

    def resume(self, now_s: float) -> None:
        super().resume(now_s)
        self._window_start_s = None

    def _receive(self, port: Port, now_s: float) -> None:
        rows = self._reader.feed(self._read_all(port))
        if any(rows):
            self._received_s = now_s
        elif now_s - self._received_s > (SILENT_S if self._stream else SLOWEST_LINE_S):
            self._stream = self._window_start_s = None
            self._check_silence(now_s)
            return
        if self._window_start_s is None:
            # These lines took an unknown time to gather, and the first may be cut short.
            self._window, self._window_start_s = [], now_s if any(rows) else None
            return
        self._window += rows
        if any(rows) and now_s - self._window_start_s >= WINDOW_S:
            self._assess_window(len(self._window) / (now_s - self._window_start_s))
            self._window, self._window_start_s = [], now_s
        if self._stream:
            self._deliver_rows(self._stream, rows, now_s)

    def _assess_window(self, rate_hz: float) -> None:
        ((channels, _),) = Counter(len(row) for row in self._window if row).most_common(1)
        counts = np.array([row for row in self._window if len(row) == channels])
        self._check_for_envelope(counts * self._settings.step_mv, rate_hz)
        if fault := self._find_fault(channels, rate_hz):
            self._stream = None
            self._break_off(*fault)
        elif self._stream is None:
            self._adopt(counts)

    def _find_fault(self, channels: int, rate_hz: float) -> tuple[Cause, str] | None:
        wanted_hz = self._settings.rate_hz
        if self._is_envelope:
            return ENVELOPE
        if channels != len(self._settings.muscles):
            return Cause.WRONG_CHANNELS, self._wrong_channels(channels)
        if abs(rate_hz / wanted_hz - 1) <= (MAX_RATE_ERROR if self._stream else START_RATE_ERROR):
            return None
        sends = f"sends {rate_hz:.0f} samples a second"
        if rate_hz < RATE_LIMITS_HZ[0]:
            return Cause.TOO_SLOW, f"{sends}, and sEMG needs 1000; raise the sketch's rate and baud"
        return Cause.WRONG_RATE, f"{sends}, not {wanted_hz}; check [emg] rate_hz"

    def _adopt(self, counts: Floats) -> None:
        settings = self._settings
        self._bias = np.rint(np.median(counts, axis=0))
        self._step_mv = settings.step_mv / settings.gain
        whole = (counts == np.rint(counts)).all()  # a sketch that filters prints fractions of a step
        self._stream = emg_stream(settings.muscles, settings.rate_hz, self._step_mv if whole else None)
        self._garbled = 0

    def _deliver_rows(self, stream: Stream, rows: list[Row], now_s: float) -> None:
        later = len(rows)
        for intact, group in groupby(rows, lambda row: len(row) == len(stream.channels)):
            run = list(group)
            later -= len(run)
            if not intact:
                self._garbled += len(run)
                continue
            counts = np.array(run) - self._bias
            if stream.steps:
                counts = np.clip(np.rint(counts), -MAX_COUNT, MAX_COUNT)
            values = (counts * self._step_mv).astype(np.float32)
            self._deliver(stream, values, now_s - later / stream.rate_hz, self._garbled)
            self._garbled = 0
