"""Seeded searches for the lowest cost inside a box of bounds, all behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from mmtbox.core.streams import Floats

Cost = Callable[[Floats], float]

SETTLED_WITHIN = 1e-3  # of the best cost
MAX_STEP_SHARE = 0.2  # of the span; unclamped, the papers' c = 4.494 diverges


@dataclass(frozen=True, eq=False)
class Search:
    """A search's result. `history` has the lowest cost at the start and after each iteration."""

    best: Floats
    history: tuple[float, ...]

    @property
    def cost(self) -> float:
        return self.history[-1]


@dataclass(frozen=True)
class Optimiser(ABC):
    members: int
    iterations: int

    @abstractmethod
    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        """Finds the lowest cost. `bounds` has a row of lowest and highest for each dimension."""


@dataclass(frozen=True)
class ParticleSwarm(Optimiser):
    """Searches with a swarm. With `patience`, it stops once that many iterations gain next to nothing."""

    pull: float  # both c1 and c2
    inertia: tuple[float, float] = (0.9, 0.4)
    patience: int | None = None
    narrowing: float = 1.0  # the limit on a step falls to this share of `MAX_STEP_SHARE` by the end

    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        rng, (low, high) = np.random.default_rng(seed), bounds.T
        positions = rng.uniform(low, high, (self.members, len(bounds)))
        velocities, max_step = np.zeros_like(positions), MAX_STEP_SHARE * (high - low)
        own_best, own_costs = positions.copy(), np.array([cost(each) for each in positions])
        history = [float(own_costs.min())]
        limits = self.narrowing ** np.linspace(0, 1, self.iterations)
        for inertia, limit in zip(np.linspace(*self.inertia, self.iterations), limits, strict=True):
            to_own, to_swarm = self.pull * rng.random((2, *positions.shape))
            swarm_best = own_best[own_costs.argmin()]
            pulls = to_own * (own_best - positions) + to_swarm * (swarm_best - positions)
            velocities = (inertia * velocities + pulls).clip(-limit * max_step, limit * max_step)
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


@dataclass(frozen=True)
class SparrowSearch(Optimiser):
    """Sparrow search (Xue and Shen 2020). Its finders shrink toward zero, which favours an optimum there."""

    safety: float = 0.7
    finder_share: float = 0.4
    sentry_share: float = 0.2

    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        rng, (low, high) = np.random.default_rng(seed), bounds.T
        places = rng.uniform(low, high, (self.members, len(bounds)))
        costs = np.array([cost(each) for each in places])
        history, finders = [float(costs.min())], round(self.finder_share * self.members)

        def try_move(sparrow: int, to: Floats) -> None:
            to = to.clip(low, high)
            if (new_cost := cost(to)) < costs[sparrow]:
                places[sparrow], costs[sparrow] = to, new_cost

        for _ in range(self.iterations):
            order = costs.argsort(kind="stable")
            worst, alarm = places[order[-1]].copy(), rng.random() >= self.safety
            for rank, sparrow in enumerate(order[:finders], 1):
                shrink = np.exp(-rank / ((1 - rng.random()) * self.iterations))
                try_move(sparrow, places[sparrow] + rng.normal() if alarm else places[sparrow] * shrink)
            leader = places[costs.argmin()].copy()
            for rank, sparrow in enumerate(order[finders:], finders + 1):
                if rank > self.members / 2:  # the hungriest fly elsewhere
                    try_move(sparrow, rng.normal() * np.exp((worst - places[sparrow]) / rank**2))
                else:
                    signs = rng.choice([-1, 1], len(bounds))
                    try_move(sparrow, leader + np.abs(places[sparrow] - leader) @ signs / len(bounds))
            for sparrow in rng.permutation(self.members)[: round(self.sentry_share * self.members)]:
                best, own = places[costs.argmin()], places[sparrow]
                if costs[sparrow] > costs.min():
                    try_move(sparrow, best + rng.normal(size=len(bounds)) * np.abs(own - best))
                else:
                    spread = np.abs(own - places[costs.argmax()]) / (costs.max() - costs[sparrow] + 1e-12)
                    try_move(sparrow, own + rng.uniform(-1, 1) * spread)
            history.append(float(costs.min()))
        return Search(places[costs.argmin()], tuple(history))


@dataclass(frozen=True)
class GeneticSearch(Optimiser):
    """A real-coded genetic search: tournaments of two, blended children, one gene mutated, the best kept."""

    crossover: float = 0.9
    mutation: float = 0.2

    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        rng, (low, high) = np.random.default_rng(seed), bounds.T
        genes = rng.uniform(low, high, (self.members, len(bounds)))
        costs = np.array([cost(each) for each in genes])
        history = [float(costs.min())]
        for _ in range(self.iterations):
            one, other = rng.integers(self.members, size=(2, 2, self.members - 1))
            mothers, fathers = genes[np.where(costs[one] < costs[other], one, other)]
            crossed = rng.random((len(mothers), 1)) < self.crossover
            children = mothers + crossed * rng.uniform(-0.5, 1.5, mothers.shape) * (fathers - mothers)
            mutants = np.flatnonzero(rng.random(len(children)) < self.mutation)
            gene = rng.integers(len(bounds), size=len(mutants))
            children[mutants, gene] = rng.uniform(low[gene], high[gene])
            genes = np.vstack([genes[costs.argmin()], children.clip(low, high)])
            costs = np.array([costs.min(), *(cost(each) for each in genes[1:])])
            history.append(float(costs.min()))
        return Search(genes[costs.argmin()], tuple(history))


class Annealing(Optimiser):
    """SciPy's annealing, with no local search, and as many tries as a population of this size would have."""

    def minimise(self, cost: Cost, bounds: Floats, seed: int) -> Search:
        tried: list[float] = []

        def noted(point: Floats) -> float:
            tried.append(cost(point))
            return tried[-1]

        budget = self.members * (self.iterations + 1)
        found = scipy.optimize.dual_annealing(
            noted, bounds, maxiter=budget, maxfun=budget, no_local_search=True, seed=seed
        )
        lowest = np.minimum.accumulate(tried)[self.members - 1 : budget - 1 : self.members]
        return Search(found.x, (*lowest.tolist(), float(found.fun)))


def tuners(members: int, iterations: int) -> dict[str, Optimiser]:
    """The four optimisers that Yan 2024 compares, with that paper's settings."""
    return {
        "sparrow": SparrowSearch(members, iterations),
        "ga": GeneticSearch(members, iterations),
        # With these settings a swarm never settles by itself. The narrowing is ours, and not the paper's.
        "pso": ParticleSwarm(members, iterations, pull=2.0, inertia=(0.9, 0.6), narrowing=0.005),
        "annealing": Annealing(members, iterations),
    }
