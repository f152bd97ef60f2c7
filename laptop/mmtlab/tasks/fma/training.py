"""From scored actions and staged assessments to checked models, their figures, verdict and report."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES
from mmtlab.core.outputs import DEMO_VERDICT, Trained
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.learning.stats import Labels, classification, errors, for_json
from mmtlab.pages.charts import Chart, confusion
from mmtlab.pages.rendering import render
from mmtlab.tasks.fma.examples import Examples
from mmtlab.tasks.fma.items import TITLES, ItemRecipe, ItemTable, export, train_items
from mmtlab.tasks.fma.stages import DEPLOYED, Staged, train_stage

MIN_GROUPS, GOOD_ACCURACY, GOOD_RECALL = 10, 0.8, 0.6

_HEADLINES = {
    TOO_LITTLE_DATA: TOO_ALIKE,
    NO_SKILL: "Do not use all of these models: some are not clearly better than naming the commonest answer.",
    WEAK: "These models are too often wrong on new people to be relied on.",
    GOOD: "These models hold up on people they have not seen.",
}


def verdict(metrics: Mapping[str, Any]) -> dict[str, Any]:
    codes, details = [], []
    if metrics["accuracy"] is not None:
        figures, skill = metrics["models"][metrics["model"]], metrics["over_baseline"]
        codes.append(_code(figures, skill))
        details.append(
            f"With each {metrics['held_out']} held out, {figures['accuracy']:.0%} of {metrics['actions']} "
            "actions got the given score; always naming an item's commonest score gets "
            f"{skill['baseline']:.0%}."
        )
        items = metrics["items"]
        idle = [n for n, each in items.items() if each[metrics["model"]]["accuracy"] <= each["commonest"]]
        if idle and len(items) > 1:
            codes.append(NO_SKILL)
            details.append(f"No better than that: item {', '.join(idle)}. Leave those files out.")
    for name, stage in metrics["stages"].items():
        figures, skill = stage[DEPLOYED], stage["over_baseline"]
        codes.append(_code(figures, skill))
        details.append(
            f"The {name} stage was right in {figures['accuracy']:.0%} of {stage['assessments']} cases; "
            f"always naming the commonest is right in {skill['baseline']:.0%}."
        )
    code = min(codes, key=held_out.CODES.index)
    headline = _HEADLINES[code]
    if min([metrics["people"], *(stage["people"] for stage in metrics["stages"].values())]) < MIN_GROUPS:
        code, headline = TOO_LITTLE_DATA, f"Too little data: a fair test takes {MIN_GROUPS} people."
    return {"code": code, "headline": DEMO_VERDICT if metrics["simulated"] else headline, "details": details}


def _code(figures: Mapping[str, float], skill: dict[str, Any]) -> str:
    is_good = figures["accuracy"] >= GOOD_ACCURACY and figures["recall"] >= GOOD_RECALL
    return held_out.code_of(skill, is_good)


class Training:
    """Gathers what can be trained. What cannot becomes a note, and the rest goes on."""

    def __init__(self, source: str, seed: int) -> None:
        self._source, self._seed = source, seed
        self.notes: list[str] = []
        self._failures: list[str] = []
        self._files: dict[str, bytes] = {}
        self._charts: list[Chart] = []
        self._metrics: dict[str, Any] = {"seed": seed, "accuracy": None, "items": {}, "stages": {}}

    def add_items(self, examples: Examples, recipe: ItemRecipe) -> None:
        self.notes += examples.notes
        tables = []
        for item, own in sorted(examples.by_item.items()):
            name = f"item {item}" if item else "the item"
            try:
                tables.append(table := ItemTable(item, own))
            except DataError as error:
                self._failures.append(f"{name} {error}")
                continue
            if table.lacking_a_sensor:
                self.notes.append(f"{name}: {table.lacking_a_sensor} actions lack a sensor, and are left out")
            if len(table.scores) < 3:
                self.notes.append(f"{name}: only scores {table.scores} occur, so no other can be proposed")
        results = {}
        for table, (model, by_kind) in zip(tables, train_items(tables, recipe), strict=True):
            results[table] = by_kind
            figures = {kind: classification(table.actual, scores) for kind, scores in by_kind.items()}
            self._metrics["items"][str(table.item)] = {
                "actions": len(table.actual),
                "streams": table.streams,
                "commonest": held_out.is_commonest(table.actual).mean(),
                **figures,
            }
            name = "model.onnx" if len(examples.by_item) == 1 else f"item-{table.item:02d}.onnx"
            self._files[name] = export(model, table, examples, recipe, figures[recipe.deployed])
        if results:
            self._add_overall(results, examples, recipe)

    def add_stages(self, staged: Staged) -> None:
        self.notes += staged.notes
        self._metrics.setdefault("people", len({person for person, _ in staged.rows}))
        self._metrics.setdefault("simulated", staged.simulated)
        for number, name in STAGE_NAMES.items():
            try:
                self._files[f"stage-{name}.onnx"], self._metrics["stages"][name] = train_stage(
                    number, staged, self._seed
                )
            except DataError as error:
                self._failures.append(f"the {name} stage {error}")

    def result(self) -> Trained:
        if not self._files:
            causes = self._failures[:1] + self.notes[:1] or ["has no scored action; record some"]
            raise DataError(f"{self._source}: nothing can be trained: {'. Also: '.join(causes)}")
        self.notes += [f"not trained: {failure}" for failure in self._failures]
        metrics = for_json(
            {"verdict": verdict(self._metrics), **self._metrics, "not_trained": self._failures}
        )
        html = render(
            "fma.html", m=metrics, charts=self._charts, notes=self.notes, titles=TITLES, questions=QUESTIONS
        )
        return Trained(self._files, metrics, html)

    def _add_overall(
        self, results: dict[ItemTable, dict[str, Labels]], examples: Examples, recipe: ItemRecipe
    ) -> None:
        """Adds the figures over all items, from each one's held-out scores by kind of model."""
        actual = np.concatenate([table.actual for table in results])
        predicted = {kind: np.concatenate([each[kind] for each in results.values()]) for kind in recipe.kinds}
        models = {}
        for kind, scores in predicted.items():
            models[kind] = classification(actual, scores) | {"total": _total(results, kind)}
            self._charts.append(confusion(TITLES[kind], actual, scores, [0, 1, 2], "score"))
        right = actual == predicted[recipe.deployed]
        commonest = np.concatenate([held_out.is_commonest(table.labels) for table in results])
        groups = np.concatenate([table.groups for table in results])
        self._metrics |= {
            "over_baseline": held_out.over_baseline(right, commonest, groups, self._seed),
            "accuracy": models[recipe.deployed]["accuracy"],
            "model": recipe.deployed,
            "method": recipe.method,
            "simulated": examples.simulated,
            "held_out": examples.held_out,
            "people": len(set(groups)),
            "actions": len(actual),
            "models": models,
        }


def _total(results: dict[ItemTable, dict[str, Labels]], kind: str) -> dict[str, float] | None:
    """Gives the errors of the trained items' total, where each was scored once. None is ever filled in."""
    found: dict[tuple[str, str], list[tuple[int, int, int]]] = defaultdict(list)
    for table, by_kind in results.items():
        for example, score in zip(table.examples, by_kind[kind], strict=True):
            found[example.group, example.assessment].append((table.item, example.score, score))
    items = [table.item for table in results]
    totals = [np.sum(rows, axis=0)[1:] for rows in found.values() if [row[0] for row in rows] == items]
    if len(items) < 2 or len(totals) < 3:
        return None
    counts = {"items": len(items), "assessments": len(totals), "incomplete": len(found) - len(totals)}
    return errors(*np.transpose(totals).astype(float)) | counts
