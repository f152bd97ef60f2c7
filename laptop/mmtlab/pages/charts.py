"""Charts as images inside a page. Matplotlib takes half a second to load, so it waits until one is drawn."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mmtbox.core.dates import Moment
from mmtlab.pages.sketches import is_dated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mmtbox.core.streams import Floats
    from mmtlab.learning.stats import Labels

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
ACCENT, GREY = COLOURS[1], "#777777"
MAX_DATES_SHOWN = 8
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "mmtlab",
    "text.parse_math": False,
}


@dataclass
class Chart:
    title: str
    caption: str
    uri: str = ""


@contextmanager
def chart(
    title: str, caption: str, x_label: str, y_label: str, edges: dict[str, float] | None = None
) -> Iterator[tuple[Axes, Chart]]:
    """Yields axes to draw on, and a chart that gets their image when the block ends.

    `edges` places the axes in the image. Without it they are fitted to the labels, which takes twice as long.
    """
    import matplotlib
    from matplotlib.figure import Figure

    result, svg = Chart(title, caption), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure = Figure((4.6, 3.2), layout=None if edges else "constrained")
        if edges:
            figure.subplots_adjust(**edges)
        axes = figure.subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes, result
        figure.savefig(svg, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator")))
    result.uri = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def legend_above(axes: Axes, line_width: float = 1.5, columns: int = 4) -> None:
    legend = axes.legend(ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1)
    for line in legend.get_lines():
        line.set_linewidth(line_width)
    if not axes.figure.get_layout_engine():
        axes.figure.subplots_adjust(top=0.95 - 0.06 * math.ceil(len(legend.get_texts()) / columns))


def dots(axes: Axes, x: Floats, y: Floats) -> None:
    alpha = max(0.15, min(0.6, 80 / len(x)))
    axes.scatter(x, y, s=12, alpha=alpha, linewidths=0, rasterized=len(x) > 2000)


def parity(actual: Floats, predicted: Floats, name: str, row: str) -> Chart:
    caption = f"A dot for each {row} of a held-out person. A perfect model would lie on the line."
    with chart("Predicted against actual", caption, f"Actual {name}", f"Predicted {name}") as (axes, result):
        axes.axline((actual[0],) * 2, slope=1, color=GREY, linewidth=1)
        dots(axes, actual, predicted)
    return result


def confusion(title: str, actual: Labels, predicted: Labels, classes: Sequence[Any], name: str) -> Chart:
    counts = np.array([[np.sum((actual == a) & (predicted == p)) for p in classes] for a in classes])
    caption = "Counts, each held out of training. The diagonal is agreement."
    with chart(title, caption, f"Predicted {name}", f"Actual {name}") as (axes, result):
        axes.pcolormesh(counts, cmap="Blues", vmin=0)
        places, names = np.arange(len(classes)) + 0.5, [str(each)[:16] for each in classes]
        axes.set_xticks(places, names, rotation=45 if len("".join(names)) > 45 else 0)
        axes.set_yticks(places, names)
        for row, column in np.argwhere(counts):
            ink = "white" if counts[row, column] > 0.6 * counts.max() else "black"
            axes.text(column + 0.5, row + 0.5, counts[row, column], color=ink, ha="center", va="center")
    return result


def convergence(history: Sequence[float], title: str = "Swarm convergence") -> Chart:
    caption = "The search that tuned the final model. Its own error is not an estimate for new people."
    with chart(title, caption, "Iteration", "Lowest RMSE so far") as (axes, result):
        axes.plot(history, drawstyle="steps-post")
        axes.locator_params("x", integer=True)
    return result


class DateAxis:
    """Places exams by date, if all the dates can be trusted and follow their order; or else evenly."""

    def __init__(self, whens: Sequence[Moment], by_date: bool = True) -> None:
        from matplotlib.dates import date2num

        self._whens, self.is_dated = whens, by_date and is_dated(whens)
        self.places: list[float] = list(range(1, len(whens) + 1))
        if self.is_dated:
            self.places = [float(date2num(each.day)) for each in whens]

    @contextmanager
    def chart(self, title: str, caption: str, y_label: str) -> Iterator[tuple[Axes, Chart]]:
        from matplotlib.dates import AutoDateLocator, DateFormatter

        x_label = "" if self.is_dated else "Exams in order"
        edges = {"left": 0.14, "right": 0.97, "top": 0.96, "bottom": 0.19 if self.is_dated else 0.27}
        with chart(title, caption, x_label, y_label, edges) as (axes, result):
            first, last = self.places[0], self.places[-1]
            if self.is_dated:
                margin = max(2.0, 0.04 * (last - first))  # so that no tick falls between days
                locator = AutoDateLocator(minticks=3, maxticks=MAX_DATES_SHOWN)
                axes.xaxis.set_major_locator(locator)
                axes.xaxis.set_major_formatter(DateFormatter("%d\n%b"))
                years = dict.fromkeys(str(each.day.year) for each in (self._whens[0], self._whens[-1]))
                axes.set_xlabel(" to ".join(years))
            else:
                margin, every = 0.5, math.ceil(len(self.places) / MAX_DATES_SHOWN)
                labels = list(map(str, self._whens[::every]))
                axes.set_xticks(self.places[::every], labels, rotation=35, ha="right")
            axes.set_xlim(first - margin, last + margin)
            yield axes, result
