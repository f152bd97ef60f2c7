"""The table of sensors. The box, self-test, status, recordings and exports all read it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from mmtbox.core import streams
from mmtbox.core.settings import STREAMS_OF_TASK, EmgSettings, Settings
from mmtbox.core.streams import BEND, EMG, FINGERS, FORCE, FOREARM_IMU, IMU, TRUNK_IMU
from mmtbox.drivers import checks
from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.mpu6050 import Mpu6050
from mmtbox.drivers.nau7802 import Nau7802
from mmtbox.drivers.sensor import Sensor
from mmtbox.drivers.text_board import TextBoard


@dataclass(frozen=True, kw_only=True)
class SensorKind:
    """Describes one sensor. `name` is its stream's, and its file's in a recording."""

    name: str
    driver: Callable[[Hardware, Settings], Sensor]
    rates_hz: tuple[int, int]  # the lowest and highest in a recording
    channels: tuple[str, ...] = ()  # none if the user names them
    units: tuple[str, ...] = ()  # one for each channel
    is_fitted: Callable[[Settings], bool] = lambda settings: True
    switch: str = ""  # the setting that says it is fitted
    judge: Callable[[checks.Capture, Settings], str] = checks.judge_rate
    label_prefix: str = ""  # tells its channels from another sensor's in one file

    @property
    def title(self) -> str:
        return streams.TITLE_OF_SENSOR[self.name]

    def check(self, captured: checks.Capture, part: str, settings: Settings) -> Iterator[checks.Check]:
        """Judges what the sensor gave in the self-test."""
        yield checks.attempt(part, partial(self.judge, captured, settings))
        if self.name == EMG and captured.blocks:
            yield from checks.check_electrodes(captured.blocks, settings)


def fitted(names: Iterable[str], settings: Settings) -> tuple[str, ...]:
    """Keeps the streams that this box has a sensor for."""
    return tuple(name for name in names if name in SENSORS and SENSORS[name].is_fitted(settings))


def sensors_in_use(settings: Settings) -> list[SensorKind]:
    """Lists the sensors that are fitted, and that an offered task records."""
    wanted = {name for task in settings.exam.tasks for name in fitted(STREAMS_OF_TASK[task], settings)}
    return [kind for kind in SENSORS.values() if kind.name in wanted]


def emg_driver(settings: EmgSettings, find_port: Callable[[str], str | None]) -> Sensor:
    board = TextBoard if settings.protocol == "text" else EmgBoard
    return board(settings, find_port)


def _bend_driver(hardware: Hardware, settings: Settings) -> Sensor:
    """Drives the sEMG firmware at its lowest rate. With no amplifier, values are millivolts at the pin."""
    port = settings.bend.port or settings.emg.port
    return EmgBoard(EmgSettings(port=port, muscles=FINGERS, rate_hz=1000, gain=1), hardware.serial_path, BEND)


def _first_imu(hardware: Hardware, settings: Settings) -> Sensor:
    return Mpu6050(hardware.open_i2c(settings.imu.bus), settings.imu.address, IMU, settings.imu.offset_g)


def _second_imu(hardware: Hardware, settings: Settings) -> Sensor:
    imu, name = settings.imu, TRUNK_IMU if settings.imu.trunk else FOREARM_IMU
    return Mpu6050(hardware.open_i2c(imu.bus), imu.address ^ 1, name, imu.second_offset_g)


def pad_driver(hardware: Hardware, settings: Settings) -> Nau7802:
    return Nau7802(hardware.open_i2c(settings.pad.bus), settings.pad.counts_per_n)


_MotionSensor = partial(
    SensorKind,
    rates_hz=(25, 1000),
    channels=streams.IMU_CHANNELS,
    units=streams.IMU_UNITS,
    judge=checks.judge_imu,
)
_KINDS = (
    SensorKind(
        name=EMG,
        driver=lambda hardware, settings: emg_driver(settings.emg, hardware.serial_path),
        rates_hz=(1000, 10_000),
        judge=checks.judge_emg,
    ),
    _MotionSensor(name=IMU, driver=_first_imu),
    _MotionSensor(
        name=FOREARM_IMU,
        driver=_second_imu,
        is_fitted=lambda settings: settings.imu.second,
        switch="[imu] second",
        label_prefix="forearm_",
    ),
    SensorKind(
        name=BEND,
        driver=_bend_driver,
        rates_hz=(25, 10_000),
        channels=FINGERS,
        units=("mV",) * len(FINGERS),
        is_fitted=lambda settings: settings.bend.enabled,
        switch="[bend] enabled",
        judge=checks.judge_bend,
        label_prefix="bend_",
    ),
    _MotionSensor(
        name=TRUNK_IMU,
        driver=_second_imu,
        is_fitted=lambda settings: settings.imu.trunk,
        switch="[imu] trunk",
        label_prefix="trunk_",
    ),
    SensorKind(
        name=FORCE,
        driver=pad_driver,
        rates_hz=(3, 10_000),
        channels=streams.FORCE_CHANNELS,
        units=streams.FORCE_UNITS,
        is_fitted=lambda settings: settings.pad.enabled,
        switch="[pad] enabled",
        judge=checks.judge_pad,
    ),
)
SENSORS = {kind.name: kind for kind in _KINDS}
