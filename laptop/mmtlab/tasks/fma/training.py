"""From scored actions and staged assessments to checked models, their figures, verdict and report."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Mask
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES
from mmtlab.core.outputs import DEMO_VERDICT, Trained
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.learning.stats import Figures, Labels, classification, errors, for_json
from mmtlab.pages.charts import Chart, confusion, parity
from mmtlab.pages.rendering import render
from mmtlab.tasks.fma.examples import Examples
from mmtlab.tasks.fma.items import BASELINES, TITLES, ItemRecipe, ItemTable, export, train_items
from mmtlab.tasks.fma.stages import DEPLOYED, Staged, train_stage

MIN_GROUPS, GOOD_ACCURACY, GOOD_RECALL = 10, 0.8, 0.6

_Results = dict[ItemTable, Labels]
_HEADLINES = {
    TOO_LITTLE_DATA: TOO_ALIKE,
    NO_SKILL: "Do not use all of these models: some are not clearly better than a simple guess.",
    WEAK: "These models are too often wrong on new people to be relied on.",
    GOOD: "These models hold up on people they have not seen.",
}


def verdict(metrics: Mapping[str, Any]) -> dict[str, Any]:
    codes, details = [], []
    if metrics["accuracy"] is not None:
        model, skills = metrics["model"], metrics["baselines"]
        codes.append(_code(metrics["models"][model], skills["commonest"]))
        rivals = ", ".join(f"{each['baseline']:.0%} from {BASELINES[name]}" for name, each in skills.items())
        details.append(
            f"With each {metrics['held_out']} held out, {metrics['accuracy']:.0%} of {metrics['actions']} "
            f"actions got the given score. Without the sensors: {rivals}."
        )
        idle = [n for n, each in metrics["items"].items() if each[model]["accuracy"] <= each["best_baseline"]]
        if unbeaten := [BASELINES[name] for name, skill in skills.items() if not held_out.is_clear(skill)]:
            codes.append(NO_SKILL)
            details.append(f"There is no clear gain over {', or over '.join(unbeaten)}.")
        elif idle:
            codes.append(NO_SKILL)
            details.append(f"No better than one of those: item {', '.join(idle)}. Leave those files out.")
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
                tables.append(table := ItemTable(item, own, recipe))
            except DataError as error:
                self._failures.append(f"{name} {error}")
                continue
            if table.lacking_a_sensor:
                self.notes.append(f"{name}: {table.lacking_a_sensor} actions lack a sensor, and are left out")
            if len(table.scores) < 3:
                self.notes.append(f"{name}: only scores {table.scores} occur, so no other can be proposed")
        results, baselines = {}, {table: table.baselines() for table in tables}
        for table, (model, predicted) in zip(tables, train_items(tables), strict=True):
            results[table], figures = predicted, classification(table.actual, predicted)
            self._metrics["items"][str(table.item)] = {
                "actions": len(table.actual),
                "streams": table.streams,
                "commonest": baselines[table]["commonest"].mean(),
                "best_baseline": max(right.mean() for right in baselines[table].values()),
                recipe.model: figures,
            }
            name = "model.onnx" if len(examples.by_item) == 1 else f"item-{table.item:02d}.onnx"
            self._files[name] = export(model, table, examples, figures)
        if results:
            self._add_overall(results, list(baselines.values()), examples, recipe)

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
            "fma.html",
            m=metrics,
            charts=self._charts,
            notes=self.notes,
            titles=TITLES | BASELINES,
            questions=QUESTIONS,
        )
        return Trained(self._files, metrics, html)

    def _add_overall(
        self, results: _Results, baselines: list[dict[str, Mask]], examples: Examples, recipe: ItemRecipe
    ) -> None:
        """Adds the figures over all items, from each one's held-out scores."""
        actual = np.concatenate([table.actual for table in results])
        predicted = np.concatenate(list(results.values()))
        groups = np.concatenate([table.groups for table in results])
        self._charts.append(confusion(TITLES[recipe.model], actual, predicted, [0, 1, 2], "score"))
        skills = {}
        for name in BASELINES:
            theirs = np.concatenate([each[name] for each in baselines])
            skills[name] = held_out.over_baseline(actual == predicted, theirs, groups, self._seed)
        if all(len(each.given) < 2 for table in results for each in table.examples):
            del skills["others"]
        self._metrics |= {
            "over_baseline": skills["commonest"],
            "baselines": skills,
            "accuracy": np.mean(actual == predicted),
            "model": recipe.model,
            "method": recipe.method,
            "simulated": examples.simulated,
            "held_out": examples.held_out,
            "people": len(set(groups)),
            "actions": len(actual),
            "models": {recipe.model: classification(actual, predicted) | {"total": self._total(results)}},
        }

    def _total(self, results: _Results) -> Figures | None:
        """Charts the trained items' total, where each was scored once, and gives its errors."""
        found: dict[tuple[str, str], list[tuple[int, int, int]]] = defaultdict(list)
        for table, scores in results.items():
            for example, score in zip(table.examples, scores, strict=True):
                found[example.group, example.assessment].append((table.item, example.score, score))
        items = [table.item for table in results]
        totals = [np.sum(rows, axis=0)[1:] for rows in found.values() if [row[0] for row in rows] == items]
        if len(items) < 2 or len(totals) < 3:
            return None
        given, predicted = np.transpose(totals).astype(float)
        self._charts.append(parity(given, predicted, f"total of {len(items)} items", "assessment"))
        counts = {"items": len(items), "assessments": len(totals), "incomplete": len(found) - len(totals)}
        return errors(given, predicted) | counts
