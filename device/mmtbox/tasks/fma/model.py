"""A model that proposes one item's score from its action, or a stage from the items' scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmtbox.core.errors import ModelError
from mmtbox.core.model import Model, OnnxFile
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Floats
from mmtbox.drivers.table import SENSORS, fitted
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.actions import Action
from mmtbox.tasks.fma.preprocessing import METHODS, sequence_of, signal_names, summary_of
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES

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
        return (
            f"{FMA}-stage-{STAGE_NAMES[self.item]}" if self.item in STAGE_NAMES else f"{FMA}-{self.item:02d}"
        )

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
        return np.ravel(
            self._file.run((summary_of(sequence) if self._input == SUMMARY else sequence)[np.newaxis])
        )

    def from_scores(self, scores: Mapping[int, int]) -> Floats:
        return np.ravel(self._file.run(np.array([[scores[item] for item in self.from_items]], float)))


def models_by_item(by_slot: Mapping[str, Model]) -> dict[int, FmaModel]:
    return {model.item: model for model in by_slot.values() if isinstance(model, FmaModel)}
