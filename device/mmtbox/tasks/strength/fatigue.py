"""Fatigue over an exam, as the fall in each muscle's median frequency."""

from collections.abc import Iterable

import numpy as np
import scipy

from mmtbox.tasks.strength.results import Repetition

# A line is fitted from this many scored repetitions on. Source: convention.
MIN_LINE_REPETITIONS = 3
# It can be reliable only from this many repetitions of one step. Source: convention.
MIN_TREND_REPETITIONS = 8
# Together, those must last this long. Source: convention.
MIN_TREND_WORK_S = 20.0
# Half the slope's 95% interval may be this share of the first frequency in a minute. Source: convention.
MAX_TREND_DOUBT = 0.15


def fatigue_trend(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]] | None:
    """For each muscle, the line through its median frequency against time. Fatigue makes it fall.

    It is `reliable` only from enough lifts of one step, since effort shifts that frequency too.
    """
    scored = [r for r in repetitions if r.score is not None and not r.discarded]
    if len(scored) < MIN_LINE_REPETITIONS:
        return None
    alike = max(([r for r in scored if r.step == each.step] for each in scored), key=len)
    work_s = sum(r.end_s - r.start_s for r in alike)
    is_enough = len(alike) >= MIN_TREND_REPETITIONS and work_s >= MIN_TREND_WORK_S
    usable = alike if is_enough else scored
    minutes = np.array([(r.start_s + r.end_s) / 120 for r in usable])
    trend = {}
    for muscle in usable[0].muscles:
        frequencies_hz = [r.muscles[muscle]["median_frequency_hz"] for r in usable]
        (slope, initial_hz), covariance = np.polyfit(minutes - minutes[0], frequencies_hz, 1, cov=True)
        doubt = scipy.special.stdtrit(len(usable) - 2, 0.975) * np.sqrt(covariance[0, 0])
        trend[muscle] = {
            "initial_hz": round(float(initial_hz), 2),
            "slope_hz_per_min": round(float(slope), 2),
            "slope_percent_per_min": round(float(100 * slope / initial_hz), 2),
            "doubt_hz_per_min": round(float(doubt), 2),
            "reliable": bool(is_enough and doubt <= MAX_TREND_DOUBT * initial_hz),
        }
    return trend


def fatigue_to_show(repetitions: Iterable[Repetition]) -> dict[str, dict[str, float]]:
    """Only where it can be told from noise."""
    return {muscle: line for muscle, line in (fatigue_trend(repetitions) or {}).items() if line["reliable"]}
