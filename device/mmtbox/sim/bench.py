"""All the simulated hardware, wired together on one clock, and the recording that its chips feel."""

import math
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from mmtbox.core.dates import HARDWARE_CLOCK
from mmtbox.core.errors import DataError
from mmtbox.core.settings import MAX_MUSCLES, PadSettings, Settings
from mmtbox.core.streams import BEND, EMG, FORCE, FOREARM_IMU, IMU, TRUNK_IMU, Floats
from mmtbox.drivers.readers import READ_S
from mmtbox.formats.recording import Recording
from mmtbox.sim import chips
from mmtbox.sim.board import SEN0240_SWING_MV, SimulatedBoard, SimulatedTextBoard

QUIET_S = 0.25
REPLAYED_S = 0.35
BOARD_STEP_S = 0.004
SAVED_UP_SAMPLES_PER_S = 6000  # A tenth of a second of these, even as text, fits the kernel's buffer.


class World(Protocol):
    """What the chips feel, with a row for each time. None is as if a wire were off."""

    def motion(self, stream: str, times_s: Floats) -> Floats | None: ...
    def millivolts(self, stream: str, times_s: Floats) -> Floats | None: ...


def _to_and_fro(beyond_s: Floats) -> Floats:
    return np.asarray(REPLAYED_S - np.abs(beyond_s % (2 * REPLAYED_S) - REPLAYED_S))


class _Signal:
    def __init__(self, recording: Recording, name: str, start_s: float) -> None:
        runs = recording.streams[name]
        self.times_s = np.concatenate([run.times_s() for run in runs]) - start_s
        self.values = np.concatenate([run.values for run in runs])
        self.period_s, self._is_unbroken = runs[0].period_s, len(runs) == 1

    def around(self, times_s: Floats) -> tuple[Floats, Floats, Floats]:
        """For each time: the sample before, the one after, and how far it lies between them."""
        after = self.times_s[1:-1].searchsorted(times_s, "right") + 1
        share = (times_s - self.times_s[after - 1]) / (self.times_s[after] - self.times_s[after - 1])
        return self.values[after - 1], self.values[after], np.minimum(np.maximum(share, 0), 1)[:, np.newaxis]

    def is_missing(self, times_s: Floats, end_s: float) -> bool:
        """Whether this signal has no sample at one of these times in the recording's span."""
        if self._is_unbroken and self.times_s[0] <= QUIET_S and self.times_s[-1] >= end_s - QUIET_S:
            return False
        before = self.times_s[np.maximum(np.searchsorted(self.times_s, times_s, "right") - 1, 0)]
        is_inside = (times_s > QUIET_S) & (times_s <= end_s - QUIET_S)
        return bool((is_inside & (np.abs(times_s - before) > 1.5 * self.period_s)).any())


class Playback:
    """A `World` that plays a recording from `start_s` on. Before and after, the arm lies still."""

    def __init__(self, recording: Recording, start_s: float = 1e9) -> None:
        self.recording, self.start_s = recording, start_s
        first_s = recording.span_s[0] if recording.streams else 0.0
        self._signals = {name: _Signal(recording, name, first_s) for name in recording.streams}
        self.duration_s = max((float(signal.times_s[-1]) for signal in self._signals.values()), default=0.0)

    def motion(self, stream: str, times_s: Floats) -> Floats | None:
        signal, times_s = self._signals.get(stream), times_s - self.start_s
        if signal is None or signal.is_missing(times_s, self.duration_s):
            return None
        before, after, share = signal.around(times_s)
        return np.asarray(before + share * (after - before))

    def millivolts(self, stream: str, times_s: Floats) -> Floats | None:
        signal, times_s = self._signals.get(stream), times_s - self.start_s
        if signal is None or signal.is_missing(times_s, self.duration_s):
            return None
        # Outside the recording its first or last moments play to and fro: a held value would read as flat,
        # and a loop as a stimulator.
        first_s, last_s = signal.times_s[0], signal.times_s[-1]
        times_s = np.where(times_s < first_s, first_s + _to_and_fro(first_s - times_s), times_s)
        times_s = np.where(times_s > last_s, last_s - _to_and_fro(times_s - last_s), times_s)
        before, after, share = signal.around(times_s)
        return np.where(share < 0.499, before, after)


def settings_for(recording: Recording, settings: Settings) -> Settings:
    """`settings` with the recording's muscles and optional sensors."""
    pad = replace(settings.pad, enabled=FORCE in recording.streams, counts_per_n=chips.COUNTS_PER_N)
    settings = replace(settings, pad=pad if pad.enabled else PadSettings())
    if not settings.needs_emg:
        imu = replace(settings.imu, second=FOREARM_IMU in recording.streams, trunk=False)
        return replace(settings, imu=imu, bend=replace(settings.bend, enabled=BEND in recording.streams))
    if len(recording.muscles) > MAX_MUSCLES:
        raise DataError(
            f"emg.csv: has {len(recording.muscles)} muscles; keep {MAX_MUSCLES}, or use `mmtbox replay`"
        )
    has_trunk = TRUNK_IMU in recording.streams
    imu = replace(settings.imu, trunk=has_trunk, second=settings.imu.second and not has_trunk)
    return replace(settings, imu=imu).with_muscles(recording.muscles or settings.emg.muscles)


