"""The screens of the muscle test. Each is headed by the patient, the side and the test."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Brief, Subject
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.result import Flag
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.core.streams import PASSIVE, RESISTED, START
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Conclusion, Repetition
from mmtbox.tasks.strength.scale import Basis, change_in_words
from mmtbox.ui.canvas import LINE, WIDTH, Canvas, Moving, wrap
from mmtbox.ui.screens import Bars, Notice, draw_bars, fault_notice

PROMPT_WIDTH = 100
ROWS = 4  # beside a grade
# The force takes the prompt's place on the screen from this many newtons. Source: convention.
SHOWN_FROM_N = 3
_PAD_FAULTS = {
    Cause.UNCALIBRATED: "calibrate",
    Cause.OVERLOADED: "overload",
    Cause.SENSOR_RESET: "reset",
    Cause.LOST_SAMPLES: "gap",
}
_NOTES = {
    Flag.PAIN: "pain",
    Flag.SYNERGY: "synergy",
    Flag.LEANS: "trunk leans",
    Flag.NO_LEAN: "trunk unseen",
    Flag.OUT_OF_RANGE: "unusual!",
    Flag.TILTED: "not level?",
    Flag.DRIFTS: "drifts aside",
    Flag.TWIST: "limb twists",
    Flag.WRONG_MAINS: "mains Hz?",
}


_OBSERVED = {Flag.PAIN: "pain", Flag.SYNERGY: "synergy", Flag.LEANS: "leans", Flag.DRIFTS: "drifts"}
_ONLY_IF_TRIED = ("0 only if the", "patient tried")


def title_of(subject: Subject) -> str:
    """Gives the heading of a test's screens, such as "12R elbow flex"."""
    return f"{subject.patient}{subject.side[0].upper()} {TESTS[subject.test or SHOULDER_FLEXION].short}"


