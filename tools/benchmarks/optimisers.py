#!/usr/bin/env python3
"""The four tuners on six test functions, as published and with the optimum moved off centre."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from mmtbox.core.streams import Floats
from mmtlab.core.progress import on_all_cores
from mmtlab.learning.optimisers import Optimiser, tuners

MEMBERS, ITERATIONS = 50, 100
SHIFT_SHARE = 0.15  # of the span, at most

_KOWALIK_A = np.array([0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246])
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
_SHEKEL_A = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7], [2, 9, 2, 9], [5, 5, 3, 3]])
_SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3])


def schwefel_2_22(x: Floats) -> float:
    return float(np.abs(x).sum() + np.abs(x).prod())


def step(x: Floats) -> float:
    return float(np.square(np.floor(x + 0.5)).sum())


def unrounded_step(x: Floats) -> float:
    return float(np.square(x + 0.5).sum())


def ackley(x: Floats) -> float:
    return float(
        20 + np.e - 20 * np.exp(-0.2 * np.sqrt(x @ x / len(x))) - np.exp(np.cos(2 * np.pi * x).mean())
    )


def penalized(x: Floats) -> float:
    y = 1 + (x + 1) / 4
    waves = 10 * np.sin(np.pi * y) ** 2
    core = waves[0] + (y[:-1] - 1) ** 2 @ (1 + waves[1:]) + (y[-1] - 1) ** 2
    return float(np.pi / len(x) * core + 100 * (np.maximum(np.abs(x) - 10, 0) ** 4).sum())


def kowalik(x: Floats) -> float:
    b = _KOWALIK_B
    return float(np.square(_KOWALIK_A - x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3] + 1e-12)).sum())


def shekel(x: Floats) -> float:
    return float(-(1 / (np.square(x - _SHEKEL_A).sum(axis=1) + _SHEKEL_C)).sum())


# The function, its bounds, where its optimum lies, and the published value there.
FUNCTIONS: dict[str, tuple[Callable[[Floats], float], tuple[float, float], list[float], float]] = {
    "Schwefel 2.22": (schwefel_2_22, (-10, 10), [0] * 30, 0),
    "Step": (step, (-100, 100), [0] * 30, 0),
    "Step, unrounded": (unrounded_step, (-100, 100), [-0.5] * 30, 0),
    "Ackley": (ackley, (-32, 32), [0] * 30, 0),
    "Penalized": (penalized, (-50, 50), [-1] * 30, 0),
    "Kowalik": (kowalik, (-5, 5), [0.192833, 0.190836, 0.123117, 0.135766], 0.000307),
    "Shekel": (shekel, (0, 10), [4.00057, 4.00069, 3.99949, 3.99961], -10.403),
}


def median_cost(name: str, shifted: bool, optimiser: Optimiser, runs: int) -> float:
    function, (low, high), best, _ = FUNCTIONS[name]
    shift = shifted * SHIFT_SHARE * (high - low) * np.random.default_rng(0).uniform(-1, 1, len(best))
    bounds = np.tile(np.array([low, high], float), (len(best), 1))
    return float(
        np.median([optimiser.minimise(lambda x: function(x - shift), bounds, s).cost for s in range(runs)])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=FUNCTIONS)
    arguments = parser.parse_args()
    runs, optimisers = arguments.runs, tuners(MEMBERS, ITERATIONS)
    for name, (function, _, best, lowest) in FUNCTIONS.items():
        if not np.isclose(function(np.array(best, float)), lowest, rtol=2e-3, atol=1e-9):
            raise SystemExit(f"{name} does not have its published optimum")
    cases = [(name, shifted) for name in arguments.functions for shifted in (False, True)]
    jobs = [
        partial(median_cost, *case, optimiser, runs) for case in cases for optimiser in optimisers.values()
    ]
    costs = np.reshape(on_all_cores(jobs, "Searching"), (len(cases), -1))
    print("| Function | Optimum |", " | ".join(optimisers), "|\n" + "|---" * (2 + len(optimisers)) + "|")
    for (name, shifted), row in zip(cases, costs, strict=True):
        cells = " | ".join(f"{cost:.3g}" for cost in row)
        print(f"| {name}{', shifted' if shifted else ''} | {FUNCTIONS[name][3]:g} | {cells} |")


if __name__ == "__main__":
    main()