class Bench:
    """A `Hardware` whose time passes only in `sleep`, at `speed` times the wall clock's at most."""

    simulated = True
    real_time = is_shared = False

    def __init__(self, settings: Settings, recording: Recording, speed: float = math.inf) -> None:
        self.speed = speed
        self._now_s = self._unsent_s = 0.0
        self._wall_due_s = time.monotonic()
        self.playback = Playback(recording)
        self.world: World | None = None  # in place of the recording
        self.buttons = settings.buttons
        self.pins = chips.SimulatedPins(self.now_s)
        self.oled = chips.SimulatedOled(settings.screen.controller)
        self.imu = chips.SimulatedMpu6050(self._motion(IMU), self.now_s)
        second = TRUNK_IMU if settings.imu.trunk else FOREARM_IMU
        self.second_imu = chips.SimulatedMpu6050(self._motion(second), self.now_s)
        self.pad = chips.SimulatedNau7802(self._motion(FORCE), self.now_s)
        fitted: dict[int, chips.Chip] = {settings.imu.address: self.imu, settings.screen.address: self.oled}
        if settings.pad.enabled:
            fitted[0x2A] = self.pad
        if settings.imu.second or settings.imu.trunk:
            fitted[settings.imu.address ^ 1] = self.second_imu
        self.bus = chips.SimulatedBus(fitted, self._occupy_bus)
        self.board = (
            SimulatedTextBoard(self._millivolts(EMG), settings.emg)
            if settings.emg.protocol == "text"
            else SimulatedBoard(self._millivolts(EMG), settings.emg.gain)
        )
        self.board.swing_mv = SEN0240_SWING_MV
        self.bend_board = SimulatedBoard(self._millivolts(BEND), gain=1) if settings.bend.enabled else None
        self._settings = settings
        self.voltage_is_low = False
        self.clock: str | None = HARDWARE_CLOCK
        self.boot = uuid.uuid4().hex

    def match_board_to(self, recording: Recording) -> None:
        """Makes the board lose nothing of a recording, which has been through one converter already."""
        if (runs := recording.streams.get(EMG)) and not isinstance(self.board, SimulatedTextBoard):
            peak_mv = max(0.1, *(float(np.abs(run.values).max()) for run in runs))
            self.board.obeys_mode, self.board.swing_mv = False, math.inf
            self.board.rate_hz, self.board.channels = runs[0].stream.rate_hz, len(recording.muscles)
            self.board.bits, self.board.span_v = 16, 2.2 * peak_mv * self._settings.emg.gain / 1000

    def play(self, recording: Recording) -> None:
        self.playback = Playback(recording, self.now_s())

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
        self._unsent_s += duration_s
        # A write to a pseudo-terminal is the slowest part of a simulation, so slow boards save theirs up.
        is_fast = self.board.rate_hz * self.board.channels > SAVED_UP_SAMPLES_PER_S
        if is_fast or self._unsent_s > READ_S - 1e-6:
            self._unsent_s = 0.0
            self._run_boards()
        if self.speed < math.inf:
            self._wall_due_s = max(self._wall_due_s + duration_s / self.speed, time.monotonic() - 0.5)
            time.sleep(max(0.0, self._wall_due_s - time.monotonic()))

    def open_i2c(self, bus: int) -> chips.SimulatedBus:
        return self.bus

    def serial_path(self, configured: str) -> str | None:
        if self.bend_board and configured == (self._settings.bend.port or self._settings.emg.port):
            return self.bend_board.path
        return self.board.path

    def gpio(self) -> chips.SimulatedPins:
        return self.pins

    def is_voltage_low(self) -> bool:
        return self.voltage_is_low

    def date_source(self) -> str | None:
        return self.clock

    def boot_id(self) -> str:
        return self.boot

    def pi_id(self) -> str:
        return "bench"

    def close(self) -> None:
        self.board.unplug()
        if self.bend_board:
            self.bend_board.unplug()

    def _occupy_bus(self, duration_s: float) -> None:
        # Nothing is read during a redraw, which is harsher than a Pi.
        self._now_s += duration_s

    def _run_boards(self) -> None:
        if self._settings.needs_emg:
            self.board.run_until(self.now_s())
        if self.bend_board:
            self.bend_board.run_until(self.now_s())

    def _motion(self, stream: str) -> Callable[[Floats], Floats | None]:
        return lambda times_s: (self.world or self.playback).motion(stream, times_s)

    def _millivolts(self, stream: str) -> Callable[[Floats], Floats | None]:
        return lambda times_s: (self.world or self.playback).millivolts(stream, times_s)


class LiveBench(Bench):
    """A bench on the wall clock. Its boards send whether anyone reads or not, and transfers take turns."""

    real_time = True

    def __init__(self, settings: Settings, recording: Recording, speed: float = 1.0) -> None:
        self._origin_s = time.monotonic()
        super().__init__(settings, recording, speed)
        self._bus_free_s, self._booking = 0.0, threading.Lock()
        self._closing = threading.Event()
        self._boards = threading.Thread(target=self._keep_sending, name="simulated boards", daemon=True)
        self._boards.start()

    def now_s(self) -> float:
        return (time.monotonic() - self._origin_s) * self.speed

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s / self.speed)

    def close(self) -> None:
        self._closing.set()
        self._boards.join()
        super().close()

    def _occupy_bus(self, duration_s: float) -> None:
        with self._booking:
            self._bus_free_s = end_s = max(self._bus_free_s, self.now_s()) + duration_s
        self.sleep(max(0.0, end_s - self.now_s()))

    def _keep_sending(self) -> None:
        while not self._closing.wait(BOARD_STEP_S):
            self._run_boards()
