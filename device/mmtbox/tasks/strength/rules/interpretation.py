"""Reading a whole exam afresh: every repetition, from all the measurements and facts so far."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag, raised_flags
from mmtbox.core.settings import BY_EYE
from mmtbox.core.streams import Mark
from mmtbox.signals.joint_angle import Plane
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.marks import TherapistFacts
from mmtbox.tasks.strength.measurements import MeasuredTries, Measurements
from mmtbox.tasks.strength.ranges import with_joint_angles
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules.lifts import graded_lifts
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.rules.naming import name_movements
from mmtbox.tasks.strength.rules.tries import graded_tries

# A passive range under this share of the test's is limited. Source: convention.
NORMAL_SHARE = 0.9
_BY_EYE = RuledRepetition(number=1, start_s=0.0, end_s=0.0, range_deg=0.0, fault=Fault(Cause.BY_EYE))


@dataclass(frozen=True)
class Interpretation:
    repetitions: list[RuledRepetition]
    movements: list[NamedMovement]
    facts: TherapistFacts
    joint: RangeOfMotion
    plane: Plane | None

    @cached_property
    def has_full_lift(self) -> bool:
        return any(each.is_full_lift(self.joint) for each in self.movements)


def interpret(measurements: Measurements, marks: Iterable[Mark], conditions: Conditions) -> Interpretation:
    facts = TherapistFacts(marks, measurements)
    movements, plane, joint = name_movements(measurements, facts, conditions)
    if conditions.position == BY_EYE:
        return Interpretation([_BY_EYE], movements, facts, joint, plane)
    lifts = with_joint_angles(graded_lifts(movements, joint), movements, measurements, conditions)
    rounds = (each for each in measurements.taken if isinstance(each, MeasuredTries))
    tries = (graded_tries(each, facts.felt.get(each.measured.number), joint) for each in rounds)
    flags = raised_flags(
        wrong_mains=measurements.hum_hz not in (None, conditions.settings.signal.mains_hz),
        steps_assumed=not facts.prompts,
        limited_range=joint.range_deg < NORMAL_SHARE * joint.target_deg,
        not_testable=not joint.is_testable,
        pain=facts.has_pain,
    )
    in_order = [_completed(each, flags, joint) for each in sorted((*lifts, *tries), key=lambda r: r.number)]
    return Interpretation(in_order, movements, facts, joint, plane)


def _completed(repetition: RuledRepetition, flags: tuple[Flag, ...], joint: RangeOfMotion) -> RuledRepetition:
    """Adds what holds for the whole exam, and keeps only the features that anything needs."""
    model, features = joint.conditions.model, repetition.features
    names = feature_names(joint.conditions.settings.signal.features, tuple(repetition.muscles))
    names += model.features if model else ()
    return replace(
        repetition,
        available_range_deg=joint.available_deg,
        flags=(*repetition.flags, *flags),
        features={name: features[name] for name in names if name in features},
    )
