"""All the simulated hardware, wired together on one simulated clock."""

import math
import time
import uuid
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmtbox.core.dates import HARDWARE_CLOCK
from mmtbox.core.errors import DataError
from mmtbox.core.settings import MAX_MUSCLES, PadSettings, Settings
from mmtbox.core.streams import BEND, EMG, FORCE, FOREARM_IMU, IMU, TRUNK_IMU, Floats
from mmtbox.drivers.inputs import READ_S
from mmtbox.formats.recording import Recording
from mmtbox.sim.board import SimulatedBoard, SimulatedTextBoard
from mmtbox.sim.i2c import Chip, SimulatedBus
from mmtbox.sim.mpu6050 import SimulatedMpu6050
from mmtbox.sim.nau7802 import COUNTS_PER_N, SimulatedNau7802
from mmtbox.sim.oled import SimulatedOled
from mmtbox.sim.pins import SimulatedPins
from mmtbox.sim.playback import Playback, World

SAVED_UP_SAMPLES_PER_S = 6000  # A tenth of a second of these, even as text, fits the kernel's buffer.


def settings_for(recording: Recording, settings: Settings) -> Settings:
    """`settings` with the recording's muscles and optional sensors."""
    if not settings.needs_emg:
        imu = replace(settings.imu, second=FOREARM_IMU in recording.streams, trunk=False)
        return replace(settings, imu=imu, bend=replace(settings.bend, enabled=BEND in recording.streams))
    if len(recording.muscles) > MAX_MUSCLES:
        raise DataError(
            f"emg.csv: has {len(recording.muscles)} muscles; keep {MAX_MUSCLES}, or use `mmtbox replay`"
        )
    has_trunk = TRUNK_IMU in recording.streams
    imu = replace(settings.imu, trunk=has_trunk, second=settings.imu.second and not has_trunk)
    pad = replace(settings.pad, enabled=FORCE in recording.streams, counts_per_n=COUNTS_PER_N)
    settings = replace(settings, imu=imu, pad=pad if pad.enabled else PadSettings())
    return settings.with_muscles(recording.muscles or settings.emg.muscles)


class Bench:
    """A `Hardware` whose time passes only in `sleep`, at `speed` times the wall clock's at most."""

    simulated = True
    real_time = False
    pi = "bench"

    def __init__(self, settings: Settings, recording: Recording, speed: float = math.inf) -> None:
        self.speed = speed
        self._now_s = self._unsent_s = 0.0
        self._wall_due_s = time.monotonic()
        self.playback = Playback(recording)
        self.world: World | None = None  # in place of the recording
        self.buttons = settings.buttons
        self.imu = SimulatedMpu6050(self._motion(IMU), self.now_s)
        self.oled = SimulatedOled(settings.screen.controller)
        self.board = (
            SimulatedTextBoard(self._millivolts(EMG), settings.emg)
            if settings.emg.protocol == "text"
            else SimulatedBoard(self._millivolts(EMG), settings.emg.gain)
        )
        self.pins = SimulatedPins(self.now_s)
        chips: dict[int, Chip] = {settings.imu.address: self.imu, settings.screen.address: self.oled}
        self.second_imu = SimulatedMpu6050(
            self._motion(TRUNK_IMU if settings.imu.trunk else FOREARM_IMU), self.now_s
        )
        self.pad = SimulatedNau7802(self._motion(FORCE), self.now_s)
        if settings.pad.enabled:
            chips[0x2A] = self.pad
        if settings.imu.second or settings.imu.trunk:
            chips[settings.imu.address ^ 1] = self.second_imu
        self.bus = SimulatedBus(chips, self._occupy_bus)
        self.bend_board = SimulatedBoard(self._millivolts(BEND), gain=1) if settings.bend.enabled else None
        self._settings = settings
        self.voltage_is_low = False
        self.clock: str | None = HARDWARE_CLOCK
        self.boot = uuid.uuid4().hex

    def match_board_to(self, recording: Recording) -> None:
        """A recording has been through one converter already, so give it a board that loses nothing."""
        if (runs := recording.streams.get(EMG)) and not isinstance(self.board, SimulatedTextBoard):
            peak_mv = max(0.1, *(float(np.abs(run.values).max()) for run in runs))
            self.board.obeys_mode = False
            self.board.rate_hz, self.board.channels = runs[0].stream.rate_hz, len(recording.muscles)
            self.board.bits, self.board.span_v = 16, 2.2 * peak_mv * self._settings.emg.gain / 1000

    def clock_bus_at(self, rate_hz: float) -> None:
        """Transfers take time from now on. Nothing is read during a redraw, which is harsher than a Pi."""
        self.bus.rate_hz = rate_hz

    def play(self, recording: Recording) -> None:
        """From now."""
        self.playback = Playback(recording)
        self.playback.start_s = self.now_s()

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
        self._unsent_s += duration_s
        # A write to a pseudo-terminal is the slowest part of a simulation, so slow boards save theirs up.
        if (
            self._unsent_s > READ_S - 1e-6
            or self.board.rate_hz * self.board.channels > SAVED_UP_SAMPLES_PER_S
        ):
            self._unsent_s = 0.0
            self._run_boards()
        if self.speed < math.inf:
            self._wall_due_s = max(self._wall_due_s + duration_s / self.speed, time.monotonic() - 0.5)
            time.sleep(max(0.0, self._wall_due_s - time.monotonic()))

    def open_i2c(self, bus: int) -> SimulatedBus:
        return self.bus

    def serial_path(self, configured: str) -> str | None:
        if self.bend_board and configured == (self._settings.bend.port or self._settings.emg.port):
            return self.bend_board.path
        return self.board.path

    def gpio(self) -> SimulatedPins:
        return self.pins

    def is_voltage_low(self) -> bool:
        return self.voltage_is_low

    def date_source(self) -> str | None:
        return self.clock

    def boot_id(self) -> str:
        return self.boot

    def pi_id(self) -> str:
        return self.pi

    def close(self) -> None:
        self.board.unplug()
        if self.bend_board:
            self.bend_board.unplug()

    def _occupy_bus(self, duration_s: float) -> None:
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
