"""The choices that, with the data, decide a model."""

from dataclasses import dataclass

ALGORITHMS = {
    "pso-svr": "PSO-SVR",
    "svr": "SVR",
    "forest": "Random forest",
    "bpnn": "BPNN",
    "pso-bpnn": "PSO-BPNN",
    "ordinal": "Ordinal",
}
RANDOM_SPLITS = ("5-fold", "70/30")


@dataclass(frozen=True)
class Recipe:
    algorithm: str = "pso-svr"
    seed: int = 0
    random_split: str = RANDOM_SPLITS[0]
    full_search: bool = False
