"""Showing what import understood: each column, the command that says so, and a picture."""

import os
import re
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mmtbox.formats.recording import Samples
from mmtlab.core.outputs import writing_to
from mmtlab.importing.channels import Mapping

PLOTTED_SPANS = 1500


def columns_of(mapping: Mapping) -> Iterator[str]:
    """Gives a line for each column: its number, heading, first values, and what it is taken for."""
    names = [f"{each.name} ({each.unit})" if each.unit else each.name for each in mapping.channels]
    for number, (channel, name) in enumerate(zip(mapping.channels, names, strict=True), 1):
        values = " ".join(f"{value:.8g}" for value in channel.values[:3]) or "no numbers"
        size = f"{len(channel.values)} samples" + (f" at {channel.rate_hz:g} Hz" if channel.rate_hz else "")
        role = mapping.roles.get(channel, "left out")
        yield f"{number:>3}  {name:<{max(map(len, names))}}  {values:<32}  {size}  -> {role}"


def command_of(mapping: Mapping) -> str:
    """Writes the whole command that was given, with the best guesses added."""
    words = ["mmtlab", "import", *(re.sub("^-", "./-", str(path)) for path in mapping.said.files)]
    for name, given in (vars(mapping.said) | mapping.guesses).items():
        flag = "--" + name.removesuffix("_s").replace("_", "-")
        for value in given if isinstance(given, list) else [given]:
            is_default = str(value) in ("None", "False", "-inf", "inf") or (name, value) == ("gain", 1)
            if name not in ("files", "execute", "debug") and not is_default:
                words += (
                    [flag]
                    if value is True
                    else [flag, str(value).removesuffix(".0") if name == "rate" else str(value)]
                )
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


def plot(recording: Samples, path: Path, title: str) -> None:
    """Draws a panel for each muscle, and for each other quantity. A short span is drawn by its extremes."""
    from matplotlib.figure import Figure

    panels = defaultdict(list)
    for name, runs in recording.streams.items():
        rows, stream = [], runs[0].stream
        for run in runs:
            for block in run.pieces(sum(map(len, runs)) // PLOTTED_SPANS + 1):
                rows += [[block.start_s, *extreme(block.values, axis=0)] for extreme in (np.min, np.max)]
            rows.append([np.nan] * len(rows[-1]))
        times_s, *traces = np.transpose(rows)
        for channel, unit, trace in zip(stream.channels, stream.units, traces, strict=True):
            panels[f"{channel if unit == 'mV' else name} ({unit})"].append((times_s, trace, channel))
    figure = Figure((10, 0.8 + 1.5 * len(panels)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False).flat
    for axes, label in zip(column, panels, strict=True):
        for times_s, trace, channel in panels[label]:
            axes.plot(times_s, trace, linewidth=0.8, label=channel)
        axes.set_ylabel(label)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.supxlabel("Time (s)")
    with writing_to(path):
        figure.savefig(path)
