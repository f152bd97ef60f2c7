"""What grading yields: a repetition for each movement, and the one conclusion of a muscle test."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from mmtbox.core.causes import Cause
from mmtbox.core.errors import append_if
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import range_in_words
from mmtbox.core.result import Flag, Result
from mmtbox.core.stored import declared_values, known_fields
from mmtbox.core.streams import ACTIVE, ASSISTED, FORCE, PASSIVE, REST, Step
from mmtbox.core.version import VERSION
from mmtbox.tasks.strength.scale import (
    COLLAPSED,
    FREE_LIFT,
    FULL,
    GAVE_WAY,
    HELD,
    LABEL_OF_RESISTANCE,
    Basis,
    Ruling,
    whole_grade,
)

FORCE_FEATURE = "push_force_n"  # 0 in a free lift
UNGRADED_STEPS = {
    PASSIVE: Cause.PASSIVE_RANGE,
    ASSISTED: Cause.HELPED,
    REST: Cause.UNASKED,
}  # each with its cause


@dataclass(frozen=True, kw_only=True)
class MeasuredRepetition(Result):
    """What the sensors measured of one movement, or of a round of tries in which the limb kept still.

    Attributes:
        range_deg: How far the sensor turned from where this movement began, in degrees.
        trunk_lean_deg: At the top, from the trunk's pose at rest; None with no trunk sensor.
        peak_speed_dps, smoothness, hold_s, co_contraction: See docs/signals.md.
        muscles: For each, `rms_mv`, `share`, `median_frequency_hz` and `above_rest`.
        features: The model's inputs, by name.
    """

    range_deg: float
    trunk_lean_deg: float | None = None
    peak_speed_dps: float | None = None
    smoothness: float | None = None
    hold_s: float | None = None
    co_contraction: float | None = None
    muscles: dict[str, dict[str, float]] = field(default_factory=dict)
    features: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RuledRepetition(MeasuredRepetition):
    """What the rules made of a measured repetition. They never see the therapist's own grades.

    Attributes:
        step: What it was an answer to, such as "active"; None for a grade by eye.
        reached_deg: The top, from the zero pose and in the test's plane. The grade rests on this.
        available_range_deg: The passive range, or None.
        from_deg, to_deg: The joint's own angle at each end of it; None where the box cannot know that.
        grade, label: 0 to 5, and as shown, such as "3-"; or None if withheld.
        at_least, reason: Whether the patient may be stronger than its grade, and why it has that grade.
        basis: What that grade rests on: "scale", "force", "model" or "therapist"; or None if withheld.
        question: "held", "unaided" or "felt", if an answer could still change its grade; or None.
        outcome: Of a push: "held", "gave_way" or "collapsed"; or None.
        sank_deg: How far a push was seen to bring it down, in degrees; or None.
        peak_force_n, force_fault: Of a push on the pad, in newtons; or the code of why the pad gave none.
        answer: The resistance that the therapist said it held, before the model's grade was shown; or None.
        resistance: By the pad or the therapist: "nothing", "light", "moderate" or "full"; or None.
        score, score_interval: The model's output on the scale of grades, and an interval for it; or None.
        score_fault: Why a graded movement has no score; or None.
        model_label: The grade that the model alone gives it, whether or not the model decided; or None.
        compared_with: The number of the reference lift that it was scored against, or None.
    """

    step: Step | None = None
    reached_deg: float | None = None
    available_range_deg: float | None = None
    from_deg: float | None = None
    to_deg: float | None = None
    grade: int | None = None
    label: str | None = None
    at_least: bool | None = None
    reason: str | None = None
    basis: Basis | None = None
    question: str | None = None
    outcome: str | None = None
    sank_deg: float | None = None
    peak_force_n: float | None = None
    force_fault: Cause | None = None
    answer: str | None = None
    resistance: str | None = None
    score: float | None = None
    score_interval: tuple[float, float] | None = None
    score_fault: Fault | None = None
    model_label: str | None = None
    compared_with: int | None = None

    @classmethod
    def of(cls, part: MeasuredRepetition, **more: Any) -> Self:
        """Builds one from what is known so far, and from `more` fields."""
        return cls(**vars(part) | more)

    @property
    def answer_grade(self) -> str | None:
        """The grade that `answer` stands for, or None."""
        return LABEL_OF_RESISTANCE.get(self.answer or "")

    @property
    def is_held_short_of_its_limit(self) -> bool:
        """Whether the pad or the model graded a push that the limb held, so a harder one could show more."""
        return self.outcome == HELD and bool(self.at_least) and self.basis in (Basis.FORCE, Basis.MODEL)

    @property
    def has_given_way(self) -> bool:
        """Whether the pad, the model or the therapist says that a push overcame the limb."""
        if self.basis == Basis.THERAPIST:
            return self.resistance != FULL
        return self.basis != Basis.SCALE and self.outcome in (GAVE_WAY, COLLAPSED)

    @property
    def rests_on_demo(self) -> bool:
        """Whether a model that was trained on simulated people chose its grade."""
        return Flag.DEMO in self.flags and self.basis == Basis.MODEL

    @property
    def shown_deg(self) -> float:
        """The angle to show: `reached_deg`, or `range_deg` where there is none."""
        return self.range_deg if self.reached_deg is None else self.reached_deg

    def as_step(self, step: Step) -> Self:
        """Copies it as what it really was: "passive", "assisted", or "active". No grade rises."""
        if step != ACTIVE:
            flags = tuple(
                flag for flag in self.flags if flag not in (Flag.REFERENCE, Flag.DEMO, Flag.OUT_OF_RANGE)
            )
            return replace(self.withheld_for(Fault(UNGRADED_STEPS[step])), step=step, flags=flags)
        if self.outcome is None and self.resistance is None:
            return self
        features = self.features | {
            key: 0.0 for key in ("resisted", "sunk_share", FORCE_FEATURE) if key in self.features
        }
        return replace(
            self.ruled(FREE_LIFT), step=step, outcome=None, peak_force_n=None, answer=None, features=features
        )

    def ruled(self, ruling: Ruling) -> Self:
        """Copies it with this grade."""
        grade = whole_grade(ruling.label)
        return replace(
            self,
            grade=grade,
            label=ruling.label,
            at_least=ruling.at_least,
            reason=ruling.reason,
            basis=ruling.basis,
            resistance=ruling.resistance,
        )

    def withheld_for(self, fault: Fault) -> Self:
        """Copies it with no grade."""
        nothing: dict[str, Any] = dict.fromkeys(
            ("score", "score_interval", "grade", "label", "at_least", "reason", "outcome", "peak_force_n")
        ) | dict.fromkeys(("basis", "resistance", "model_label", "sank_deg", "score_fault"))
        return replace(self, fault=fault, **nothing)

    def describe(self) -> str:
        """Gives one line for a terminal."""
        line = f"{self.number:3d}  {self.start_s:6.1f} s  {self.shown_deg:4.0f} deg  {self.step or '':<8}  "
        if self.fault:
            return f"{line}no grade: {self.fault}. {self.fault.remedy}."
        line += append_if(f"grade {self.label:<2}", f"  {self.reason}", self.reason)
        if self.score is not None:
            line += append_if(f"  score {self.score:.2f}", f", model {self.model_label}", self.model_label)
        if self.score_interval:
            line += " ({:.1f} to {:.1f})".format(*self.score_interval)
        if self.score_fault:
            line += f"  ({self.score_fault})"
        if self.force_fault:
            line += f"  {Fault(self.force_fault, FORCE)}"
        flags = ", ".join("DEMO" if flag == Flag.DEMO else flag.replace("_", " ") for flag in self.flags)
        return f"{line}  {flags}".rstrip()


@dataclass(frozen=True, kw_only=True)
class Repetition(RuledRepetition):
    """One repetition of a muscle test: what was measured, what was ruled, and what the therapist entered.

    Attributes:
        therapist_grade, therapist_blind: Their label, and whether they gave it before seeing the box's.
        therapist_exact: Whether they chose that label, and did not just agree to the box's "at least".
        blind_grade: The latest label that they gave before seeing the box's, or None. No later one erases it.
        final: Whether that label is their word on the whole exam.
        lever_m: From the joint to the pad, in metres, if the therapist entered it.
    """

    therapist_grade: str | None = None
    therapist_blind: bool | None = None
    therapist_exact: bool = False
    blind_grade: str | None = None
    final: bool = False
    lever_m: float | None = None

    @property
    def torque_nm(self) -> float | None:
        """The push's torque in newton metres, without the limb's weight; None with no force or lever."""
        return round(self.peak_force_n * self.lever_m, 1) if self.peak_force_n and self.lever_m else None

    @property
    def final_label(self) -> str | None:
        """The grade that stands: the therapist's over the box's, and none if discarded."""
        return None if self.discarded else self.therapist_grade or self.label

    def with_answer(self, answer: str) -> Self:
        """Copies it with the therapist's grade `answer`, a label such as "4-"."""
        return replace(self, therapist_grade=answer, therapist_blind=False, therapist_exact=True)

    def to_json(self) -> dict[str, Any]:
        """Gives plain values, with the keys of docs/formats.md."""
        return super().to_json() | {"torque_nm": self.torque_nm}

    def with_ruling_of(self, fresh: RuledRepetition) -> Self:
        """Takes the measures and the ruling of `fresh`, and keeps all that the therapist entered."""
        names = {spec.name for spec in fields(RuledRepetition)} - {"discarded"}
        return replace(self, **{name: getattr(fresh, name) for name in names})


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """What a whole muscle test showed. See `conclude`.

    Attributes:
        label: The grade that stands, such as "3+": the therapist's, or else the box's; or None.
        at_least: Whether the patient may be stronger than this.
        reason: Why, in a few words.
        box_label, therapist_grade: What each of them said, or None.
        blind_grade: What the therapist said before seeing the box's grade, or None.
        basis: What the grade rests on: "scale", "force", "model" or "therapist"; or None with no grade.
        resistance, model_label: Those of the repetition that decided the box's grade.
        fault: Why there is no grade, with a `code` and a `remedy`; or None.
        available_range_deg: The passive range in degrees, or None if it was not tried.
        active_from_deg, active_to_deg, passive_from_deg, passive_to_deg: The joint's own angle at each end
            of the highest graded lift and of the passive range; None where the box cannot know that.
        peak_force_n: Of the strongest push on the pad, in newtons; or None.
        flags: Remarks such as "pain", "synergy" and "limited_range". docs/grading.md lists them.
        repetition: The one that decided it, or None if all were discarded.
        software: The version of mmtbox that gave it.
    """

    label: str | None = None
    at_least: bool = False
    reason: str
    box_label: str | None = None
    therapist_grade: str | None = None
    fault: Fault | None = None
    available_range_deg: float | None = None
    peak_force_n: float | None = None
    flags: tuple[Flag, ...] = ()
    repetition: Repetition | None = None
    blind_grade: str | None = None
    basis: Basis | None = None
    resistance: str | None = None
    model_label: str | None = None
    software: str = VERSION
    active_from_deg: float | None = None
    active_to_deg: float | None = None
    passive_from_deg: float | None = None
    passive_to_deg: float | None = None

    @property
    def grade(self) -> int | None:
        """The whole grade from 0 to 5, where "3-" is a 2; or None."""
        return whole_grade(self.label) if self.label else None

    @property
    def withheld(self) -> str | None:
        """Why there is no grade, in words; or None."""
        return None if self.label else self.reason

    @property
    def rests_on_demo(self) -> bool:
        """Whether a model that was trained on simulated people chose the grade."""
        return Flag.DEMO in self.flags and self.basis == Basis.MODEL

    @property
    def passive_in_words(self) -> str | None:
        """Such as "25° to 135°" or "arc 110°"; or None if it was not tried."""
        ends_deg = self.passive_from_deg, self.passive_to_deg
        return range_in_words(self.available_range_deg, *ends_deg) if self.available_range_deg else None

    def ranges_in_words(self, active_deg: float | None) -> str:
        """Such as "active 25° to 90°, passive 25° to 135°", given how high the best lift reached."""
        words = []
        if active_deg is not None:
            words.append(f"active {range_in_words(active_deg, self.active_from_deg, self.active_to_deg)}")
        if self.passive_in_words:
            words.append(f"passive {self.passive_in_words}")
        return ", ".join(words)

    @property
    def in_brief(self) -> str | None:
        """The grade in short, such as "3+" or ">=4"; or None."""
        return f">={self.label}" if self.at_least else self.label

    def __str__(self) -> str:
        grade = f"at least {self.label}" if self.at_least else self.label
        return append_if(f"{grade or 'no grade'}: {self.reason}", " (DEMO)", self.rests_on_demo)

    def to_json(self) -> dict[str, Any]:
        """Gives plain values, with the keys of docs/formats.md."""
        return declared_values(self, "repetition") | {
            "grade": self.grade,
            "withheld": self.withheld,
            "remedy": self.fault.remedy if self.fault else None,
            "repetition": self.repetition.number if self.repetition else None,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], repetitions: Iterable[Repetition]) -> Self:
        """Reads what `to_json` wrote, given the exam's `repetitions`."""
        deciding = next((each for each in repetitions if each.number == stored["repetition"]), None)
        return replace(cls(**known_fields(cls, {**stored, "repetition": None})), repetition=deciding)
