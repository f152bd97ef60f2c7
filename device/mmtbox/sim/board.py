"""The sEMG boards, on a pseudo-terminal that pyserial opens like any port, and their amplifiers.

The amplifiers follow their makers' figures. Set one as a board's `amplifier`.
"""

import fcntl
import os
import sys
import termios
import tty
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import scipy

from mmtbox.core.settings import EmgSettings
from mmtbox.core.streams import Floats
from mmtbox.drivers import emg_board

PACKET_BYTES = 96
GREETING_EVERY_S = 1.0
TEN_BIT_SAMPLES_PER_S = 16_600  # the firmware sends eight bits above this
THROTTLE_BYTES = 4095  # a pty holds far more unread than USB serial does
HELD_SHARE = 0.9  # of the last conversion, on an input that nothing drives

BANNER = b"EMG example, version 2\r\n"
TOP_COUNTS = 1023

SEN0240_SWING_MV = 1500.0  # either way, at its output
ENVELOPE_HZ = 3.6  # the low-pass of a MyoWare 2.0


class SimulatedBoard:
    """A board with our firmware. By default it is an UNO: 10 bits over 5 V, and 3 channels at 2 kHz."""

    def __init__(self, emg_mv: Callable[[Floats], Floats | None], gain: float) -> None:
        self._emg_mv, self._gain = emg_mv, gain
        self.rate_hz, self.channels, self.bits, self.span_v = 2000.0, 3, 10, 5.0
        self.obeys_mode = True
        self.clock_error = 0.0
        self.wire: Callable[[bytes], bytes] = bytes  # tests damage the bytes here
        self.floating: int | None = None
        # From millivolts at the skin to millivolts at the pins. With none, they swing about half the supply.
        self.amplifier: Callable[[Floats], Floats] | None = None
        self.swing_mv = np.inf  # how far they then can
        self._held_mv, self._rng = 0.0, np.random.default_rng(328)
        self.path: str | None = None
        self.plug_in()

    def plug_in(self) -> None:
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)
        self.restart()

    def unplug(self) -> None:
        if self.path:
            os.close(self._near)
            os.close(self._far)
        self.path = None

    def restart(self) -> None:
        self._reader = emg_board.PacketReader()
        self._start_s: float | None = None
        self._sent = 0
        self._greet_s = 0.0

    def run_until(self, now_s: float) -> None:
        if self.path is None:
            return
        self._listen()
        if self._start_s is None:
            self._start_s = now_s
        step_nv = max(1, round(self.span_v * 1e9 / 2**self.bits))
        greeting = emg_board.Greeting(
            emg_board.VERSION, self.channels, self.bits, round(self.rate_hz * 1000), step_nv, overruns=0
        )
        packets = []
        if now_s >= self._greet_s:
            self._greet_s = now_s + GREETING_EVERY_S
            packets.append(greeting.pack())
        rate_hz = self.rate_hz * (1 + self.clock_error)
        frames = min(round(rate_hz * 0.004), PACKET_BYTES // (2 * self.channels)) or 1
        due = (int((now_s - self._start_s) * rate_hz) - self._sent) // frames * frames
        emg_mv = self._emg_mv(self._start_s + (self._sent + np.arange(due)) / rate_hz) if due > 0 else None
        if emg_mv is not None:
            counts = self._counts(self._with_floating_input(emg_mv[:, : self.channels]), step_nv / 1e6)
            samples = np.clip(counts, 0, 2**self.bits - 1).astype(greeting.sample_type)
            for first in range(0, due, frames):
                payload = emg_board.SEQUENCE.pack((self._sent + first) % 2**32)
                payload += samples[first : first + frames].tobytes()
                packets.append(emg_board.packet(emg_board.SAMPLES, payload))
        self._sent += max(due, 0)
        with suppress(OSError):  # the cable may be pulled at any moment
            unread = int.from_bytes(fcntl.ioctl(self._far, termios.FIONREAD, bytes(4)), sys.byteorder)
            os.write(self._near, self.wire(b"".join(packets))[: max(0, THROTTLE_BYTES - unread)])

    def _counts(self, emg_mv: Floats, step_mv: float) -> Floats:
        if self.amplifier:
            return np.asarray(np.rint(self.amplifier(emg_mv) / step_mv))
        pin_mv = np.clip(emg_mv * self._gain, -self.swing_mv, self.swing_mv)
        return np.asarray(np.rint(pin_mv / step_mv) + 2 ** (self.bits - 1))

    def _with_floating_input(self, emg_mv: Floats) -> Floats:
        if self.floating is None:
            return emg_mv
        before_mv = np.concatenate([[self._held_mv], emg_mv.ravel()[:-1]]).reshape(emg_mv.shape)
        self._held_mv, pins_mv = float(emg_mv[-1, -1]), emg_mv.copy()
        pickup_mv = self._rng.normal(0, 2 / self._gain, len(emg_mv))
        pins_mv[:, self.floating] = HELD_SHARE * before_mv[:, self.floating] + pickup_mv
        return pins_mv

    def _listen(self) -> None:
        try:
            received = os.read(self._near, 256)
        except OSError:
            return
        for kind, payload in self._reader.feed(received):
            if kind == emg_board.SET_MODE:
                self._greet_s = 0.0
                mode = emg_board.MODE.unpack(payload)
                if self.obeys_mode and mode != (self.rate_hz, self.channels):
                    self.rate_hz, self.channels = mode
                    self.bits = 10 if self.rate_hz * self.channels <= TEN_BIT_SAMPLES_PER_S else 8
                    self.restart()


def print_counts(counts: Floats) -> list[str]:
    return [",".join(map(str, row)) for row in counts.astype(int).tolist()]


class SimulatedTextBoard(SimulatedBoard):
    """A board with a stock sketch: it prints its samples, and listens to nothing."""

    def __init__(self, emg_mv: Callable[[Floats], Floats | None], settings: EmgSettings) -> None:
        super().__init__(emg_mv, settings.gain)
        self.rate_hz, self.channels = settings.rate_hz, len(settings.muscles)
        self.sketch: Callable[[Floats], list[str]] = print_counts
        self._step_mv = settings.step_mv

    def run_until(self, now_s: float) -> None:
        if self.path is None:
            return
        if self._start_s is None:
            self._start_s = now_s
            self._send(BANNER)
        rate_hz = self.rate_hz * (1 + self.clock_error)
        due = int((now_s - self._start_s) * rate_hz)
        times_s, self._sent = self._start_s + np.arange(self._sent, due) / rate_hz, due
        if len(times_s) and (emg_mv := self._emg_mv(times_s)) is not None:
            counts = self._counts(emg_mv[:, : self.channels], self._step_mv)
            self._send("".join(f"{line}\r\n" for line in self.sketch(counts.clip(0, TOP_COUNTS))).encode())

    def _send(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, self.wire(data))


class RawAmplifier:
    """An amplifier, by default a DFRobot SEN0240: a gain of 1000, and 0 to 3 V. `noise_mv` is at the pin."""

    def __init__(self, gain: float = 1000, bias_mv: float = SEN0240_SWING_MV, noise_mv: float = 0) -> None:
        self._gain, self._bias_mv, self._noise_mv = gain, bias_mv, noise_mv
        self._rng = np.random.default_rng(240)

    def __call__(self, emg_mv: Floats) -> Floats:
        pin_mv = np.clip(self._bias_mv + self._gain * emg_mv, 0, 2 * self._bias_mv)
        return np.asarray(pin_mv + self._rng.normal(0, self._noise_mv, emg_mv.shape))


class EnvelopeAmplifier:
    """A MyoWare 2.0's ENV pin on these `inputs`, or on all. Any others have a raw amplifier."""

    def __init__(
        self, rate_hz: float, gain: float, offset_mv: float = 0, inputs: Sequence[int] | None = None
    ) -> None:
        self._gain, self._offset_mv, self._inputs = gain, offset_mv, inputs
        self._low_pass = scipy.signal.butter(1, ENVELOPE_HZ, fs=rate_hz)
        self._state: Floats = np.zeros((1, 0))
        self._raw, self._rng = RawAmplifier(), np.random.default_rng(21265)

    def __call__(self, emg_mv: Floats) -> Floats:
        if self._state.shape[1] != emg_mv.shape[1]:
            self._state = np.zeros((1, emg_mv.shape[1]))
        smooth_mv, self._state = scipy.signal.lfilter(*self._low_pass, np.abs(emg_mv), axis=0, zi=self._state)
        envelope_mv = self._offset_mv + self._gain * smooth_mv + self._rng.normal(0, 2, emg_mv.shape)
        pin_mv, inputs = self._raw(emg_mv), slice(None) if self._inputs is None else list(self._inputs)
        pin_mv[:, inputs] = envelope_mv[:, inputs]
        return pin_mv
