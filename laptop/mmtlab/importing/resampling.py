"""Bringing a channel to another clock, and a stream down to a rate that recordings allow."""

import math
from bisect import bisect
from dataclasses import replace

import numpy as np
import scipy

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.lazy import Lazy, Spool, side_by_side
from mmtbox.formats.runs import LazyRun, typical_step
from mmtlab.importing.channel import Channel

MARGIN = 16  # samples on either side of a piece, beyond which neither the spline nor the filter feels any
EVEN_RATIO = 1.05  # Samples are evenly spaced if the longest step is at most this many times the shortest.


def resampled(channel: Channel, own_s: Lazy, times_s: Lazy, longest_steps: float) -> Lazy:
    """The channel's values at those times, and NaN across a step of more than so many usual ones.

    A spline follows evenly spaced samples best. Between uneven ones it swings far beyond them, so there the
    curve is one that never leaves their range.
    """
    known = Spool(2)
    for _, piece in side_by_side([own_s, channel.values]).pieces():
        known.append(piece[np.isfinite(piece).all(axis=1)])
    rows, known_s, result = known.rows(), known.column(0), Spool(1)
    if len(rows) < 2 or any((np.diff(piece) <= 0).any() for _, piece in known_s.pieces(overlap=1)):
        raise DataError(
            f"{channel.path}: the times of {channel} repeat or go back; sort them, or save more decimals"
        )
    longest_s = longest_steps * typical_step(known_s.sample())
    for _, wanted_s in times_s.pieces():
        ends_s = (reduce.reduce(wanted_s) for reduce in (np.fmin, np.fmax))
        first, stop = (bisect(range(len(rows)), end_s, key=known_s.at) for end_s in ends_s)
        near_s, near = rows[max(0, first - MARGIN) : stop + MARGIN].T
        steps_s = np.diff(near_s)
        is_even = steps_s.max(initial=0) <= EVEN_RATIO * steps_s.min(initial=np.inf)
        curve = scipy.interpolate.CubicSpline if is_even else scipy.interpolate.PchipInterpolator
        values = curve(near_s, near, extrapolate=False)(wanted_s)
        after = np.searchsorted(near_s, wanted_s).clip(1, len(near_s) - 1)
        result.append(np.where(near_s[after] - near_s[after - 1] > longest_s, np.nan, values)[:, None])
    return result.column(0)


def thinned(runs: tuple[LazyRun, ...], step: int) -> tuple[LazyRun, ...]:
    """Low-passed, and every so many samples kept. A gap stays one."""
    stream = replace(runs[0].stream, rate_hz=runs[0].stream.rate_hz / step)
    result = []
    for index, run in enumerate(runs):
        skipped = 2 * step if index else 0
        if len(run) > skipped:
            values = _decimated(run.values.part(skipped, len(run)), step)
            start_s = run.start_s + skipped * run.period_s
            result.append(LazyRun(stream, start_s, run.period_s * step, values, min(run.lost, 1)))
    return tuple(result)


def _decimated(values: Lazy, step: int) -> Lazy:
    def read(first: int, stop: int) -> Floats:
        before = min(first, MARGIN)
        piece = values[(first - before) * step : (stop + MARGIN) * step]
        return np.asarray(scipy.signal.resample_poly(piece, 1, step, padtype="edge"))[
            before : before + stop - first
        ]

    return Lazy(math.ceil(len(values) / step), read)
