"""One movement's verdict, from the step that it answers, its arc and its sEMG."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.settings import Settings
from mmtbox.core.streams import ACTIVE, EMG, IMU, PASSIVE, RESISTED, Floats
from mmtbox.signals.emg_artefacts import disturbance, is_leak
from mmtbox.signals.motion import TOP_SHARE, Movement
from mmtbox.signals.quality import ACTIVE_S
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.activity import excess_mv, is_lifting
from mmtbox.tasks.strength.control import (
    COLLAPSED,
    HELD,
    THROWN,
    UNCLEAR,
    Effort,
    Push,
    lack_of_control,
    outcome_of_push,
    outcome_under_force,
)
from mmtbox.tasks.strength.feeds import Feeds
from mmtbox.tasks.strength.force import Force, force_during, needed_for_5_n
from mmtbox.tasks.strength.hearing import Hearing
from mmtbox.tasks.strength.joint import Joint
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.muscle_tests import MuscleTest, Roles
from mmtbox.tasks.strength.protractor import NOTICEABLY_ASIDE_DEG, Arc
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.scale import Evidence
from mmtbox.tasks.strength.scoring import scored
from mmtbox.tasks.strength.trunk import Trunk

PUSHED_FROM_SHARE = 2 / 3  # of the push's angle: once a full lift has been seen, a push from here counts
TWIST_SHARE = 0.85
RECOVERY_S = 2.5  # a limb that rises sooner after being pushed down is only springing back


@dataclass(frozen=True)
class Asked:
    """The step that a movement answers, and when it began. With no steps marked, the step is None."""

    step: str | None = None
    since_s: float = 0.0


@dataclass(frozen=True, eq=False)
class _Lift:
    """What a later lift is compared with."""

    number: int
    features: dict[str, float]
    strongest_mv: Floats
    effort: Effort
    is_sound: bool  # full, and under control
    is_heavily_cleaned: bool


class Judge:
    """Grades an exam's movements in turn, each against the passive step and the reference lift."""

    def __init__(
        self,
        settings: Settings,
        test: MuscleTest,
        position: str,
        model: StrengthModel | None,
        is_free: Callable[[float], bool],
        other_side_n: float | None,
    ) -> None:
        self._settings, self._test, self._position = settings, test, position
        self._model, self._is_free = model, is_free
        self._needed_for_5_n = needed_for_5_n(test, other_side_n)
        self._against_gravity = position != test.gravity_eliminated
        self.joint = Joint(test, position, settings.exam)
        self._reference: _Lift | None = None
        self._handled_mv: dict[int, Floats] = {}  # what each movement of the latest passive step gave
        self._handled_since_s = -math.inf
        self._collapsed_s = -math.inf

    @property
    def has_reference(self) -> bool:
        """A partial lift stands in as the reference only until a sound one is made."""
        return self._reference is not None and self._reference.is_sound

    def forget(self, number: int) -> None:
        self.joint.forget(number)
        self._handled_mv.pop(number, None)
        if self._reference and self._reference.number == number:
            self._reference = None

    def grade(
        self, number: int, movement: Movement, asked: Asked, feeds: Feeds, until_s: float
    ) -> Repetition:
        step = asked.step or (RESISTED if self.has_reference and self._against_gravity else ACTIVE)
        repetition = self._of_motion(number, movement, step)
        fault, rest, heard = _sensor_fault(movement, feeds), feeds.trusted_rest(), None
        if feeds.muscles and rest and not fault:
            heard = Hearing(movement, feeds.muscles, rest, until_s)
            repetition, fault = heard.added_to(repetition), heard.fault()
        if movement.fault:
            return repetition.withheld_for(fault or Fault(movement.fault))
        if step == PASSIVE:
            return self._passive(repetition, movement, asked, None if fault else heard)
        arc, plane = self.joint.measure(movement, feeds.motion.resting_attitude if feeds.motion else None)
        repetition, arc = self._less_lean(repetition, arc, feeds.trunk)
        if step in UNGRADED_STEPS:
            return repetition.withheld_for(Fault(UNGRADED_STEPS[step]))
        if fault or not heard:
            return repetition.withheld_for(fault or Fault("too_short"))
        if (roles := self._test.roles(heard.muscles)) is None:
            return repetition.withheld_for(Fault("no_prime_mover"))
        is_push = step == RESISTED and self.has_reference and self._against_gravity
        is_asked_push = is_push and asked.step is not None
        fault = self._of_the_arc(arc, movement, is_asked_push) or self._of_the_semg(
            arc, heard, roles, is_asked_push
        )
        if fault:
            return repetition.withheld_for(fault)
        self.joint.learn_from_lift(number, arc, plane)
        if not self.joint.is_testable:
            return repetition.withheld_for(Fault("not_testable"))
        force = force_during(feeds.pad, movement.start_s, movement.end_s, self._settings.pad.capacity_kg)
        return self._ruled(repetition, arc, heard, roles, force, is_push, assumed=asked.step is None)

    def _of_motion(self, number: int, movement: Movement, step: str) -> Repetition:
        """What the motion sensor alone can say."""
        features = feature.rounded(
            feature.motion_features(movement) | {"side_lying": float(not self._against_gravity)}
        )
        features["range_deg"] = round(movement.range_deg, 1)
        return Repetition(
            number=number,
            start_s=round(movement.start_s, 3),
            end_s=round(movement.end_s, 3),
            step=step,
            range_deg=features["range_deg"],
            peak_speed_dps=round(features["peak_speed_dps"], 1),
            smoothness=round(features["smoothness"], 3),
            hold_s=round(features["hold_s"], 2),
            features=features,
        )

    def _less_lean(self, repetition: Repetition, arc: Arc, trunk: Trunk) -> tuple[Repetition, Arc]:
        lean_deg = trunk.lean_deg(*arc.span_above_s(TOP_SHARE))
        if lean_deg and self._position in self._test.hanging:
            arc = replace(arc, lean_deg=min(lean_deg, max(arc.top_deg, 0)))
        flags = raised_flags(
            leans=(lean_deg or 0) >= self._settings.exam.lean_deg,
            no_lean=lean_deg is None and trunk.track.first_s < repetition.end_s,
        )
        flags += repetition.flags
        return replace(repetition, reached_deg=arc.reached_deg, trunk_lean_deg=lean_deg, flags=flags), arc

    def _passive(
        self, repetition: Repetition, movement: Movement, asked: Asked, heard: Hearing | None
    ) -> Repetition:
        arc = self.joint.learn_from_passive(repetition.number, movement, asked.since_s)
        repetition = replace(repetition, reached_deg=arc.reached_deg)
        if not arc.is_the_movement:
            return repetition.withheld_for(Fault("position" if self._against_gravity else "not_level"))
        if asked.since_s > self._handled_since_s:
            self._handled_mv, self._handled_since_s = {}, asked.since_s
        if heard:
            self._handled_mv[repetition.number] = heard.rising(arc).level_mv
        return repetition.withheld_for(Fault(UNGRADED_STEPS[PASSIVE]))

    def _of_the_arc(self, arc: Arc, movement: Movement, is_asked_push: bool) -> Fault | None:
        """Why this is not the test's movement, or cannot be placed on the scale."""
        if not arc.is_the_movement:
            return Fault("wrong_movement")
        if arc.from_deg > self.joint.range_deg / 2 and not is_asked_push:
            return Fault("starts_high")
        least, most = (
            self._evidence(arc.reached_deg + off_deg, is_asked_push) for off_deg in movement.doubt_deg
        )
        return None if least == most else Fault("borderline", IMU)

    def _of_the_semg(self, arc: Arc, heard: Hearing, roles: Roles, may_be_placed: bool) -> Fault | None:
        """Why this is not the prime mover's own doing."""
        own, name = roles.prime_mover, heard.muscles[roles.prime_mover]
        baseline_mv = np.hypot(
            np.max([heard.rest.level_mv, *self._handled_mv.values()], axis=0), heard.added_mv
        )
        if heard.is_unrelaxed(own):
            return Fault("loose_pad", name)
        if code := disturbance(heard.under_effort(arc), own):
            return Fault(code, name)
        at_top = heard.at_top(arc)
        if may_be_placed:  # the therapist may put the limb in the test position
            is_working = is_lifting(at_top.strongest_mv(feature.PEAK_S), baseline_mv, roles)
        else:
            is_working = is_lifting(heard.rising(arc).level_mv, baseline_mv, roles)
        if self._position in self._test.hanging and lack_of_control(arc) != THROWN:
            is_working &= is_lifting(at_top.strongest_mv(ACTIVE_S), heard.rest.level_mv, roles)
        if not is_working:
            return Fault("passive")
        return Fault("copied", name) if is_leak(heard.whole, own) else None

    def _ruled(
        self,
        repetition: Repetition,
        arc: Arc,
        heard: Hearing,
        roles: Roles,
        force: Force | Fault | None,
        is_push: bool,
        assumed: bool,
    ) -> Repetition:
        whole, own = heard.whole.window, roles.prime_mover
        rising, strongest_mv = heard.rising(arc), whole.effort_mv(feature.PEAK_S)
        if self._position in self._test.lying:  # the limb is at its heaviest only as it leaves the bed
            strongest_mv = np.maximum(strongest_mv, rising.effort_mv(ACTIVE_S))
        strongest_mv = excess_mv(strongest_mv, heard.added_mv)
        effort = Effort(float(rising.level_mv[own]), float(strongest_mv[own]))
        evidence, push = self._evidence_in(arc, is_push and not assumed), None
        if self._reference and is_push and evidence.is_full and evidence.lack_of_control != THROWN:
            if isinstance(force, Force):
                push = outcome_under_force(arc, force)
            elif repetition.start_s - self._collapsed_s > RECOVERY_S:
                push = outcome_of_push(arc, whole.envelope_mv[own], effort, self._reference.effort, assumed)
            repetition, evidence = self._with_push(repetition, evidence, push, force)
            # An artefact on the way down would pass for an effort to stay up.
            if evidence.force_n is None and evidence.outcome != HELD and "artefact" in repetition.flags:
                return repetition.withheld_for(Fault("spoilt"))
            if evidence.outcome == COLLAPSED:
                self._collapsed_s = repetition.end_s
        is_sound = evidence.is_full and not evidence.lack_of_control
        lift = _Lift(
            repetition.number,
            repetition.features,
            strongest_mv,
            effort,
            is_sound,
            "artefact" in repetition.flags,
        )
        is_wanted = self._reference is None or (is_sound and not self.has_reference)
        if is_wanted and repetition.step != RESISTED and self._is_free(repetition.start_s):
            self._reference = lift
        reference = self._reference or lift
        features = {
            **feature.ratio_features(lift.features, reference.features, heard.muscles),
            **feature.role_features(strongest_mv, reference.strongest_mv, roles),
            "reached_share": 1.0 if evidence.is_full else arc.reached_deg / self.joint.full_deg,
            "resisted": float(push is not None),
            "sunk_share": push.sunk_share if push else 0.0,
        }
        if repetition.peak_force_n is not None or evidence.outcome is None:
            features[feature.FORCE_FEATURE] = repetition.peak_force_n or 0.0
        is_aside = arc.aside_deg > NOTICEABLY_ASIDE_DEG
        flags = raised_flags(
            reference=self._reference is lift,
            no_reference=self._reference is None or (repetition.step == RESISTED and not is_push),
            twist=self._against_gravity and arc.rise_deg < TWIST_SHARE * arc.turned_deg,
            drifts=self._against_gravity and is_aside,
            tilted=not self._against_gravity and is_aside,
        )
        repetition = replace(
            repetition,
            features=repetition.features | feature.rounded(features),
            flags=(*flags, *repetition.flags),
            compared_with=None if reference is lift else reference.number,
        )
        return scored(
            repetition,
            evidence,
            self._model,
            self._test.name,
            self._settings,
            lift.is_heavily_cleaned or reference.is_heavily_cleaned,
        )

    def _with_push(
        self, repetition: Repetition, evidence: Evidence, push: Push | None, force: Force | Fault | None
    ) -> tuple[Repetition, Evidence]:
        repetition = replace(
            repetition,
            outcome=push.outcome if push else None,
            peak_force_n=force.peak_n if isinstance(force, Force) else None,
            force_fault=force.code if isinstance(force, Fault) else None,
        )
        return repetition, replace(
            evidence,
            lack_of_control=None,
            outcome=repetition.outcome or UNCLEAR,
            force_n=repetition.peak_force_n,
            needed_for_5_n=self._needed_for_5_n,
            lacks_force=repetition.force_fault is not None,
        )

    def _evidence_in(self, arc: Arc, is_asked_push: bool) -> Evidence:
        own, with_trunk = (self._evidence(each, is_asked_push) for each in (arc.reached_deg, arc.top_deg))
        lack = lack_of_control(arc) if self._against_gravity else None
        return replace(own, lack_of_control=lack, owes_to_lean=own != with_trunk)

    def _evidence(self, reached_deg: float, is_asked_push: bool) -> Evidence:
        joint = self.joint
        full_deg = (
            min(joint.full_deg, PUSHED_FROM_SHARE * min(joint.range_deg, self._test.push_deg))
            if is_asked_push
            else joint.full_deg
        )
        return Evidence(
            against_gravity=self._against_gravity,
            is_full=reached_deg >= full_deg,
            is_over_half=reached_deg >= joint.range_deg / 2,
        )


def _sensor_fault(movement: Movement, feeds: Feeds) -> Fault | None:
    if feeds.muscles is None:
        return Fault("no_signal", EMG)
    if movement.fault:
        is_the_sensors = movement.fault not in ("no_rest", "too_long", "unfinished")
        return Fault(movement.fault, IMU if is_the_sensors else None)
    return feeds.loss(EMG, movement.start_s, movement.end_s)
