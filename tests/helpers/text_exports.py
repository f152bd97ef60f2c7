"""Known samples, and ways to save them as other programs do."""

import csv
import io
import shlex
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from helpers.recordings import lifts

RNG = np.random.default_rng(0)
MV = (RNG.normal(size=(600, 2)) * np.repeat([0.01, 0.3], 300)[:, None]).round(5)
A, B = MV.T
N = np.arange(len(MV))
T = N / 1000
MOTION = lifts((90, 1)).streams["imu"][0].values[150:750].astype(float).round(4)
G, DPS, S = MOTION[:, :3], MOTION[:, 3:], N / 100
MS2, RAD, MAG = G * 9.80665, np.radians(DPS), RNG.normal(0.4, 0.01, G.shape)


def german(cell):
    with suppress(ValueError):
        float(cell)
        return cell.replace(".", ",")
    return cell


RESAVES = {
    "excel": lambda f: f.to_csv(index=False, header=False, lineterminator="\r\n").encode("utf-8-sig"),
    "german excel": lambda f: f.map(german).to_csv(index=False, header=False, sep=";").encode("cp1252"),
    "unicode text": lambda f: f.to_csv(index=False, header=False, sep="\t").encode("utf-16"),
    "pandas": lambda f: f.to_csv().encode(),
    "pandas, quoted": lambda f: f.to_csv(index=False, quoting=csv.QUOTE_ALL).encode(),
    "workbook": lambda f: (f.to_excel(b := io.BytesIO(), index=False, header=False), b.getvalue())[1],
}


def text(header, *columns, sep=","):
    frame = pd.concat(
        [
            pd.DataFrame(
                each, index=N if np.isscalar(each) else None, columns=[0] if np.isscalar(each) else None
            )
            for each in columns
        ],
        axis=1,
    )
    return (
        header + "\n" * bool(header) + frame.to_csv(index=False, header=False, sep=sep, float_format="%.14g")
    )


def named(pattern, sep=","):
    return sep.join(pattern.replace("?", axis) for axis in "XYZ")


def clock(times_s, form="%H:%M:%S.%f", start=datetime(2026, 1, 5, 10)):
    return [(start + timedelta(seconds=time_s)).strftime(form) for time_s in times_s]


def printed_command(out):
    """The arguments of the command that import offers to run. None if it offers none."""
    return shlex.split(out.splitlines()[-2])[1:] if "To import it so" in out else None


def only(recording, stream, rate_hz):
    assert list(recording.streams) == [stream]
    (block,) = recording.streams[stream]
    assert block.stream.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    return block.values
