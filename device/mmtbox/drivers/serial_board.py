"""What the sEMG drivers share: a serial port that may come and go, and the check that the sEMG is raw."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.settings import EmgSettings
from mmtbox.core.streams import EMG, Floats
from mmtbox.drivers.sensor import RETRY_S, Sensor

# The stream breaks off when the board has sent no samples for this long. Source: convention.
SILENT_S = 0.25
# The port is closed and opened again when the board has sent nothing usable for this long.
# Source: convention.
REOPEN_S = 5.0
# The kernel buffers this many bytes. Past that a USB bridge is throttled, and drops what the board sends.
# Source: Linux tty source.
KERNEL_BYTES = 4096
# At most this many reads of the port are held between polls. Source: convention.
MAX_READS = 256
# After standby this many polls are discarded: the kernel's backlog, and then what the bridge held back.
# Source: convention.
STALE_POLLS = 2
# An sEMG board's rate must lie between these, which are 1 and 10 kHz with 3% for its clock.
# Source: convention.
RATE_LIMITS_HZ = (970, 10_300)
# A board's signal is checked over windows of this length. Source: convention.
WINDOW_S = 1.0

ENVELOPE = (
    Cause.ENVELOPE,
    "sends an envelope or squares, not raw sEMG; use the amplifiers' raw output, and check their power",
)


Port = Any  # pyserial's, which is loaded only to open one

# A signal that is never negative is an envelope when its median is under this. A raw signal's bias is a volt
# or more. Source: convention.
GROUND_MV = 500.0
# A signal that is never negative is squared when its mean exceeds this many times its median. Squared noise
# gives 2.2, and a raw signal stays lower even when clipped. Source: convention.
SQUARED_MEAN_TO_MEDIAN = 1.8
# Roughness is the SD of a signal's change over this lag, divided by the signal's own SD. Source: convention.
LAG_S = 0.004
# A signal has been smoothed when its roughness is under this. Source: convention.
SMOOTH_SHARE = 0.1
# A signal that swings both ways is raw sEMG when its roughness exceeds this. Source: convention.
ROUGH_SHARE = 0.5
# A smooth signal counts as an envelope only when its SD at the converter exceeds this. Source: convention.
SWING_MV = 100.0


class SerialBoard(Sensor):
    def __init__(
        self, settings: EmgSettings, find_port: Callable[[str], str | None], name: str = EMG
    ) -> None:
        super().__init__(name)
        self._settings, self._find_port = settings, find_port
        self._port: Port | None = None
        self._due_s = self._received_s = self._drained_s = 0.0
        self._unread: list[bytes] = []
        self._stale_polls = 0
        self._is_envelope = False
        self._expect(settings.baud / 10)

    def watch(self, now_s: float) -> None:
        if self._port and self.watch_s and now_s - self._drained_s > 0.9 * self.watch_s:
            self._drained_s = now_s
            with suppress(OSError):  # the next poll meets it again
                self._drain(self._port)

    def _read(self, now_s: float) -> None:
        self._drained_s = now_s
        try:
            if self._port is None and now_s >= self._due_s:
                self._open(now_s)
            if self._port and self._stale_polls:
                self._stale_polls, self._received_s = self._stale_polls - 1, now_s
                self._read_all(self._port)
            elif self._port:
                self._receive(self._port, now_s)
        except (OSError, ValueError) as error:
            self._hang_up(now_s, f"{error}; check the USB cable")

    def resume(self, now_s: float) -> None:
        super().resume(now_s)
        self._stale_polls = STALE_POLLS

    def close(self) -> None:
        port, self._port, self._unread = self._port, None, []
        if port:
            with suppress(OSError):
                port.close()

    def _expect(self, bytes_per_s: float) -> None:
        self.watch_s = KERNEL_BYTES / 4 / bytes_per_s

    def _forget_board(self) -> None:
        """Forgets what was known of the board, since any may be on a port that was just opened."""
        raise NotImplementedError

    def _receive(self, port: Port, now_s: float) -> None:
        raise NotImplementedError

    def _open(self, now_s: float) -> None:
        import serial

        path, baud = self._find_port(self._settings.port), self._settings.baud
        if path is None:
            raise OSError("no USB serial port")
        try:
            self._port = serial.Serial(path, baud, timeout=0, write_timeout=0.05, exclusive=True)
        except Exception as error:  # a port that vanishes now raises termios.error, which is no OSError
            raise OSError(str(error)) from error
        self._received_s = self._due_s = now_s
        self._is_envelope = False
        self._forget_board()

    def _hang_up(self, now_s: float, problem: str) -> None:
        self.close()
        self._due_s = now_s + RETRY_S
        self._break_off(Cause.UNPLUGGED, problem)

    def _check_silence(self, now_s: float, mismatch: str | None = None) -> None:
        if now_s - self._received_s > REOPEN_S:
            self._hang_up(now_s, mismatch or "sends nothing usable; check firmware, [emg] protocol and baud")
        elif now_s - self._received_s > SILENT_S and not self._broken:
            self._break_off(Cause.UNPLUGGED, "went silent; check the USB cable")

    def _check_for_envelope(self, pin_mv: Floats, rate_hz: float) -> None:
        """Notes whether the board sends an envelope. A window that cannot tell changes nothing."""
        if (looks_like_envelope := is_envelope(pin_mv, rate_hz)) is not None:
            self._is_envelope = looks_like_envelope

    def _wrong_channels(self, channels: int) -> str:
        return f"sends {channels} channels for {len(self._settings.muscles)} muscles; check [emg] muscles"

    def _drain(self, port: Port) -> None:
        """Reads all that is waiting. The kernel hands over a backlog one buffer at a time."""
        while len(self._unread) < MAX_READS and (part := port.read(KERNEL_BYTES)):
            self._unread.append(part)
            if len(part) < KERNEL_BYTES // 2:
                break

    def _read_all(self, port: Port) -> bytes:
        self._drain(port)
        parts, self._unread = self._unread, []
        return b"".join(parts)


def is_envelope(pin_mv: Floats, rate_hz: float) -> bool | None:
    """Whether a sensor or sketch has rectified, squared or smoothed the sEMG. None if it cannot tell.

    `pin_mv` is about a second of the converter's input, with a column for each channel.
    """
    live_mv = pin_mv[:, np.ptp(pin_mv, axis=0) > 0]
    lag = max(1, round(LAG_S * rate_hz))
    if live_mv.size == 0 or len(live_mv) <= lag:
        return None
    lowest_mv, median_mv, spread_mv = live_mv.min(axis=0), np.median(live_mv, axis=0), live_mv.std(axis=0)
    roughness = (live_mv[lag:] - live_mv[:-lag]).std(axis=0) / spread_mv
    grounded = (median_mv < GROUND_MV) | (live_mv.mean(axis=0) > SQUARED_MEAN_TO_MEDIAN * median_mv)
    smooth = (roughness < SMOOTH_SHARE) & (spread_mv > SWING_MV)
    # One odd channel is a bad lead, which the electrode check names.
    if ((lowest_mv >= 0) & (grounded | smooth)).all():
        return True
    two_sided = (lowest_mv < 0) | (lowest_mv > GROUND_MV)
    return False if (two_sided & (roughness > ROUGH_SHARE)).any() else None
