"""report.html for a strength model."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmtbox.core.streams import Floats
from mmtlab.learning.optimisers import Search
from mmtlab.learning.stats import Z_95
from mmtlab.pages.charts import ACCENT, GREY, Chart, chart, confusion, convergence
from mmtlab.pages.rendering import render
from mmtlab.tasks.strength.figures import whole_steps
from mmtlab.tasks.strength.recipe import ALGORITHMS
from mmtlab.tasks.strength.validation import HeldOut, error_by_tree_count

FEATURES_SHOWN, PEOPLE_NAMED = 12, 25


def report(metrics: Mapping[str, Any], held: HeldOut, search: Search | None, forests: HeldOut) -> str:
    label, steps = held.table.label_name, whole_steps(held)
    charts = [_predicted_against_actual(held), _bland_altman(held)]
    for name, title in (("shown", "as the box would show it"), ("raw", "of the rounded score")):
        if name in steps:
            span = np.arange(min(map(np.min, steps.values())), max(map(np.max, steps.values())) + 1)
            charts.append(
                confusion(f"Confusion, {title}", steps["actual"], steps[name], span.tolist(), label)
            )
    charts += [_people(metrics["each_person"]), _importance(metrics["importance"])]
    charts += [
        _learning_curve(metrics["learning_curve"], metrics["people"]),
        _trees(error_by_tree_count(forests)),
    ]
    if search:
        charts.append(convergence(search.history))
    return render("strength.html", m=metrics, notes=held.table.all_notes, charts=charts, titles=ALGORITHMS)


def _dots(axes: Axes, x: Floats, y: Floats) -> None:
    axes.scatter(x, y, s=12, alpha=max(0.15, min(0.7, 80 / len(x))), linewidths=0, rasterized=len(x) > 2000)


def _predicted_against_actual(held: HeldOut) -> Chart:
    label = held.table.label_name
    caption = "A dot for each repetition of a held-out person. A perfect model would lie on the line."
    with chart("Predicted against actual", caption, f"Actual {label}", "Score") as (axes, result):
        axes.axline((held.actual[0],) * 2, slope=1, color=GREY, linewidth=1)
        _dots(axes, held.actual, held.predicted)
    return result


def _bland_altman(held: HeldOut) -> Chart:
    off = held.predicted - held.actual
    low, bias, high = off.mean() + Z_95 * off.std(ddof=1) * np.array([-1, 0, 1])
    caption = f"Bias {bias:+.2f}; 95% limits of agreement {low:+.2f} to {high:+.2f}."
    with chart("Bland-Altman", caption, "Mean of score and actual", "Score minus actual") as (axes, result):
        _dots(axes, held.actual + off / 2, off)
        for level in (low, bias, high):
            axes.axhline(level, color=ACCENT, linewidth=1, linestyle="-" if level == bias else "--")
    return result


def _people(people: Mapping[str, Mapping[str, float]]) -> Chart:
    names = sorted(people, key=lambda name: -people[name]["rmse"])[:PEOPLE_NAMED]
    which = "Worst first" if len(names) == len(people) else f"The worst {len(names)} of {len(people)}"
    caption = f"{which}. A bias as large as the error means that all of a person's scores are shifted."
    with chart("Errors for each person", caption, "Person", "Error") as (axes, result):
        axes.bar(range(len(names)), [people[name]["rmse"] for name in names], label="RMSE")
        axes.plot([people[name]["mbe"] for name in names], "o", color=ACCENT, markersize=3, label="Bias")
        shortened = [re.sub(r"^([0-9a-f]{4})[0-9a-f]{8}-", r"\1-", name)[-12:] for name in names]
        axes.set_xticks(range(len(names)), shortened, rotation=90)
        axes.legend()
    return result


def _importance(rises: Mapping[str, float]) -> Chart:
    names = list(rises)[:FEATURES_SHOWN][::-1]
    caption = "On held-out people. Features that say the same thing share the credit."
    with chart("Feature importance", caption, "Rise in RMSE when shuffled", "") as (axes, result):
        axes.barh(range(len(names)), [rises[name] for name in names], tick_label=[n[:28] for n in names])
        axes.locator_params(axis="x", nbins=4)
    return result


def _learning_curve(curve: Mapping[str, Any], people: int) -> Chart:
    caption = "Measured by training on fewer people. The dashed line is a forecast, and a rough one."
    title = "Learning curve: how many more patients?"
    with chart(title, caption, "People trained on", "RMSE") as (axes, result):
        axes.plot(curve["people"], curve["rmse"], "o-")
        if curve["slope"] is not None:
            counts = np.linspace(curve["people"][0], people + max(curve["more_people"] or 0, people))
            axes.plot(counts, np.sqrt(curve["floor_mse"] + curve["slope"] / counts), "--", color=ACCENT)
        axes.axvline(people, color=GREY, linewidth=1, label="People now")
        axes.set_ylim(bottom=0)
        axes.legend()
    return result


def _trees(rmse: list[float]) -> Chart:
    caption = "For a random forest on the same held-out people, whichever model was trained."
    with chart("Error against tree count", caption, "Trees", "RMSE") as (axes, result):
        axes.plot(np.arange(1, len(rmse) + 1), rmse)
    return result
