"""The MPU6050 and its clones, read from the FIFO at 100 Hz."""

import errno
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.streams import IMU, IMU_CHANNELS, IMU_UNITS, Floats, Stream
from mmtbox.drivers.sensor import ChipError, I2cSensor
from mmtbox.signals.quality import dead_samples

SMPLRT_DIV, CONFIG, GYRO_CONFIG, ACCEL_CONFIG, ACCEL_CONFIG_2 = 0x19, 0x1A, 0x1B, 0x1C, 0x1D
FIFO_EN, INT_ENABLE, INT_STATUS = 0x23, 0x38, 0x3A
USER_CTRL, PWR_MGMT_1, PWR_MGMT_2, FIFO_COUNT, FIFO_DATA, WHO_AM_I = 0x6A, 0x6B, 0x6C, 0x72, 0x74, 0x75
RESET, GYRO_CLOCK, FIFO_ON, FIFO_RESET, ACCEL_AND_GYRO, OVERFLOW = 0x80, 0x01, 0x40, 0x04, 0x78, 0x10

CHIPS = {
    0x68: "MPU6050",
    0x70: "MPU6500",
    0x71: "MPU9250",
    0x72: "unmarked clone",
    0x73: "MPU9255",
    0x74: "MPU6515",
    0x75: "unmarked clone",
    0x78: "MPU6880",
    0x98: "ICM-20689 clone",
}

# The motion sensor is sampled at this rate. Source: Wang 2024, Zhou 2025.
RATE_HZ = 100

LOW_PASS_42_HZ = 3
# ±2000 °/s and ±8 g: healthy arms clip the default ranges.
SETTINGS = {
    SMPLRT_DIV: 1000 // RATE_HZ - 1,
    CONFIG: LOW_PASS_42_HZ,
    GYRO_CONFIG: 3 << 3,
    ACCEL_CONFIG: 2 << 3,
}
STEPS = (1 / 4096,) * 3 + (1 / 16.4,) * 3
FRAME_BYTES = 12

# The chip is given this long after a reset, and again after waking. Source: Linux inv_mpu6050 driver.
WAKE_S = 0.1
# The settings are read back at this interval, to notice a reset after a dip in power. Source: convention.
READ_BACK_S = 1.0
# The chip is started again when its FIFO has been empty for longer than this. Source: convention.
SILENT_S = 0.2
# The FIFO is out of step when this many counts in a row show a partial frame. Source: convention.
ALIGNMENT_READS = 3
# An axis is stuck when it keeps one value for this many frames, while others show noise. Source: convention.
STUCK_FRAMES = RATE_HZ


def _stuck_axis(values: Floats, known: str | None) -> str | None:
    """Finds an axis that never changes while the others show noise. It stays stuck until it changes."""
    is_constant = (values == values[0]).all(axis=0)
    if len(values) < STUCK_FRAMES or not is_constant.any():
        return None
    if known and is_constant[IMU_CHANNELS.index(known)]:
        return known
    changes = np.diff(values, axis=0)
    is_noisy = np.count_nonzero(changes[1:] * changes[:-1] < 0, axis=0) >= STUCK_FRAMES / 10
    return IMU_CHANNELS[int(is_constant.argmax())] if is_noisy.sum() >= 4 else None


