"""The MPU6050 and its clones, read from the FIFO at 100 Hz."""

import errno
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmtbox.core.causes import Cause
from mmtbox.core.streams import ACCEL, IMU, IMU_CHANNELS, IMU_UNITS, Floats, Stream
from mmtbox.drivers.sensor import I2cSensor, Reading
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
# After a failure the chip is started again this much later. Source: convention.
RETRY_S = 0.25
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

    def __init__(
        self, bus: Any, address: int, name: str = IMU, offset_g: tuple[float, ...] = (0, 0, 0)
    ) -> None:
        super().__init__(name, bus, address)
        self.offset_g = offset_g
        self._stream = Stream(name, IMU_CHANNELS, IMU_UNITS, RATE_HZ, STEPS)
        self.identity: int | None = None
        self._stuck: str | None = None
        self._latest: Floats = np.empty((0, len(IMU_CHANNELS)))
        # Starting takes 200 ms, so it goes one step to a poll instead of holding up the other sensor.
        self._step = self._reset
        self._due_s = self._read_back_s = self._received_s = 0.0

    def poll(self, now_s: float) -> list[Reading]:
        if now_s < self._due_s:
            return []
        try:
            return self._step(now_s)
        except OSError as error:
            return self._start_over(now_s, Cause.UNPLUGGED, self.chip.problem_from(error))

    def resume(self, now_s: float) -> None:
        super().resume(now_s)
        if self._step == self._drain:
            self._step = self._drop_backlog

    def _start_over(self, now_s: float, cause: Cause, problem: str) -> list[Reading]:
        self._step, self._due_s = self._reset, now_s + RETRY_S
        return self._break_off(cause, problem)

    def _reset(self, now_s: float) -> list[Reading]:
        self.identity = self.chip.read(WHO_AM_I, 1)[0]
        if self.identity not in CHIPS:
            found = f"unknown chip 0x{self.identity:02X} at 0x{self.chip.address:02X}"
            return self._start_over(now_s, Cause.UNPLUGGED, f"{found}; check the wires and the module")
        self.chip.write(PWR_MGMT_1, RESET)
        self._step, self._due_s = self._wake, now_s + WAKE_S
        return []

    def _wake(self, now_s: float) -> list[Reading]:
        self.chip.write(PWR_MGMT_1, GYRO_CLOCK)
        self._step, self._due_s = self._configure, now_s + WAKE_S
        return []

    def _configure(self, now_s: float) -> list[Reading]:
        for register, value in {PWR_MGMT_2: 0, **SETTINGS, INT_ENABLE: OVERFLOW}.items():
            self.chip.write(register, value)
        if self.identity != 0x68:
            self.chip.write(ACCEL_CONFIG_2, LOW_PASS_42_HZ)  # later chips filter the accelerometer apart
        self._restart_fifo(now_s)
        if not self._settings_hold():
            return self._start_over(now_s, Cause.SENSOR_RESET, "does not keep its settings; check its power")
        self._step = self._drain
        return []

    def _drop_backlog(self, now_s: float) -> list[Reading]:
        self._restart_fifo(now_s)
        self._step = self._drain
        return []

    def _restart_fifo(self, now_s: float) -> None:
        self.chip.write(FIFO_EN, 0)
        self.chip.write(USER_CTRL, 0)
        self.chip.write(USER_CTRL, FIFO_RESET)
        self.chip.read(INT_STATUS, 1)  # reading clears an old overflow
        self.chip.write(USER_CTRL, FIFO_ON)
        self.chip.write(FIFO_EN, ACCEL_AND_GYRO)
        self._received_s = now_s

    def _settings_hold(self) -> bool:
        """Whether the chip is still set up. After a dip in power it answers, asleep and at its defaults."""
        return list(self.chip.read(SMPLRT_DIV, 4)) == list(SETTINGS.values()) and (
            self.chip.read(PWR_MGMT_1, 1)[0] == GYRO_CLOCK
        )

    def _drain(self, now_s: float) -> list[Reading]:
        frames = self._bytes_waiting() // FRAME_BYTES
        if frames == 0 or now_s >= self._read_back_s:
            self._read_back_s = now_s + READ_BACK_S
            if not self._settings_hold():
                return self._start_over(now_s, Cause.SENSOR_RESET, "was reset; check its power wire")
            if frames == 0 and now_s - self._received_s > SILENT_S:
                problem = f"chip 0x{self.identity:02X} answers, but its FIFO stays empty; use another module"
                return self._start_over(now_s, Cause.STUCK, problem)
        if frames == 0:
            return []
        try:
            data = self.chip.read(FIFO_DATA, frames * FRAME_BYTES, consumes=True)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            # The read took some of the bytes. The chip itself is sound, so only its FIFO starts again.
            self._restart_fifo(now_s)
            return self._break_off(Cause.LOST_SAMPLES, "a read was cut short; shorten its wires")
        # Checked after the read: an overflow at any time before it has broken the frames' alignment.
        if self.chip.read(INT_STATUS, 1)[0] & OVERFLOW:
            self._restart_fifo(now_s)
            return self._break_off(Cause.LOST_SAMPLES, "was not read in time")
        # A read can come up short with no error. An odd count that passes was only a frame half written.
        if all(self._bytes_waiting() % FRAME_BYTES for _ in range(ALIGNMENT_READS)):
            self._restart_fifo(now_s)
            return self._break_off(Cause.LOST_SAMPLES, "its frames were out of step; shorten its wires")
        self._received_s = now_s
        counts = np.frombuffer(data, ">i2").reshape(frames, 6)
        values = self._stream.from_counts(counts)
        if dead_samples(values).all():
            return self._start_over(now_s, Cause.READS_ZEROS, "reads zeros; check its power wire")
        self._latest = np.concatenate([self._latest, values])[-STUCK_FRAMES:]
        self._stuck = _stuck_axis(self._latest, self._stuck)
        if self._stuck:
            return self._break_off(Cause.STUCK, f"its axis {self._stuck} is stuck; replace it")
        if any(self.offset_g):
            values = self._stream.from_counts(self._less_offset(counts))
        return self._deliver(self._stream, values, now_s)

    def _less_offset(self, counts: NDArray[Any]) -> Floats:
        """Takes the offset off in whole counts, which an exam stores exactly."""
        corrected = counts.astype(float)
        corrected[:, ACCEL] -= np.rint(np.divide(self.offset_g, STEPS[ACCEL]))
        return corrected.clip(-(2**15), 2**15 - 1)

    def _bytes_waiting(self) -> int:
        return int.from_bytes(self.chip.read(FIFO_COUNT, 2), "big")
