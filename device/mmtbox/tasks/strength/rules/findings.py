"""What each movement was: the step that it answered, how far it went, and whose doing that was."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACTIVE, IMU, PASSIVE, RESISTED, REST, Floats
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.entries import Facts
from mmtbox.tasks.strength.joint_angle import Arc, Plane
from mmtbox.tasks.strength.measurements import EmgEvidence, MeasuredMovement
from mmtbox.tasks.strength.results import UNGRADED_STEPS
from mmtbox.tasks.strength.rules.activity import is_lifting
from mmtbox.tasks.strength.rules.range_of_motion import (
    RangeOfMotion,
    agreed_plane,
    available_range_deg,
    paths_in_one_frame,
)

# A limb that rises faster than this, and is not then held, was thrown up. Source: convention.
THROWN_DPS = 150.0
# A limb that stays at the top for this long was held, and not thrown. Source: convention.
HELD_UP_S = 0.5
# A limb that falls faster than this was dropped. A limp arm let go at shoulder height passes 300 °/s.
# Source: convention.
DROPPED_DPS = 220.0

THROWN, DROPPED = "thrown up", "dropped"


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """One movement in the light of the whole exam. With a `fault`, it gets no grade."""

    movement: MeasuredMovement
    step: str
    arc: Arc
    reached_deg: float  # the top, less any lean of the trunk
    counts: bool  # False if the therapist discarded it
    is_assumed: bool  # whether nobody said which step it was
    lack_of_control: str | None
    is_push: bool = False  # resisted, in an exam that has a free lift to compare with
    fault: Fault | None = None

    @property
    def number(self) -> int:
        return self.movement.plain.number

    @property
    def is_asked_push(self) -> bool:
        return self.is_push and not self.is_assumed

    def is_free_lift(self, joint: RangeOfMotion) -> bool:
        """Whether it is a full, controlled and unaided lift, which pushes can be compared with."""
        is_sound = not (self.fault or self.lack_of_control) and self.reached_deg >= joint.full_deg
        return is_sound and self.counts and self.step != RESISTED


def findings_of(
    movements: Sequence[MeasuredMovement], resting_pose: Floats | None, facts: Facts, conditions: Conditions
) -> tuple[list[Finding], Plane | None, RangeOfMotion]:
    if not movements:
        return [], None, RangeOfMotion(conditions)
    findings, plane = _placed_in_the_plane(movements, resting_pose, facts, conditions)
    passive = [each for each in findings if each.step == PASSIVE and _shows_the_joint(each)]
    handled_mv = _handled_mv(passive, facts)
    checked = [replace(each, fault=_fault(each, handled_mv, conditions)) for each in findings]
    lifted_deg = [each.reached_deg for each in checked if each.counts and not each.fault]
    joint = RangeOfMotion(conditions, available_range_deg([each.reached_deg for each in passive], lifted_deg))
    checked = [_with_range_fault(each, joint) for each in checked]
    free = next((each for each in checked if each.is_free_lift(joint)), None)
    if free and conditions.against_gravity:
        for index, each in enumerate(findings):
            if each.step == RESISTED or (each.is_assumed and each.number > free.number):
                push = replace(each, step=RESISTED, is_push=True)
                checked[index] = _with_range_fault(
                    replace(push, fault=_fault(push, handled_mv, conditions)), joint
                )
    return checked, plane, joint


def _placed_in_the_plane(
    movements: Sequence[MeasuredMovement], resting_pose: Floats | None, facts: Facts, conditions: Conditions
) -> tuple[list[Finding], Plane | None]:
    first = next((each for each in movements if not each.motion_fault), movements[0])
    zero, epoch = (first.path.poses[0], first.epoch) if resting_pose is None else (resting_pose, 0)
    paths = paths_in_one_frame(movements, zero, epoch)
    steps = [_step_of(each, facts) for each in movements]
    usable = [
        (path, step)
        for each, path, step in zip(movements, paths, steps, strict=True)
        if not each.motion_fault and each.plain.number not in facts.discarded
    ]
    passive = [path for path, step in usable if step == PASSIVE]
    plane = agreed_plane(
        passive, [path for path, step in usable if step not in UNGRADED_STEPS], zero, conditions
    )
    findings = []
    for movement, path, step in zip(movements, paths, steps, strict=True):
        arc = (plane or Plane.of(path, zero, conditions.test, conditions.position)).arc_of(path)
        lean_deg = movement.plain.trunk_lean_deg if conditions.starts_hanging and step != PASSIVE else 0
        findings.append(
            Finding(
                movement=movement,
                step=step or ACTIVE,
                arc=arc,
                reached_deg=round(arc.top_deg - min(lean_deg or 0, max(arc.top_deg, 0)), 1),
                counts=movement.plain.number not in facts.discarded,
                is_assumed=not facts.prompts and step in (None, RESISTED),
                lack_of_control=_lack_of_control(movement) if conditions.against_gravity else None,
            )
        )
    return findings, plane


def _step_of(movement: MeasuredMovement, facts: Facts) -> str | None:
    """None if nobody said."""
    if (said := facts.steps.get(movement.plain.number)) or not facts.prompts:
        return said
    step = facts.prompt_at(movement.under_way_s).action
    # A weak limb is slow to answer "Try now", and may still be rising when the box says "Relax".
    return facts.prompt_at(movement.plain.start_s).action if step == REST else step


def _lack_of_control(movement: MeasuredMovement) -> str | None:
    if movement.rising_dps > THROWN_DPS and movement.top_s < HELD_UP_S:
        return THROWN
    return DROPPED if movement.falling_dps > DROPPED_DPS else None


def _shows_the_joint(finding: Finding) -> bool:
    return finding.counts and not finding.movement.motion_fault and finding.arc.is_the_movement


def _handled_mv(passive: Sequence[Finding], facts: Facts) -> list[Floats]:
    """What handling and stretch did to the sEMG in the latest passive step."""
    since_s = facts.prompt_at(passive[-1].movement.under_way_s).start_s if passive else 0.0
    latest = (each.movement.emg for each in passive if each.movement.under_way_s >= since_s)
    return [emg.rising_mv for emg in latest if isinstance(emg, EmgEvidence)]


def _fault(finding: Finding, handled_mv: Sequence[Floats], conditions: Conditions) -> Fault | None:
    """Why this is not the patient's own movement in the test's plane."""
    movement, emg = finding.movement, finding.movement.emg
    if movement.motion_fault:
        return emg if isinstance(emg, Fault) else movement.motion_fault
    if finding.step == PASSIVE and not finding.arc.is_the_movement:
        return Fault("position" if conditions.against_gravity else "not_level")
    if finding.step in UNGRADED_STEPS:
        return Fault(UNGRADED_STEPS[finding.step])
    if isinstance(emg, Fault):
        return emg
    if not finding.arc.is_the_movement:
        return Fault("wrong_movement")
    if emg.fault:
        return emg.fault
    baseline_mv = np.hypot(np.maximum.reduce([emg.rest_mv, *handled_mv]), emg.added_mv)
    # For a push, the therapist may put the limb in the test position.
    is_working = is_lifting(emg.top_mv if finding.is_asked_push else emg.rising_mv, baseline_mv, emg.roles)
    if conditions.starts_hanging and finding.lack_of_control != THROWN:
        is_working = is_working and is_lifting(emg.holding_mv, emg.rest_mv, emg.roles)
    return emg.copied if is_working else Fault("passive")


def _with_range_fault(finding: Finding, joint: RangeOfMotion) -> Finding:
    """With the reason why it cannot be placed on the scale, if there is one."""
    if finding.fault:
        return finding
    if finding.arc.from_deg > joint.range_deg / 2 and not finding.is_asked_push:
        return replace(finding, fault=Fault("starts_high"))
    least, most = (extent(finding, finding.reached_deg + each, joint) for each in finding.movement.doubt_deg)
    if least != most:
        return replace(finding, fault=Fault("borderline", IMU))
    return finding if joint.is_testable else replace(finding, fault=Fault("not_testable"))


def extent(finding: Finding, reached_deg: float, joint: RangeOfMotion) -> tuple[bool, bool]:
    """Whether this angle is the full range for that movement, and whether it is over half."""
    full_deg = joint.pushed_from_deg if finding.is_asked_push else joint.full_deg
    return reached_deg >= full_deg, reached_deg >= joint.range_deg / 2
