"""report.html for a strength model."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import Run
from mmtbox.signals.filters import EmgFilter
from mmtlab.learning.optimisers import Search
from mmtlab.learning.stats import Z_95, rmse
from mmtlab.pages.charts import ACCENT, GREY, Chart, chart, confusion, convergence, dots, legend_above, parity
from mmtlab.pages.rendering import render
from mmtlab.tasks.strength.figures import whole_steps
from mmtlab.tasks.strength.recipe import ALGORITHMS
from mmtlab.tasks.strength.validation import HeldOut, error_by_tree_count

FEATURES_SHOWN, PEOPLE_NAMED = 12, 25
EMG_SHOWN_S = 0.25


def report(metrics: Mapping[str, Any], held: HeldOut, search: Search | None, forests: HeldOut) -> str:
    label, steps = held.table.label_name, whole_steps(held)
    charts = [parity(held.actual, held.predicted, label, "repetition")]
    charts += [_fit_of_one_fold(held), _bland_altman(held)]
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
    if held.table.example_emg:
        charts.append(_raw_and_filtered(*held.table.example_emg))
    return render("strength.html", m=metrics, notes=held.table.all_notes, charts=charts, titles=ALGORITHMS)


def _fit_of_one_fold(held: HeldOut) -> Chart:
    (model, train, test), table = held.fits[0], held.table
    predicted = model.predict(table.rows)
    caption = "One fold's model; the line is the actual value. A far closer fit in training is overfitting."
    with chart("Fit in training and held out", caption, "Repetitions", table.label_name) as (axes, result):
        for name, rows, first in (("Training", train, 0), ("Held out", test, len(train))):
            rows, places = rows[table.labels[rows].argsort(kind="stable")], first + np.arange(len(rows))
            label = f"{name}: RMSE {rmse(table.labels[rows], predicted[rows]):.2f}"
            axes.plot(places, table.labels[rows], color=GREY, linewidth=1, drawstyle="steps-mid")
            axes.plot(places, predicted[rows], ".", markersize=3, label=label, rasterized=len(rows) > 2000)
        legend_above(axes)
    return result


def _raw_and_filtered(runs: Sequence[Run], signal: SignalSettings) -> Chart:
    run = max(runs, key=len)
    raw_mv, count = run.values[:], round(EMG_SHOWN_S / run.period_s)
    filtered_mv = EmgFilter(run.stream.rate_hz, signal)(raw_mv)
    muscle = filtered_mv.std(axis=0).argmax()
    first = uniform_filter1d(np.abs(filtered_mv[:, muscle]), count).argmax() - count // 2
    raw_mv, filtered_mv = (each[max(0, first) :, muscle][:count] for each in (raw_mv, filtered_mv))
    caption = (
        f"The strongest moment of one exam ({run.stream.channels[muscle]}), less its offset. "
        f"The filter is {signal.filter}. It works as samples arrive, so it shifts the waves a little."
    )
    with chart("Raw and filtered sEMG", caption, "Milliseconds", "mV") as (axes, result):
        times_ms = 1000 * run.period_s * np.arange(len(raw_mv))
        axes.plot(times_ms, raw_mv - raw_mv.mean(), color=GREY, linewidth=0.6, label="Raw")
        axes.plot(times_ms, filtered_mv, linewidth=0.9, label="Filtered")
        legend_above(axes)
    return result


def _bland_altman(held: HeldOut) -> Chart:
    off = held.predicted - held.actual
    low, bias, high = off.mean() + Z_95 * off.std(ddof=1) * np.array([-1, 0, 1])
    caption = f"Bias {bias:+.2f}; 95% limits of agreement {low:+.2f} to {high:+.2f}."
    with chart("Bland-Altman", caption, "Mean of score and actual", "Score minus actual") as (axes, result):
        dots(axes, held.actual + off / 2, off)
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


def _trees(errors: list[float]) -> Chart:
    caption = "For a random forest on the same held-out people, whichever model was trained."
    with chart("Error against tree count", caption, "Trees", "RMSE") as (axes, result):
        axes.plot(np.arange(1, len(errors) + 1), errors)
    return result