@dataclass(frozen=True)
class Live(Moving):
    title: str
    step: str
    prompt: str
    advice: str
    angle_deg: int | None  # None in collect mode
    target_deg: float
    bars: Bars
    action: str
    force_n: int | None = None  # shown in place of the prompt

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        is_pushing = (self.force_n or 0) >= SHOWN_FROM_N
        canvas.large(
            PROMPT_WIDTH // 2, 11, f"{self.force_n} N" if is_pushing else self.prompt, 12, PROMPT_WIDTH
        )
        # The bar comes first, so that advice which runs into it counts as overprinted.
        if self.angle_deg is not None:
            share = min(self.angle_deg / self.target_deg, 1)
            canvas.text(21, 47, f"{self.angle_deg}°", align=1)
            canvas.draw.rectangle((24, 48, 98, 52), outline=1)
            canvas.draw.rectangle((24, 48, 24 + round(74 * share), 52), fill=1)
        for row, line in enumerate(wrap(self.advice, PROMPT_WIDTH)):
            canvas.text(PROMPT_WIDTH // 2, 28 + 9 * row, line, align=0.5)
        draw_bars(canvas, self.bars, width=27)
        if self.angle_deg is not None and not self.bars:
            canvas.text(WIDTH, 20, "no", align=1)
            canvas.text(WIDTH, 29, "sEMG", align=1)
        canvas.footer("▼ stiff" if self.step == START else "▲ pain ▼ menu", self.action)


def _draw_grade(canvas: Canvas, label: str, at_least: bool, lines: Sequence[str]) -> None:
    if at_least:
        canvas.text(24, 12, "at least", align=0.5)
    canvas.large(24, 22 if at_least else 16, label, 30, width=50)
    for row, line in enumerate(filter(None, lines)):
        canvas.text(53, 13 + row * LINE, line)


def _in_column(text: str | None) -> list[str]:
    """Wraps text beside a grade. A force stays on one line with its unit."""
    return [line.replace("_", " ") for line in wrap((text or "").replace(" N", "_N"), WIDTH - 53)]


@dataclass(frozen=True)
class Grade:
    """One repetition. With `hidden`, nothing that the box found."""

    title: str
    repetition: Repetition
    hidden: bool = False

    def draw(self, canvas: Canvas, badge: str) -> None:
        repetition, keys = self.repetition, ("▲ grade  ▼ change", "OK")
        label, angle = repetition.final_label, f"{repetition.shown_deg:.0f}°"
        if repetition.discarded:
            Notice(self.title, "Discarded", "It will not count", keys).draw(canvas, badge)
        elif self.hidden:
            Notice(self.title, "Last movement", "Saved", keys).draw(canvas, badge)
        elif repetition.fault == Fault(UNGRADED_STEPS[PASSIVE]):
            advice = "Under half: only 0 or 1" if Flag.NOT_TESTABLE in repetition.flags else "Passive range"
            Notice(self.title, angle, advice, ("▼ change", "OK")).draw(canvas, badge)
        elif label is None:
            assert repetition.fault
            fault_notice(self.title, repetition.fault, ("No grade  ▲ yours", "OK")).draw(canvas, badge)
        else:
            canvas.header(self.title, "DEMO" if Flag.DEMO in repetition.flags else badge)
            at_least = bool(repetition.at_least) and not repetition.therapist_grade
            _draw_grade(canvas, label, at_least, self._details())
            canvas.footer(*keys)

    def _details(self) -> list[str]:
        repetition = self.repetition
        if repetition.therapist_grade:
            return ["your grade", f"box: {repetition.label or 'none'}"]
        reason = _in_column(repetition.reason)
        if not repetition.features:
            return _of_a_still_limb(repetition.label, repetition.flags, reason)
        note = next((text for flag, text in _NOTES.items() if flag in repetition.flags), "")
        if repetition.force_fault:
            note = f"pad: {_PAD_FAULTS.get(repetition.force_fault, repetition.force_fault[:9])}"
        elif not note and repetition.basis == Basis.MODEL and repetition.score_interval:
            note = "" if repetition.rests_on_demo else "{:.1f} to {:.1f}".format(*repetition.score_interval)
        elif not note and repetition.step != RESISTED:
            note = f"reached {repetition.shown_deg:.0f}°"
        return [*reason, _models_opinion(repetition), note]


def _of_a_still_limb(label: str | None, flags: Sequence[Flag], reason: Sequence[str]) -> list[str]:
    return [
        *reason,
        *(_ONLY_IF_TRIED if label == "0" else ()),
        "feel to check" if Flag.CONFIRM_BY_TOUCH in flags else "",
    ]


def _models_opinion(repetition: Repetition) -> str:
    """Gives the model's grade, but not before the therapist has answered, so that each answer is blind."""
    if repetition.score_fault:
        return "no score"
    if repetition.score is None or repetition.question:
        return ""
    return f"model {repetition.model_label or repetition.label} ({repetition.score:.1f})"


def start_notice(subject: Subject, remark: str) -> Notice:
    test = TESTS[subject.test or SHOULDER_FLEXION]
    if subject.position == BY_EYE:
        return Notice(title_of(subject), test.title, "By eye")
    return Notice(title_of(subject), test.start, f"{test.title}. Sensor on {test.sensor_on}. {remark}")


@dataclass(frozen=True)
class ProposedResult:
    """The exam's result, for the therapist to confirm."""

    title: str
    conclusion: Conclusion

    def draw(self, canvas: Canvas, badge: str) -> None:
        result = self.conclusion
        if not (result.label and result.repetition):
            keys = ("No grade  ▲ yours", "OK")
            notice = (
                fault_notice(self.title, result.fault, keys)
                if result.fault
                else Notice(self.title, result.reason, "", keys)
            )
            notice.draw(canvas, badge)
            return
        is_scored_push = result.repetition.step == RESISTED
        opinion = (
            _models_opinion(result.repetition) if is_scored_push or result.repetition.score_fault else ""
        )
        is_demo = result.rests_on_demo or (opinion and Flag.DEMO in result.repetition.flags)
        canvas.header(self.title, "DEMO" if is_demo else badge)
        reason = result.repetition.reason
        if result.therapist_grade and result.label != result.box_label:
            reason = f"your grade; the box: {result.box_label or 'none'}"
        lines = _of_a_still_limb(result.label, result.flags, _in_column(reason))
        lines += _in_column(
            ", ".join(
                word
                for flag, word in _OBSERVED.items()
                if flag in result.flags and word not in (reason or "")
            )
        )
        if Flag.LIMITED_RANGE in result.flags:
            lines.append(str(result.passive_in_words).replace("arc", "range only"))
        lines = [line for line in (*lines, opinion) if line]
        _draw_grade(canvas, result.label, result.at_least, ["Result", *lines[:ROWS]][-ROWS:])
        canvas.footer("▲ own  ▼ more", "OK: agree")


@dataclass(frozen=True)
class Summary:
    title: str
    best: Brief | None
    previous: Brief | None
    other_side: Brief | None
    keys: tuple[str, str] = ("Saved", "OK: new exam")

    def draw(self, canvas: Canvas, badge: str) -> None:
        best, shown = self.best, [each for each in (self.best, self.previous, self.other_side) if each]
        canvas.header(self.title, "DEMO" if any(each.is_demo for each in shown) else badge)
        first_line = "no grade"
        if best:
            first_line = "by eye" if best.reached_deg is None else f"reached {best.reached_deg:.0f}°"
        _draw_grade(canvas, (best and best.label) or "?", bool(best and best.at_least), [first_line])
        for top, name, earlier in ((30, "last", self.previous), (41, "other", self.other_side)):
            canvas.text(53, top, name)
            canvas.text(WIDTH, top, _in_brief(earlier), align=1)
        canvas.footer(*self.keys)


@dataclass(frozen=True)
class ForceSummary:
    title: str
    best: Brief
    previous_n: float | None
    other_side_n: float | None
    keys: tuple[str, str] = ("Saved", "OK: new exam")

    def draw(self, canvas: Canvas, badge: str) -> None:
        best, force_n = self.best, self.best.force_n or 0.0
        canvas.header(self.title, "DEMO" if best.is_demo else badge)
        torque = f"{best.torque_nm:.1f} Nm" if best.torque_nm else ""
        _draw_grade(canvas, best.label or "?", best.at_least, [f"{force_n:.0f} N  {torque}"])
        change = change_in_words(force_n, self.previous_n) if self.previous_n else "none"
        other = ("other", f"{self.other_side_n:.0f} N" if self.other_side_n else "none")
        if (
            self.other_side_n and force_n <= self.other_side_n
        ):  # Only the weaker side is a share of the other.
            other = ("of other", f"{force_n / self.other_side_n:.0%}")
        for top, name, text in ((30, "last", change), (41, *other)):
            canvas.text(53, top, name)
            canvas.text(WIDTH, top, text, align=1)
        canvas.footer(*self.keys)


def _in_brief(earlier: Brief | None) -> str:
    if earlier is None:
        return "none"
    if earlier.at_least:
        return f"min. {earlier.label}"
    return (
        str(earlier.label) if earlier.reached_deg is None else f"{earlier.label} ({earlier.reached_deg:.0f}°)"
    )
