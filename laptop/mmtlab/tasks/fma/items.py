"""One item's two classifiers, the GRU and the trees, and their predictions for held-out groups."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.model import SEQUENCE, STEPS, SUMMARY, signal_names, summary_of
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.onnx_file import from_sklearn, sealed
from mmtlab.learning.stats import Figures, Indices, Labels, for_json
from mmtlab.tasks.fma.examples import Example, Examples, streams_of

GRU, TREES = "gru", "trees"
TITLES = {GRU: "Bidirectional GRU", TREES: "Extra trees"}
POOLED_STEPS = {"default": 10, "paper": 1}  # the signals are smooth, and a short sequence is learnt better
TREE_COUNT = 100
MIN_ACTIONS = 4
TOLERANCE, TEST_VECTORS = 1e-4, 2  # a sequence is long, and every exam keeps its models


class ItemTable:
    """The actions that have every sensor that most of them have. Raises `DataError` if they cannot teach."""

    def __init__(self, item: int, examples: list[Example]) -> None:
        self.item = item
        recorded = [example for example in examples if example.sequences]
        counts = Counter(stream for example in recorded for stream in example.sequences)
        self.streams = tuple(stream for stream in streams_of(item) if counts[stream] > len(recorded) / 2)
        self.examples = [
            each for each in recorded if self.streams and each.sequences.keys() >= set(self.streams)
        ]
        self.unrecorded = [example for example in examples if example not in self.examples]
        self.lacking_a_sensor = len(recorded) - len(self.examples)
        self.scores = sorted({example.score for example in self.examples})
        self.groups = np.array([example.group for example in self.examples])
        if len(self.examples) < MIN_ACTIONS:
            raise DataError(f"has {len(self.examples)} usable actions; attach its sensor, and record more")
        if len(self.scores) < 2:
            raise DataError(f"has one class only (score {self.scores[0]}); add patients who score otherwise")
        if len(set(self.groups)) < 2:
            raise DataError("has one person or group only, so none can be held out; add more")
        self.actual = np.array([example.score for example in self.examples])
        self.labels = np.searchsorted(self.scores, self.actual)
        self.sequences = np.array(
            [np.hstack([each.sequences[stream] for stream in self.streams]) for each in self.examples],
            np.float32,
        )

    def training_rows(self, train: Indices, fill_missing: bool, seed: int) -> tuple[Floats, Labels]:
        """Gives these rows, balanced by drawing rarer scores again. Neither that nor filling sees others."""
        sequences, labels = self.sequences[train], self.labels[train]
        if fill_missing:
            tested = set(self.groups) - set(self.groups[train])
            known = {self.scores[label]: label for label in labels}
            extra = [known[e.score] for e in self.unrecorded if e.score in known and e.group not in tested]
            means = [sequences[labels == label].mean(axis=0) for label in extra]
            sequences, labels = np.array([*sequences, *means]), np.array([*labels, *extra])
        rng = np.random.default_rng(seed)
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        most = max(map(len, members))
        rows = np.concatenate([[*own, *rng.choice(own, most - len(own))] for own in members])
        return sequences[rows], labels[rows]


@dataclass(frozen=True)
class ItemRecipe:
    kinds: tuple[str, ...]
    deployed: str
    method: str
    fill_missing: bool
    seed: int


def _fit(table: ItemTable, kind: str, train: Indices, recipe: ItemRecipe) -> Any:
    sequences, labels = table.training_rows(train, recipe.fill_missing, recipe.seed)
    if kind == TREES:
        return ExtraTreesClassifier(TREE_COUNT, random_state=recipe.seed).fit(summary_of(sequences), labels)
    from mmtlab.learning.recurrent import fit_recurrent

    return fit_recurrent(GRU, sequences, labels, len(table.scores), recipe.seed, POOLED_STEPS[recipe.method])


def _predict(table: ItemTable, kind: str, train: Indices, test: Indices, recipe: ItemRecipe) -> Labels:
    model, unseen = _fit(table, kind, train, recipe), table.sequences[test]
    best = model.predict(summary_of(unseen)) if kind == TREES else model.probabilities(unseen).argmax(axis=1)
    return np.asarray(np.take(table.scores, best))


def train_items(tables: list[ItemTable], recipe: ItemRecipe) -> Iterator[tuple[Any, dict[str, Labels]]]:
    """Gives for each table its model on all rows, and each kind's held-out score for every row."""
    splits = [held_out.by_group(table.groups, recipe.seed) for table in tables]
    jobs: list[Any] = []
    for table, folds in zip(tables, splits, strict=True):
        jobs.append(partial(_fit, table, recipe.deployed, np.arange(len(table.labels)), recipe))
        jobs += [partial(_predict, table, kind, *fold, recipe) for kind in recipe.kinds for fold in folds]
    done = iter(on_all_cores(jobs, "Training"))
    for folds in splits:
        model = next(done)
        yield model, {k: held_out.in_row_order(folds, [next(done) for _ in folds]) for k in recipe.kinds}


def export(model: Any, table: ItemTable, examples: Examples, recipe: ItemRecipe, figures: Figures) -> bytes:
    """Gives an item's model as an ONNX file."""
    if recipe.deployed == GRU:
        inputs = table.sequences
        graph, expected = model.gru_to_onnx(STEPS), model.probabilities(inputs)
    else:
        inputs = summary_of(table.sequences)
        graph, expected = from_sklearn(model, inputs.shape[1]), model.predict_proba(inputs)
    metadata = {
        "task": FMA,
        "algorithm": TITLES[recipe.deployed],
        "not_for_box": None if table.item else "it was trained for no particular item, as --item would name",
        "item": table.item,
        "input": SEQUENCE if recipe.deployed == GRU else SUMMARY,
        "method": recipe.method,
        "mains_hz": examples.mains_hz,
        "streams": table.streams,
        "signals": signal_names(table.streams, recipe.method),
        "scores": table.scores,
        "training": {"simulated": examples.simulated, "people": len(set(table.groups)), "seed": recipe.seed},
        "validation": figures,
    }
    return sealed(graph, for_json(metadata), inputs, expected, TOLERANCE, TEST_VECTORS)
