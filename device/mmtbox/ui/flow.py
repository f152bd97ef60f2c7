"""The therapist's way through the box: each dialog returns the next."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import LiveExam, Paused, Records, Subject
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import SEATED, Settings
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Choice, Notice, fault_notice

# An open exam ends by itself after this long unattended, or it would fill the card. Source: convention.
UNATTENDED_TIMEOUT_S = 600.0


T = TypeVar("T")


@dataclass
class Visit:
    """One examiner's exams of one patient, with no long pause between them."""

    position: str = SEATED  # as last chosen in the menu
    score: str | None = None  # if it was chosen for a score
    stays_put: bool = False  # whether tests in other positions are left out
    done: list[Subject] = field(default_factory=list)
    put_off: list[Subject] = field(default_factory=list)  # follow-ups that need the patient moved


@dataclass
class Context:
    """What every dialog shares. `down` has the cause for each sensor that is not delivering."""

    settings: Settings
    models: Mapping[str, Model]  # by slot; they change between exams only
    card: Records
    now_s: float
    down: dict[str, Cause]
    to_announce: list[Result] = field(default_factory=list)  # results that this tick's screen shows first
    cue: Cue | None = None  # to sound with this tick's screen
    next_up: Subject | None = None  # what the menus offer for this patient
    visit: Visit = field(default_factory=Visit)
    pressed_s: float | None = None  # when a button was last pressed
    first_test: str = ""  # offered to each new patient, in place of the first that is wired
    is_scripted: bool = False  # in a simulation only: a recording gives the steps, in place of the box

    @property
    def has_paused(self) -> bool:
        """Whether no button has been pressed for so long that the next patient may have come."""
        return self.pressed_s is not None and self.now_s - self.pressed_s > UNATTENDED_TIMEOUT_S

    def sensor_notice(
        self, streams: Collection[str], keys: tuple[str, str], title: str = ""
    ) -> Notice | None:
        """Words a notice if one of these sensors is down. With no `title`, its name heads it."""
        fault = next((Fault(cause, stream) for stream, cause in self.down.items() if stream in streams), None)
        if fault and not title:
            return Notice(str(fault.part), fault.cause, fault.remedy, keys)
        return fault_notice(title, fault, keys) if fault else None


class Dialog:
    state = "waiting"
    is_idle = False  # whether it needs no samples, so that the box may go on standby

    def __init__(self, context: Context) -> None:
        self.context = context

    def screen(self) -> Screen:
        raise NotImplementedError

    def on_press(self, press: Press) -> "Dialog":
        return self

    def on_samples(self, event: Block | Gap) -> "Dialog":
        return self

    def on_tick(self) -> "Dialog":
        return self

    def stop(self) -> None:
        """Saves what is open, because the box is stopping."""

    def abandon(self) -> None:
        """Lets go of what is open, because the card has failed."""


@dataclass(frozen=True)
class ExamRequest:
    """What a task's first dialog is given: whom to examine, where to return, and any exam to resume."""

    subject: Subject
    home: Dialog
    paused: Paused | None = None


class Message(Dialog):
    """Shows a screen until OK is pressed. `card_problem` is set if that is why no exam could be taken."""

    is_idle = True

    def __init__(
        self, context: Context, screen: Screen, then: Dialog, card_problem: str | None = None
    ) -> None:
        super().__init__(context)
        self.card_problem = card_problem
        self._screen, self._then = screen, then

    def screen(self) -> Screen:
        return self._screen

    def on_press(self, press: Press) -> Dialog:
        return self._then if press is Press.OK else self


class ExamDialog(Dialog):
    """A dialog with an exam open. One that nobody attends to ends by itself, or it would fill the card."""

    state = "examining"

    def __init__(self, context: Context, exam: LiveExam[Any], home: Dialog) -> None:
        super().__init__(context)
        self._open_exam, self._home = exam, home
        self._active_s = context.now_s

    @property
    def _is_timed_out(self) -> bool:
        return self.context.now_s - self._active_s > UNATTENDED_TIMEOUT_S

    def abandon(self) -> None:
        self._open_exam.abandon()


def dialled(options: Sequence[T], current: T, press: Press) -> T:
    """Gives the next option up or down, going round."""
    return options[(options.index(current) + (1 if press is Press.UP else -1)) % len(options)]


@dataclass(frozen=True, eq=False)
class Option:
    """One entry of a menu. It equals only itself, so its words may change freely."""

    words: str
    note: str


class Menu:
    """Options in the order of Down, of which one is `chosen`."""

    def __init__(self, options: Iterable[Option], chosen: Option | None = None) -> None:
        self.options = list(options)
        self.chosen = chosen or self.options[0]

    def turn(self, press: Press) -> None:
        self.chosen = dialled(self.options[::-1], self.chosen, press)

    def screen(self, title: str, action: str = "OK: do it") -> Choice:
        return Choice(title, self.chosen.words, self.chosen.note, action)
