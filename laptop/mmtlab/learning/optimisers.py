"""Seeded searches for the lowest cost inside a box of bounds, all behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mmtbox.signals.streams import Floats

Cost = Callable[[Floats], float]

SETTLED_WITHIN = 1e-3  # of the best cost
MAX_STEP_SHARE = 0.2  # of the span; unclamped, the papers' c = 4.494 diverges


@dataclass(frozen=True, eq=False)
class Search:
    """`history` has the lowest cost at the start and after each iteration."""

    best: Floats
    history: tuple[float, ...]

    @property
    def cost(self) -> float:
        return self.history[-1]


class Optimiser(Protocol):
    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        """`bounds` has a row of lowest and highest for each dimension."""


@dataclass(frozen=True)
class ParticleSwarm:
    """With `patience`, it stops once that many iterations have gained next to nothing."""

    members: int = 10
    iterations: int = 100
    pull: float = 1.7  # both c1 and c2
    inertia: tuple[float, float] = (0.9, 0.4)
    patience: int | None = None

    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        rng, (low, high) = np.random.default_rng(seed), bounds.T
        positions = rng.uniform(low, high, (self.members, len(bounds)))
        velocities, max_step = np.zeros_like(positions), MAX_STEP_SHARE * (high - low)
        own_best, own_costs = positions.copy(), np.array([cost(each) for each in positions])
        history = [float(own_costs.min())]
        for inertia in np.linspace(*self.inertia, self.iterations):
            to_own, to_swarm = self.pull * rng.random((2, *positions.shape))
            velocities *= inertia
            velocities += to_own * (own_best - positions) + to_swarm * (
                own_best[own_costs.argmin()] - positions
            )
            velocities = velocities.clip(-max_step, max_step)
            positions = (positions + velocities).clip(low, high)
            costs = np.array([cost(each) for each in positions])
            better = costs < own_costs
            own_best[better], own_costs[better] = positions[better], costs[better]
            history.append(float(own_costs.min()))
            if self._settled(history):
                break
        return Search(own_best[own_costs.argmin()], tuple(history))

    def _settled(self, history: list[float]) -> bool:
        if self.patience is None or len(history) <= self.patience:
            return False
        return history[-1 - self.patience] - history[-1] <= SETTLED_WITHIN * abs(history[-1])
