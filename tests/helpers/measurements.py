"""Exams written as measurements, so that the rules can be tested with no signals."""

import copy
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from helpers.recordings import MUSCLES
from mmtbox import Repetition, Settings
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import TESTS, Roles
from mmtbox.core.streams import Mark
from mmtbox.signals.force import Force
from mmtbox.signals.joint_angle import Path
from mmtbox.signals.quality import ChannelQuality, RestLevel
from mmtbox.tasks.strength.certainty import ScoredPush
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import (
    EmgEvidence,
    MeasuredMovement,
    MeasuredTries,
    Measurements,
    StartPose,
)
from mmtbox.tasks.strength.model import starter
from mmtbox.tasks.strength.results import MeasuredRepetition
from mmtbox.tasks.strength.review import review
from mmtbox.tasks.strength.rules.interpretation import interpret

LIFT_MV, REST_MV, FRAMES = 0.1, 0.005, 40


@dataclass(frozen=True)
class Move:
    """Efforts are in free lifts. Those of the phases are `effort`, unless they are given."""

    top_deg: float = 90
    effort: float = 1.0
    from_deg: float = 0
    aside_deg: float = 0
    heading_deg: float = 0
    turned_deg: float | None = None
    rising: float | None = None
    at_top: float | None = None
    lowering: float | None = None
    antagonist: float = 0
    added: float = 0
    rest_mv: tuple = (REST_MV,) * 3
    top_s: float = 1.5
    rising_dps: float = 60
    falling_dps: float = 60
    sink_deg: float = 0
    force: float | Fault | None = None
    lean_deg: float | None = None
    doubt_deg: tuple = (0, 0)
    flags: tuple = ()
    motion_fault: str | None = None
    no_emg: str | None = None
    score_fault: str | None = None
    late_share: float = 1
    other_test: str | None = None
    stopped_below_deg: float = 0
    part: int = 0  # 1 or 2, of a lift that stays up for the push
    epoch: int = 0
    under_way_s: float = 1
    length_s: float = 4  # of the 8 s until the next
    is_level: bool = False  # with gravity eliminated

    def measured(self, number, start_s):
        rising, at_top, lowering = (
            levels_mv(self.effort if each is None else each, self.antagonist)
            for each in (self.rising, self.at_top, self.lowering)
        )
        effort_mv = levels_mv(self.effort, self.antagonist)
        # It holds the top, sinks under the push, and is then lowered at ease.
        below_deg = np.interp(range(FRAMES), (9, 19, 29, 39), (0, self.sink_deg, self.sink_deg, self.top_deg))
        is_pushed = np.arange(FRAMES) < 25
        emg = EmgEvidence(
            roles=Roles(0, (1,), (2,)),
            rest_mv=np.array(self.rest_mv),
            added_mv=np.full(3, LIFT_MV * self.added),
            rising_mv=rising,
            holding_mv=at_top,
            top_mv=at_top,
            lowering_mv=lowering,
            effort_mv=effort_mv,
            envelope_mv=np.where(is_pushed, effort_mv[0], REST_MV),
            late_share=self.late_share,
            other_test=self.other_test,
            score_fault=self.score_fault and Fault(self.score_fault, "middle"),
        )
        features = {
            f"{m}_{base}_rms_mv": mv
            for m, mv in zip(MUSCLES, effort_mv, strict=True)
            for base in ("raised", "peak")
        }
        turned_deg = self.turned_deg or abs(self.top_deg - self.from_deg)
        measured = MeasuredRepetition(
            number=number,
            start_s=start_s,
            end_s=start_s + self.length_s,
            range_deg=turned_deg,
            muscles={muscle: {"rms_mv": float(mv)} for muscle, mv in zip(MUSCLES, effort_mv, strict=True)},
            features=features | {"side_lying": float(self.is_level)},
            flags=self.flags,
            trunk_lean_deg=self.lean_deg,
        )
        return MeasuredMovement(
            measured=measured,
            under_way_s=start_s + self.under_way_s,
            path=self._path(turned_deg),
            epoch=self.epoch,
            doubt_deg=self.doubt_deg,
            rising_dps=self.rising_dps,
            falling_dps=self.falling_dps,
            top_s=self.top_s,
            below_top_deg=below_deg,
            stopped_below_deg=self.stopped_below_deg,
            is_continued=self.part == 1,
            continues=self.part == 2,
            motion_fault=self.motion_fault and Fault(self.motion_fault),
            emg=Fault(code) if (code := self.no_emg or self.motion_fault) else emg,
            force=Force(self.force, is_pushed) if isinstance(self.force, int | float) else self.force,
        )

    def _path(self, turned_deg):
        angles_deg = np.interp(range(21), (0, 10, 20), (self.from_deg, self.top_deg, self.from_deg))
        if self.is_level:
            axis = pose(self.aside_deg)[:, 2]
            poses = Rotation.from_rotvec(np.outer(angles_deg, axis), degrees=True).as_matrix()
            return Path(poses, 10, np.sign(self.top_deg) * axis, turned_deg)
        poses = np.array([pose(each, self.aside_deg, self.heading_deg) for each in angles_deg])
        return Path(poses, 10, -pose(0, 0, self.heading_deg + self.aside_deg)[:, 1], turned_deg)


