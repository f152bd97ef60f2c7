"""Proposing an item's score from its action, or a stage from the scores. Live use and replay run this."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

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
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES

# Each action is resampled to this many steps. Source: Zhou 2025.
STEPS = 300
# Signals get a moving average of this length, the paper's ten samples at 50 Hz. Source: Zhou 2025.
SMOOTHING_S = 0.2
# The bend sensors' mains notch has this quality factor. Source: convention.
NOTCH_QUALITY = 5.0

_IMU_SIGNALS = {
    "paper": ("roll_deg", "pitch_deg", "yaw_deg"),
    "default": ("turn_deg", "tilt_deg", "speed_dps", "main_deg", "second_deg"),
}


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


def summary_of(sequences: Floats) -> Floats:
    """Each signal's spread and range. Time is the second axis from the end."""
    return np.concatenate([sequences.std(axis=-2), np.ptp(sequences, axis=-2)], axis=-1)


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


SEQUENCE, SUMMARY, SCORES = "sequence", "summary", "scores"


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
            self._input in (SEQUENCE, SUMMARY)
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
        inputs = summary_of(sequence) if self._input == SUMMARY else sequence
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
        if own and BEND not in own and not (action.fault(own) if model else fault):
            turn_deg = _imu_signals(*action.samples(own[0]), "default")[:, 0]
            item = replace(item, range_deg=round(float(turn_deg.max()), 1))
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
