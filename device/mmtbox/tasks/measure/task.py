"""Measuring's row in the table of tasks."""

from collections.abc import Iterator, Sequence

from mmtbox.core.result import Row
from mmtbox.core.settings import MEASURE, SHOULDER_FLEXION, Settings
from mmtbox.signals.posture import Posture
from mmtbox.tasks.measure.dialog import MeasureDialog
from mmtbox.tasks.measure.joints import JOINTS, joint_named
from mmtbox.tasks.measure.results import Trial, brief_of, series_of
from mmtbox.tasks.measure.trials import TrialFinder
from mmtbox.tasks.task import Kind, Setup, Task, declared_columns, streamed


def _finder(setup: Setup) -> TrialFinder:
    joint = joint_named(setup.test or SHOULDER_FLEXION, setup.position)
    posture = Posture(joint, setup.position or joint.positions[0], setup.settings)
    return TrialFinder(posture, setup.stored is None, setup.trace)


def _kinds(settings: Settings, _: object) -> dict[str, Kind]:
    joints = (JOINTS[name] for name in (*settings.exam.tests, *JOINTS) if name in JOINTS)
    return {each.name: Kind(each.title, f"sensor on {each.sensor_on}", each.positions) for each in joints}


def _columns(trials: Sequence[Trial], _: object) -> Iterator[Row]:
    series = series_of(trials)
    for trial in trials:
        own = series[trial.kind].to_json() if trial.kind in series else {}
        yield {
            "trial": trial.number,
            **declared_columns(trial),
            "counts": trial.number in own.get("trials", ()),
            **{f"series_{key}": own.get(key) for key in ("best", "mean", "differs")},
        }


def _closing_lines(trials: Sequence[Trial], _: object) -> Iterator[str]:
    latest = {each.number: each for each in trials}
    for series in series_of(list(latest.values())).values():
        yield f"Result: {series}".replace("°", " deg")


TASK = Task(
    name=MEASURE,
    title="Measure",
    purpose="newtons and degrees",
    noun="trial",
    result=Trial,
    replay=streamed(_finder),
    first_dialog=MeasureDialog,
    columns=_columns,
    default_test=SHOULDER_FLEXION,
    kinds=_kinds,
    brief=brief_of,
    closing_lines=_closing_lines,
    summary=lambda trials, _: {"series": {kind: each.to_json() for kind, each in series_of(trials).items()}},
)
