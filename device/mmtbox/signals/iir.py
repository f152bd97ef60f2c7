"""Recursive filters that keep their state between blocks.

Importing scipy.signal costs 40 MiB and most of the start-up time, and its argument checks take longer than
filtering a block does. So the two designs are written out here, and SciPy's compiled loop is loaded alone.
"""

import importlib.machinery
import importlib.util
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mmtbox.core.streams import Floats

Loop = Callable[[Floats, Floats, Floats], None]  # sections, signals and states; the last two change in place


def public_loop(sections: Floats, signals: Floats, states: Floats) -> None:
    from scipy.signal import sosfilt

    signals[:], after = sosfilt(sections, signals, zi=states.swapaxes(0, 1))
    states[:] = after.swapaxes(0, 1)


def _fastest_loop() -> Loop:
    """The compiled one is not public, so it has to prove itself; any SciPy will do without it."""
    with suppress(Exception):
        folder = str(Path(scipy.__file__).with_name("signal"))
        spec = importlib.machinery.PathFinder.find_spec("scipy.signal._sosfilt", [folder])
        assert spec and spec.loader
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        loop: Loop = module._sosfilt
        impulse, state = np.array([[1.0, 0, 0]]), np.zeros((1, 1, 2))
        loop(np.array([[1.0, 0, 0, 1, -0.5, 0]]), impulse, state)
        if impulse.tolist() == [[1, 0.5, 0.25]] and state.tolist() == [[[0.125, 0]]]:
            return loop
    return public_loop


loop = _fastest_loop()


def _phasor(angle_rad: Any) -> Any:
    return np.cos(angle_rad) + 1j * np.sin(angle_rad)  # wine has no complex exp


@lru_cache(maxsize=32)
def butterworth(order: int, edges_hz: float | tuple[float, float], rate_hz: float) -> Floats:
    """Second-order sections: a low-pass for one edge, and a band-pass for two. Shared: change none."""
    warped = np.tan(np.pi * np.atleast_1d(edges_hz) / rate_hz)
    prototype = -_phasor(np.pi * np.arange(1 - order, order, 2) / (2 * order))
    if len(warped) == 1:
        poles, zeros, centre = warped * prototype, [1.0, 2, 1], 1.0
    else:
        half = prototype * np.ptp(warped) / 2
        spread = np.sqrt(half**2 - warped.prod())
        poles, zeros = np.concatenate([half + spread, half - spread]), [1.0, 0, -1]
        centre = _phasor(2 * np.arctan(np.sqrt(warped.prod())))
    poles = (1 + poles) / (1 - poles)
    sections = [[*zeros, 1, -2 * pole.real, abs(pole) ** 2] for pole in poles if pole.imag > 1e-12]
    if real := [pole.real for pole in poles if abs(pole.imag) <= 1e-12]:
        sections.append([*zeros, *np.poly(real)] if len(real) == 2 else [1, 1, 0, 1, -real[0], 0])
    designed, powers = np.array(sections, float), np.array([1, centre, centre * centre])
    designed[:, :3] *= np.abs((designed[:, 3:] @ powers) / (designed[:, :3] @ powers))[:, np.newaxis]
    return designed


def notch(centre_hz: float, quality: float, rate_hz: float) -> Floats:
    angle = 2 * np.pi * centre_hz / rate_hz
    gain = 1 / (1 + np.tan(angle / quality / 2))
    middle = -2 * gain * np.cos(angle)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


class IirFilter:
    """Takes and gives a row for each sample."""

    def __init__(self, sections: Floats, settled: bool = False) -> None:
        """With `settled`, it starts as if its first sample had always been there, and so does not ring."""
        self._sections, self._settled = np.ascontiguousarray(sections, float), settled
        self._states: Floats | None = None

    def restart(self) -> None:
        self._states = None

    def __call__(self, rows: Floats) -> Floats:
        signals = np.array(rows.T, float, order="C")
        if self._states is None:
            earlier = signals[:, 0] if self._settled else np.zeros(len(signals))
            self._states = np.multiply.outer(earlier, self._states_at_one())
        loop(self._sections, signals, self._states)
        return signals.T

    def _states_at_one(self) -> Floats:
        b, a = self._sections[:, :3], self._sections[:, 3:]
        outputs = np.cumprod(b.sum(axis=1) / a.sum(axis=1))
        inputs = np.concatenate([[1], outputs[:-1]])
        return np.column_stack([outputs - b[:, 0] * inputs, b[:, 2] * inputs - a[:, 2] * outputs])
