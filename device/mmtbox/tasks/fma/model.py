"""Proposing an item's score from its action, or a stage from the scores. Live use and replay run this."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from mmtbox.core.causes import Cause
from mmtbox.core.errors import ModelError
from mmtbox.core.faults import Fault
from mmtbox.core.model import Model, OnnxFile
from mmtbox.core.result import raised_flags
from mmtbox.core.settings import Settings
from mmtbox.core.streams import ACCEL, BEND, FINGERS, Event, Floats
from mmtbox.drivers.sensor_table import SENSORS, fitted
from mmtbox.signals.filters import IirFilter, notch
from mmtbox.signals.orientation import Fusion, roll_pitch_yaw_deg, up_in_sensor_axes
from mmtbox.tasks.fma import FMA, METHODS
from mmtbox.tasks.fma.actions import Action, ActionCutter, unbiased_gyro_dps
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.fma.scale import ARC, QUESTIONS, STAGE_NAMES

# Each action is resampled to this many steps. Source: Zhou 2025.
STEPS = 300
# Signals get a moving average of this length, the paper's ten samples at 50 Hz. Source: Zhou 2025.
SMOOTHING_S = 0.2
# The bend sensors' mains notch has this quality factor. Source: convention.
NOTCH_QUALITY = 5.0
# A movement's course is its angles averaged over this long, and the rest is wobble. Source: convention.
COURSE_S = 0.5
# A bend sensor changes by about this much for each degree. Source: convention.
BEND_MV_PER_DEG = 10.0
# Angles and speeds count by their difference below this, and by their ratio above it. Source: convention.
SMALL_DEG = 10.0

_IMU_SIGNALS = {
    "paper": ("roll_deg", "pitch_deg", "yaw_deg"),
    "default": ("turn_deg", "tilt_deg", "speed_dps", "main_deg", "second_deg"),
}
_UNSIGNED = _IMU_SIGNALS["default"][:3]
SEQUENCE, SUMMARY, KINEMATICS, SCORES = "sequence", "summary", "kinematics", "scores"
KERNELS, KERNEL_WIDTH, KERNEL_STEPS, DILATIONS, SHARPNESS = 128, 9, 60, (1, 2, 4, 7), 10
SHARES = KERNELS * len(DILATIONS)


def signal_names(streams: tuple[str, ...], method: str) -> tuple[str, ...]:
    fingers = tuple(f"{finger}_mv" for finger in FINGERS)
    return tuple(f"{s}.{name}" for s in streams for name in (fingers if s == BEND else _IMU_SIGNALS[method]))


def sequence_of(action: Action, streams: tuple[str, ...], method: str, mains_hz: int = 50) -> Floats:
    """Makes a model's input: `STEPS` rows, smoothed and less their mean, by `signal_names`."""
    columns = []
    for stream in streams:
        values, rate_hz = action.samples(stream)
        if stream != BEND:
            values = _imu_signals(values, rate_hz, method)
        elif rate_hz > 2.2 * mains_hz:
            values = IirFilter(notch(mains_hz, NOTCH_QUALITY, rate_hz), settled=True)(values)
        width = max(1, round(SMOOTHING_S * rate_hz))
        smooth = scipy.ndimage.uniform_filter1d(values, width, axis=0, mode="nearest")
        places = np.linspace(0, len(smooth) - 1, STEPS)
        columns += [np.interp(places, np.arange(len(smooth)), column) for column in smooth.T]
    sequence = np.column_stack(columns)
    return np.asarray(sequence - sequence.mean(axis=0))


def input_of(kind: str, sequence: Floats, duration_s: float, signals: Sequence[str]) -> Floats:
    """Makes what a model reads: the sequence, each signal's spread and range, or kinematics and `_shares`."""
    if kind == SEQUENCE:
        return sequence
    if kind == SUMMARY:
        return np.concatenate([sequence.std(axis=0), np.ptp(sequence, axis=0)])
    rows_deg = sequence.T / np.array([[BEND_MV_PER_DEG if name.endswith("_mv") else 1] for name in signals])
    kinematics = [duration_s, *np.ptp(rows_deg, axis=1) + SMALL_DEG]
    for stream in dict.fromkeys(name.split(".")[0] for name in signals):
        is_angle = [name.startswith(f"{stream}.") and not name.endswith(_UNSIGNED) for name in signals]
        kinematics += _kinematics(rows_deg[is_angle], duration_s / STEPS)
    return np.concatenate([np.log(kinematics), *_shares(np.arcsinh(rows_deg / SMALL_DEG))])


