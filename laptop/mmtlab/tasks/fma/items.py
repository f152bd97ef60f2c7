"""One item's classifier and baselines, and their predictions for held-out groups."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mmtbox.core.errors import DataError
from mmtbox.core.settings import STREAMS_OF_TASK
from mmtbox.core.streams import Floats, Mask
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.model import KINEMATICS, SEQUENCE, STEPS, input_of, signal_names
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.onnx_file import sealed
from mmtlab.learning.stats import Figures, Indices, Labels, for_json
from mmtlab.tasks.fma.examples import Example, Examples
from mmtlab.tasks.fma.kernels import KernelClassifier

KERNELS, GRU = "kernels", "gru"
TITLES = {KERNELS: "Kinematics and random kernels", GRU: "Bidirectional GRU"}
INPUTS = {KERNELS: KINEMATICS, GRU: SEQUENCE}
BASELINES = {"commonest": "the commonest score", "duration": "duration alone", "others": "the other items"}
POOLED_STEPS = {"default": 10, "paper": 1}  # the signals are smooth, and a short sequence is learnt better
MIN_ACTIONS = 4
TOLERANCE, TEST_VECTORS = 1e-4, 2  # a sequence is long, and every exam keeps its models


@dataclass(frozen=True)
class ItemRecipe:
    model: str
    method: str
    fill_missing: bool
    seed: int


class ItemTable:
    """The actions that have every sensor that most of them have. Raises `DataError` if they cannot teach."""

    def __init__(self, item: int, examples: list[Example], recipe: ItemRecipe) -> None:
        self.item, self.recipe = item, recipe
        recorded = [example for example in examples if example.sequences]
        counts = Counter(stream for example in recorded for stream in example.sequences)
        # In one order for all items, so that those with the same sensors can learn from each other.
        self.streams = tuple(stream for stream in STREAMS_OF_TASK[FMA] if counts[stream] > len(recorded) / 2)
        self.signals = signal_names(self.streams, recipe.method)
        usable = [each for each in recorded if self.streams and each.sequences.keys() >= set(self.streams)]
        self.examples = [replace(each, sequences={}) for each in usable]  # Each job gets a copy of this.
        self.unrecorded = [(each.score, each.group) for each in examples if each not in usable]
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
        inputs = []
        for each in usable:
            sequence = np.hstack([each.sequences[stream] for stream in self.streams])
            inputs.append(input_of(INPUTS[recipe.model], sequence, each.duration_s, self.signals))
        self.inputs = np.array(inputs, np.float32)

    def training_rows(self, tested: set[str]) -> tuple[Floats, Labels]:
        """Gives inputs and scores of all groups but those tested, balanced by drawing rarer scores again."""
        train = ~np.isin(self.groups, list(tested))
        inputs, scores = self.inputs[train], self.actual[train]
        if self.recipe.fill_missing:
            extra = [score for score, group in self.unrecorded if score in scores and group not in tested]
            means = [inputs[scores == score].mean(axis=0) for score in extra]
            inputs, scores = np.array([*inputs, *means]), np.array([*scores, *extra])
        rng = np.random.default_rng(self.recipe.seed)
        members = [np.flatnonzero(scores == score) for score in np.unique(scores)]
        most = max(map(len, members), default=0)
        rows = [row for own in members for row in (*own, *rng.choice(own, most - len(own)))]
        return inputs[rows], scores[rows]

    def baselines(self) -> dict[str, Mask]:
        """Marks the actions that each baseline gets right. With no clue, one names the commonest score."""
        others = sorted({number for each in self.examples for number in each.given} - {self.item})
        clues = {
            "duration": np.log([[each.duration_s] for each in self.examples]),
            "others": np.array([[each.given.get(n, np.nan) for n in others] for each in self.examples]),
        }
        right = {name: held_out.is_commonest(self.actual) for name in BASELINES}
        rival = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler(), LogisticRegression())
        for train, test in held_out.by_group(self.groups, self.recipe.seed):
            for name, rows in clues.items():
                if rows.size and np.ptp(self.actual[train]):
                    rival.fit(rows[train], self.actual[train])
                    right[name][test] = rival.predict(rows[test]) == self.actual[test]
        return right


def _fit(tables: list[ItemTable], tested: set[str]) -> Any:
    """Fits the first table's model. The others lend their actions, if they have the same scores."""
    recipe, rows = tables[0].recipe, [table.training_rows(tested) for table in tables]
    known = sorted(set(rows[0][1]))
    inputs, scores = zip(*(each for each in rows if set(each[1]) == set(known)), strict=True)
    labels = [np.searchsorted(known, each) for each in scores]
    if recipe.model == KERNELS:
        return KernelClassifier(inputs, labels)
    from mmtlab.learning.recurrent import fit_recurrent

    return fit_recurrent(GRU, inputs[0], labels[0], len(known), recipe.seed, POOLED_STEPS[recipe.method])


def _predict(tables: list[ItemTable], train: Indices, test: Indices) -> Labels:
    own, known = tables[0], np.unique(tables[0].actual[train])
    if len(known) == 1:
        return known.repeat(len(test))
    probabilities = _fit(tables, set(own.groups[test])).probabilities(own.inputs[test])
    return np.asarray(known[probabilities.argmax(axis=1)])


def train_items(tables: list[ItemTable]) -> Iterator[tuple[Any, Labels]]:
    """Gives for each table its model on all rows, and the held-out score for every row."""
    splits = [held_out.by_group(table.groups, table.recipe.seed) for table in tables]
    jobs: list[Any] = []
    for table, folds in zip(tables, splits, strict=True):
        lenders = (each for each in tables if each.streams == table.streams and each.recipe.model == KERNELS)
        like = list(dict.fromkeys([table, *lenders]))
        jobs += [partial(_fit, like, set()), *(partial(_predict, like, *fold) for fold in folds)]
    done = iter(on_all_cores(jobs, "Training"))
    for folds in splits:
        yield next(done), held_out.in_row_order(folds, [next(done) for _ in folds])


def export(model: Any, table: ItemTable, examples: Examples, figures: Figures) -> bytes:
    """Gives an item's model as an ONNX file."""
    recipe, inputs = table.recipe, table.inputs
    graph = model.gru_to_onnx(STEPS) if recipe.model == GRU else model.to_onnx()
    metadata = {
        "task": FMA,
        "algorithm": TITLES[recipe.model],
        "not_for_box": None if table.item else "it was trained for no particular item, as --item would name",
        "item": table.item,
        "input": INPUTS[recipe.model],
        "method": recipe.method,
        "mains_hz": examples.mains_hz,
        "streams": table.streams,
        "signals": table.signals,
        "scores": table.scores,
        "training": {"simulated": examples.simulated, "people": len(set(table.groups)), "seed": recipe.seed},
        "validation": figures,
    }
    return sealed(graph, for_json(metadata), inputs, model.probabilities(inputs), TOLERANCE, TEST_VECTORS)
