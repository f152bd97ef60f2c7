"""One item's two classifiers, the GRU and the trees, and their predictions for held-out groups."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from onnx import ModelProto
from sklearn.ensemble import ExtraTreesClassifier

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.tasks.fma.model import STEPS, summary_of
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.onnx_file import from_sklearn
from mmtlab.learning.stats import Indices, Labels
from mmtlab.tasks.fma.examples import Example, streams_of

GRU, TREES = "gru", "trees"
POOLED_STEPS = {"default": 10, "paper": 1}  # the signals are smooth, and a short sequence is learnt better
TREE_COUNT = 100
MIN_ACTIONS = 4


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
        self.labels = np.searchsorted(self.scores, [example.score for example in self.examples])
        self.sequences = np.array(
            [np.hstack([each.sequences[stream] for stream in self.streams]) for each in self.examples],
            np.float32,
        )

    def training_rows(self, train: Indices, fill_missing: bool, seed: int) -> tuple[Floats, Labels]:
        """Balanced by drawing the rarer scores again. Both that and filling in use training rows alone."""
        sequences, labels = self.sequences[train], self.labels[train]
        if fill_missing:
            tested = set(self.groups) - set(self.groups[train])
            known = {self.scores[label]: label for label in labels}
            extra = [
                known[each.score]
                for each in self.unrecorded
                if each.score in known and each.group not in tested
            ]
            means = [sequences[labels == label].mean(axis=0) for label in extra]
            sequences, labels = np.array([*sequences, *means]), np.array([*labels, *extra])
        rng, members = (
            np.random.default_rng(seed),
            [np.flatnonzero(labels == label) for label in np.unique(labels)],
        )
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


@dataclass(frozen=True, eq=False)
class Final:
    """The model on all rows, with what it must be fed and what its original answers."""

    graph: ModelProto
    inputs: Floats
    probabilities: Floats


def _fit(kind: str, sequences: Floats, labels: Labels, classes: int, recipe: ItemRecipe) -> Any:
    if kind == TREES:
        return ExtraTreesClassifier(TREE_COUNT, random_state=recipe.seed).fit(summary_of(sequences), labels)
    from mmtlab.learning.recurrent import fit_recurrent

    return fit_recurrent(GRU, sequences, labels, classes, recipe.seed, POOLED_STEPS[recipe.method])


def _held_out(table: ItemTable, kind: str, train: Indices, test: Indices, recipe: ItemRecipe) -> Labels:
    model = _fit(
        kind, *table.training_rows(train, recipe.fill_missing, recipe.seed), len(table.scores), recipe
    )
    unseen = table.sequences[test]
    return np.asarray(
        model.predict(summary_of(unseen)) if kind == TREES else model.probabilities(unseen).argmax(axis=1)
    )


def _final(table: ItemTable, recipe: ItemRecipe) -> Final:
    rows = table.training_rows(np.arange(len(table.labels)), recipe.fill_missing, recipe.seed)
    model = _fit(recipe.deployed, *rows, len(table.scores), recipe)
    if recipe.deployed == GRU:
        return Final(model.gru_to_onnx(STEPS), table.sequences, model.probabilities(table.sequences))
    inputs = summary_of(table.sequences)
    return Final(from_sklearn(model, inputs.shape[1]), inputs, model.predict_proba(inputs))


def train_items(tables: list[ItemTable], recipe: ItemRecipe) -> list[tuple[Final, dict[str, Labels]]]:
    """For each table its model, and each kind's held-out score for every row."""
    splits = [held_out.by_group(table.groups, recipe.seed) for table in tables]
    jobs: list[Any] = []
    for table, own in zip(tables, splits, strict=True):
        jobs.append(partial(_final, table, recipe))
        jobs += [partial(_held_out, table, kind, *fold, recipe) for kind in recipe.kinds for fold in own]
    done = iter(on_all_cores(jobs, "Training"))
    results = []
    for table, own in zip(tables, splits, strict=True):
        final, order = next(done), np.concatenate([test for _, test in own]).argsort()
        held_out = {kind: np.concatenate([next(done) for _ in own])[order] for kind in recipe.kinds}
        results.append((final, {kind: np.take(table.scores, labels) for kind, labels in held_out.items()}))
    return results
