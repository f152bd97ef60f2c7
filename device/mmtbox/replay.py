"""Grading again from files, with the code that grades at the bedside."""

from mmtbox.grading.grader import Grader
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition
from mmtbox.grading.strength_model import StrengthModel
from mmtbox.loading import load_model, require
from mmtbox.settings import SEATED, Settings
from mmtbox.signals.motion import Trace
from mmtbox.store.exam import Exam
from mmtbox.store.recording import Recording


def grade(
    source: Recording | Exam,
    *,
    model: Model | None = None,
    position: str | None = None,
    settings: Settings | None = None,
    trace: Trace | None = None,
) -> list[Repetition]:
    """Grades from the raw samples. An exam brings its own model, position and settings, unless given others.

    `trace` receives arrays with a row for each IMU sample: time_s, angle_deg, qw, qx, qy, qz.
    """
    if isinstance(source, Recording):
        grader = Grader(
            settings or Settings(),
            position or SEATED,
            require(model or load_model(), StrengthModel),
            source.streams,
            trace,
        )
        return grader.run(source.events())
    grader = Grader(
        settings or source.settings,
        position or source.position,
        require(model or source.load_model(), StrengthModel),
        trace=trace,
    )
    if source.finished:
        return grader.run(source.events())
    # The power went mid-exam: what was still open then was never an attempt, or a grade.
    return [repetition for event in source.events() for repetition in grader.push(event)]
