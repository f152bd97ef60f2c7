"""Timing how long a running box takes until its panel holds the answer to a press, or a result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PIL.Image import Image

from mmtbox.app.box import Box
from mmtbox.core.streams import Mask
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.oled import Display, Oled
from mmtbox.sim.chips import SimulatedPins


def after(owner: Any, name: str, note: Callable[..., None]) -> None:
    real = getattr(owner, name)

    def noted(*arguments: Any) -> Any:
        result = real(*arguments)
        note(result, *arguments)
        return result

    setattr(owner, name, noted)


class Stopwatch:
    """A press is answered by the first picture that differs, once the box has taken the press."""

    def __init__(
        self, box: Box, pins: SimulatedPins, panel: Callable[[], Mask], now_s: Callable[[], float]
    ) -> None:
        self._pins, self._panel, self._now_s = pins, panel, now_s
        self.presses, self._edge_s = 0, 0.0
        self.answers_s: list[float] = []
        self.results_s: list[float] = []
        self._latest: Image | None = None
        self._awaited: list[tuple[float, list[Image], list[float]]] = []
        after(box._inputs, "wait", self._taken)
        after(Display, "show", self._drawn)
        after(Oled, "_send_changes", self._sent)

    def time_result(self, since_s: float) -> None:
        """Call it when the box has just drawn one."""
        assert self._latest
        self._awaited.append((since_s, [self._latest], self.results_s))

    def _taken(self, inputs: list[object]) -> None:
        for press in (each for each in inputs if isinstance(each, Press)):
            _, down_s, up_s = self._pins.presses[-1]
            self.presses, self._edge_s = self.presses + 1, up_s if press is Press.OK else down_s

    def _drawn(self, _: None, display: Display, image: Image, dim: bool) -> None:
        for _since_s, pictures, _times_s in self._awaited:
            pictures.append(image)
        if self._edge_s and image != self._latest:
            self._awaited.append((self._edge_s, [image], self.answers_s))
            self._edge_s = 0.0
        self._latest = image

    def _sent(self, *_: object) -> None:
        if not self._awaited:
            return
        panel = self._panel()
        while self._awaited and any(np.array_equal(panel, np.array(each)) for each in self._awaited[0][1]):
            since_s, _pictures, times_s = self._awaited.pop(0)
            times_s.append(self._now_s() - since_s)