LIMP, FREE = Move(120, 0), Move()
SHOWN = ("passive", LIMP, "active")
LIFTED = (*SHOWN, FREE, "resisted")


def levels_mv(effort, antagonist=0.0):
    return np.maximum(LIFT_MV * np.array([effort, effort / 2, antagonist]), REST_MV)


def pose(angle_deg, aside_deg=0.0, heading_deg=0.0):
    """The sensor's -z axis points along a limb that hangs at 0°."""
    angles_deg = (heading_deg + aside_deg, -angle_deg, -aside_deg)
    return Rotation.from_euler("ZYZ", angles_deg, degrees=True).as_matrix()


@dataclass(frozen=True)
class Tries:
    """Three tries of 3 s, with as long a rest after each. Levels are in multiples of the rest's."""

    firings: tuple = (1, 1, 1)
    late_s: float = 0
    between: float = 1
    antagonist: float = 1
    count: int = 3
    rest_fault: str | None = None
    other_rest_fault: str | None = None
    hides: str | None = None
    mimics: str | None = None
    fault: str | None = None
    motion_fault: str | None = None
    is_prompted: bool = True

    def measured(self, number, start_s):
        tries_s = tuple((start_s + 6 * index, start_s + 6 * index + 3) for index in range(self.count))
        starts_s = start_s + np.arange(0, 6 * self.count + 4, 0.05)
        ratios = np.tile([float(self.between), 1, 1], (len(starts_s), 1))
        for (try_s, _), firing in zip(tries_s, self.firings, strict=False):
            ratios[(starts_s >= try_s + self.late_s + 1) & (starts_s < try_s + self.late_s + 2.6)] = (
                firing,
                1,
                self.antagonist,
            )
        rest_mv = np.full(3, REST_MV)
        qualities = tuple(
            ChannelQuality(fault=each, hum_hz=None) for each in (self.rest_fault, self.other_rest_fault, None)
        )
        return MeasuredTries(
            measured=MeasuredRepetition(number=number, start_s=start_s, end_s=start_s + 4, range_deg=0),
            channels=MUSCLES,
            rest=RestLevel(rest_mv, rest_mv, rest_mv, qualities),
            emg_fault=self.fault and Fault(self.fault),
            motion_fault=self.motion_fault and Fault(self.motion_fault),
            tries_s=tries_s if self.is_prompted else (),
            starts_s=starts_s if self.is_prompted else starts_s[:0],
            levels_mv=REST_MV * (ratios if self.is_prompted else ratios.max(axis=0, keepdims=True)),
            hides_firing=self.hides and Fault(self.hides),
            mimics_firing=self.mimics and Fault(self.mimics),
        )


def ratio_model(is_proven=True):
    """Its score is the prime mover's effort, in free lifts."""
    model = copy.copy(starter())
    model.predict = lambda rows: np.exp(rows[:, 0])
    model.demo, model._verdict = not is_proven, "good"
    model.margins = {
        ScoredPush(score, outcome, is_felt).kind: 0
        for score, outcome, is_felt in product((3, 4, 5), ("held", "gave_way", "collapsed"), (False, True))
    }
    model._ranges = np.full_like(model._ranges, 100) * (-1, 1)
    return model


def exam(
    *items, test="shoulder-flexion", position="seated", model=None, start=None, along_limb="", **exam_settings
):
    """Items are prompts, measurements, and the therapist's entries as (action, number, value)."""
    measurements, marks, now_s = (
        Measurements(start_poses=[] if start is False else [start or StartPose(pose(0), 0)]),
        [],
        0.0,
    )
    for item in items:
        if isinstance(item, str | tuple):
            marks.append(Mark(now_s, *([item] if isinstance(item, str) else item)))
            now_s += 1
        else:
            measurements.taken.append(item.measured(len(measurements.taken) + 1, now_s))
            now_s += 8
    settings = Settings()
    settings = replace(
        settings,
        exam=replace(settings.exam, **exam_settings),
        imu=replace(settings.imu, along_limb=along_limb),
    )
    row = replace(TESTS[test], prime_mover="anterior", synergists=("middle",), antagonists=("posterior",))
    interpreted = interpret(measurements, marks, Conditions(row, position, settings, model))
    return replace(interpreted, repetitions=review(interpreted.repetitions, []))


def in_short(repetition):
    """Such as ">3" for "at least 3", or the cause of no grade; then any question."""
    grade = repetition.fault.code if repetition.fault else ">" * repetition.at_least + repetition.label
    return f"{grade} {repetition.question}?" if repetition.question else grade


def push(effort=2.0, **more):
    return Move(effort=effort, **{"rising": 1} | more)


def lift(number, label=None, fault=None, **more):
    more = {"step": "active", "at_least": label in ("3", "4"), "reason": "so"} | more
    return Repetition(
        number=number, start_s=0, end_s=1, range_deg=90, label=label, fault=fault and Fault(fault), **more
    )