class Mpu6050(I2cSensor):
    """The motion sensor's driver. It takes `offset_g` off the accelerometer's readings."""

    reported, calibrated = (*I2cSensor.reported, "identity"), ("offset_g",)

    def __init__(
        self, bus: Any, address: int, name: str = IMU, offset_g: tuple[float, ...] = (0, 0, 0)
    ) -> None:
        super().__init__(name, bus, address)
        self.offset_g = offset_g
        self._stream = Stream(name, IMU_CHANNELS, IMU_UNITS, RATE_HZ, STEPS)
        self.identity: int | None = None
        self._stuck: str | None = None
        self._latest: Floats = np.empty((0, len(IMU_CHANNELS)))
        self._read_back_s = 0.0

    def resume(self, now_s: float) -> None:
        super().resume(now_s)
        self._starting = self._starting or self._drop_backlog()

    def _start(self) -> Iterator[float]:
        self.identity = self.chip.read(WHO_AM_I)[0]
        if self.identity not in CHIPS:
            found = f"unknown chip 0x{self.identity:02X} at 0x{self.chip.address:02X}"
            raise ChipError(Cause.UNPLUGGED, f"{found}; check the wires and the module")
        self.chip.write(PWR_MGMT_1, RESET)
        yield WAKE_S
        self.chip.write(PWR_MGMT_1, GYRO_CLOCK)
        yield WAKE_S
        for register, value in {PWR_MGMT_2: 0, **SETTINGS, INT_ENABLE: OVERFLOW}.items():
            self.chip.write(register, value)
        if self.identity != 0x68:
            self.chip.write(ACCEL_CONFIG_2, LOW_PASS_42_HZ)  # later chips filter the accelerometer apart
        self._restart_fifo()
        self._require_settings("does not keep its settings; check its power")

    def _drop_backlog(self) -> Iterator[float]:
        """Stands in for `_start` after standby, when only the FIFO has to start again."""
        self._restart_fifo()
        yield from ()

    def _restart_fifo(self) -> None:
        self.chip.write(FIFO_EN, 0)
        self.chip.write(USER_CTRL, 0)
        self.chip.write(USER_CTRL, FIFO_RESET)
        self.chip.read(INT_STATUS)  # reading clears an old overflow
        self.chip.write(USER_CTRL, FIFO_ON)
        self.chip.write(FIFO_EN, ACCEL_AND_GYRO)

    def _require_settings(self, problem: str) -> None:
        """Checks that the chip is still set up. After a dip in power it answers, asleep and at defaults."""
        are_kept = list(self.chip.read(SMPLRT_DIV, 4)) == list(SETTINGS.values())
        if not are_kept or self.chip.read(PWR_MGMT_1)[0] != GYRO_CLOCK:
            raise ChipError(Cause.SENSOR_RESET, problem)

    def _fetch(self, now_s: float) -> None:
        frames = self._bytes_waiting() // FRAME_BYTES
        if frames == 0 or now_s >= self._read_back_s:
            self._read_back_s = now_s + READ_BACK_S
            self._require_settings("was reset; check its power wire")
        if frames:
            self._received_s = now_s
            self._read_frames(frames, now_s)
        elif now_s - self._received_s > SILENT_S:
            problem = f"chip 0x{self.identity:02X} answers, but its FIFO stays empty; use another module"
            raise ChipError(Cause.STUCK, problem)

    def _read_frames(self, frames: int, now_s: float) -> None:
        try:
            data = self.chip.read(FIFO_DATA, frames * FRAME_BYTES, consumes=True)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return self._lose_frames("a read was cut short; shorten its wires")
        # Checked after the read: an overflow at any time before it has broken the frames' alignment.
        if self.chip.read(INT_STATUS)[0] & OVERFLOW:
            return self._lose_frames("was not read in time")
        # A read can come up short with no error. An odd count that passes was only a frame half written.
        if all(self._bytes_waiting() % FRAME_BYTES for _ in range(ALIGNMENT_READS)):
            return self._lose_frames("its frames were out of step; shorten its wires")
        counts = np.frombuffer(data, ">i2").reshape(frames, 6)
        values = self._stream.from_counts(counts)
        if dead_samples(values).all():
            raise ChipError(Cause.READS_ZEROS, "reads zeros; check its power wire")
        self._latest = np.concatenate([self._latest, values])[-STUCK_FRAMES:]
        self._stuck = _stuck_axis(self._latest, self._stuck)
        if self._stuck:
            return self._break_off(Cause.STUCK, f"its axis {self._stuck} is stuck; replace it")
        # The offset comes off in whole counts, which an exam stores exactly.
        offset_counts = np.rint(np.divide([*self.offset_g, 0, 0, 0], STEPS))
        values = self._stream.from_counts((counts - offset_counts).clip(-(2**15), 2**15 - 1))
        return self._deliver(self._stream, values, now_s)

    def _lose_frames(self, problem: str) -> None:
        """Starts only the FIFO again, since the chip itself is sound."""
        self._restart_fifo()
        self._break_off(Cause.LOST_SAMPLES, problem)

    def _bytes_waiting(self) -> int:
        return int.from_bytes(self.chip.read(FIFO_COUNT, 2), "big")