def _kinematics(angles_deg: Floats, step_s: float) -> list[float]:
    """Measures one sensor's movement. Each measure has a floor, which hides a still limb's noise."""
    course_deg = scipy.ndimage.uniform_filter1d(angles_deg, round(COURSE_S / step_s), mode="nearest")
    speed_dps = np.linalg.norm(np.diff(course_deg), axis=0) / step_s
    away_deg = np.linalg.norm(course_deg - course_deg[:, :1], axis=0)
    peak_dps, path_deg = speed_dps.max() + SMALL_DEG, speed_dps.sum() * step_s + SMALL_DEG
    moving_s = path_deg**2 / (np.square(speed_dps).sum() * step_s + SMALL_DEG**2)  # leaves out waiting
    peaks = 1 + np.abs(np.diff(speed_dps)).sum() / (2 * peak_dps)  # A lower peak of speed counts in part.
    near_top_s = np.count_nonzero(away_deg >= 0.8 * away_deg.max()) * step_s + SMOOTHING_S
    wobble_deg = np.std(angles_deg - course_deg) + SMALL_DEG / 100
    return [peak_dps, path_deg, moving_s, peaks, near_top_s, wobble_deg]


def _shares(rows: Floats) -> Iterator[Floats]:
    """Yields the share of the action in which each kernel is positive, as in MiniRocket (Dempster 2021)."""
    rng = np.random.RandomState(0)  # Models rest on these numbers, and NumPy never changes this generator's.
    kernels = rng.normal(size=(len(rows), KERNEL_WIDTH, KERNELS))
    kernels -= kernels.mean(axis=1, keepdims=True)
    kernels /= np.linalg.norm(kernels, axis=(0, 1))
    steps = rows.reshape(len(rows), KERNEL_STEPS, -1).mean(axis=2)
    for dilation in DILATIONS:
        reach = dilation * (KERNEL_WIDTH // 2)
        windows = sliding_window_view(np.pad(steps, [(0, 0), (reach, reach)]), 2 * reach + 1, axis=1)
        responses = np.tensordot(windows[..., ::dilation], kernels, ((0, 2), (0, 1)))
        yield scipy.special.expit(SHARPNESS * (responses + rng.normal(size=KERNELS))).mean(axis=0)


def _imu_signals(values: Floats, rate_hz: float, method: str) -> Floats:
    gyro_dps = unbiased_gyro_dps(values, rate_hz)
    start_g = values[: max(1, round(SMOOTHING_S * rate_hz)), ACCEL].mean(axis=0)
    quaternions = Fusion(start_g)(values[:, ACCEL], gyro_dps, 1 / rate_hz)
    if method == "paper":
        return np.unwrap(roll_pitch_yaw_deg(quaternions), period=360, axis=0)
    # None of these depends on how the sensor is strapped on, and none folds at 90°.
    quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
    up = up_in_sensor_axes(quaternions)
    turned_deg = np.cumsum(gyro_dps, axis=0) / rate_hz
    along_deg = turned_deg @ np.linalg.eigh(turned_deg.T @ turned_deg)[1][:, :0:-1]
    return np.column_stack(
        [
            np.degrees(2 * np.arccos(np.minimum(np.abs(quaternions @ quaternions[0]), 1))),
            np.degrees(np.arccos(np.clip(up @ up[0], -1, 1))),
            np.linalg.norm(gyro_dps, axis=1),
            along_deg * np.where(along_deg.sum(axis=0) < 0, -1, 1),
        ]
    )


class FmaModel(Model):
    task = FMA
    described = ("item", "input", "streams", "scores")

    def __init__(self, file: OnnxFile, metadata: dict[str, Any]) -> None:
        self.item = int(metadata["item"])
        self.scores: tuple[int, ...] = tuple(metadata["scores"])
        self.streams: tuple[str, ...] = tuple(metadata.get("streams", ()))
        self.from_items: tuple[int, ...] = tuple(metadata.get("from_items", ()))
        self._input, self._method = metadata["input"], metadata.get("method")
        known = self._input == SCORES or (
            self._input in (SEQUENCE, SUMMARY, KINEMATICS)
            and self._method in METHODS
            and tuple(metadata["signals"]) == signal_names(self.streams, self._method)
        )
        if not known or not set(self.scores) <= set(QUESTIONS[self.item].scores):
            raise ModelError("needs signals that this box cannot compute; upgrade mmtbox")
        super().__init__(file, metadata)

    @property
    def slot(self) -> str:
        part = f"stage-{STAGE_NAMES[self.item]}" if self.item in STAGE_NAMES else f"{self.item:02d}"
        return f"{FMA}-{part}"

    def misfit(self, settings: Settings, muscles: tuple[str, ...] | None = None) -> str | None:
        if muscles:
            return None  # a recording is judged by its own streams, not by this box's
        present = fitted(self.streams, settings)
        missing = [
            SENSORS[name].switch if name in SENSORS else name for name in self.streams if name not in present
        ]
        return f"needs a sensor that is missing here ({' and '.join(missing)})" if missing else None

    def from_action(self, action: Action) -> Floats:
        """The probability of each of `scores`."""
        sequence = sequence_of(action, self.streams, str(self._method), self.metadata["mains_hz"])
        inputs = input_of(self._input, sequence, action.duration_s, self.metadata["signals"])
        return np.ravel(self._file.run(inputs[np.newaxis]))

    def from_scores(self, scores: Mapping[int, int]) -> Floats:
        return np.ravel(self._file.run(np.array([[scores[item] for item in self.from_items]], float)))


def models_by_item(by_slot: Mapping[str, Model]) -> dict[int, FmaModel]:
    return {model.item: model for model in by_slot.values() if isinstance(model, FmaModel)}


# A score is proposed only if its probability is at least this. Source: convention.
SURE_PROBABILITY = 0.6


class Scorer:
    """Gives an item at the end of each action: with a proposal if it has a model, or with its fault."""

    def __init__(self, by_slot: Mapping[str, Model]) -> None:
        self.models = models_by_item(by_slot)
        self._cutter = ActionCutter()

    def push(self, event: Event) -> list[Item]:
        action = self._cutter.push(event)
        return [self.propose(action)] if action else []

    def finish(self) -> list[Item]:
        """Gives nothing, since an action whose end was never marked is no action."""
        return []

    def propose(self, action: Action) -> Item:
        model, own = self.models.get(action.item), QUESTIONS[action.item].streams[:1]
        fault = action.fault(model.streams if model else own)
        start_s, end_s = round(action.start_s, 3), round(action.end_s, 3)
        item = Item(number=action.item, start_s=start_s, end_s=end_s, fault=fault, recorded=True)
        if (angle := QUESTIONS[action.item].angle) and not (action.fault(own) if model else fault):
            _, tilt_deg, _, main_deg, _ = _imu_signals(*action.samples(own[0]), "default").T
            range_deg = np.ptp(main_deg) if angle == ARC else tilt_deg.max()
            item = replace(item, range_deg=round(float(range_deg), 1))
        if fault or not model:
            return item
        item = _with_proposal(item, model, probabilities := model.from_action(action))
        sure = probabilities.max() >= SURE_PROBABILITY  # also false for NaN
        return item if sure else replace(item, proposed=None, fault=Fault(Cause.UNSURE))

    def stage(self, number: int, scores: Mapping[int, int], time_s: float) -> Item:
        """Proposes a Brunnstrom stage, unless an item that it rests on is missing."""
        item, model = Item(number=number, start_s=time_s, end_s=time_s), self.models.get(number)
        if model and all(each in scores for each in model.from_items):
            return _with_proposal(item, model, model.from_scores(scores))
        return item


def _with_proposal(item: Item, model: FmaModel, probabilities: Floats) -> Item:
    return replace(
        item,
        proposed=model.scores[int(probabilities.argmax())],
        probabilities=dict(zip(map(str, model.scores), probabilities.round(3).tolist(), strict=True)),
        model=model.identity,
        flags=raised_flags(demo=model.demo),
    )
