"""The opening rest, repeated until it is good or the therapist goes on regardless."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Analyser, LiveExam
from mmtbox.core.model import Model
from mmtbox.core.settings import STREAMS_OF_TASK, Settings
from mmtbox.core.streams import EMG, Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.sensor_table import fitted
from mmtbox.signals.quality import RestCheck
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.screens import Electrodes, Notice, fault_notice

# The result of the rest check is shown for this long before the box goes on or checks again.
# Source: convention.
SHOW_CHECK_S = 1.0
# The rest check has failed when its samples are overdue by more than this. Source: convention.
SENSOR_GRACE_S = 0.5

# A task that can do without sEMG says so for this long before it goes on. Source: convention.
SHOW_NO_SCORE_S = 2.5
# A bad electrode is first checked this many times, and once more on the prime mover. Source: convention.
MENDING_CHECKS = 2
_KEYS = ("▲ back", "OK: go on anyway")


class Rested(Analyser[Any], Protocol):
    """An analyser that starts from a rest."""

    @property
    def moving(self) -> bool: ...
    def rest_check(self) -> RestCheck | None: ...


A = TypeVar("A", bound=Rested)


class RestDialog(Dialog, Generic[A]):
    """Checks the rest, with a new analyser for each try. The one that sees a good rest goes on to `then`."""

    state = "resting"

    def __init__(
        self,
        context: Context,
        request: ExamRequest,
        new_analyser: Callable[[], A],
        then: Callable[[Context, LiveExam[Any], A, Dialog], Dialog],
        model: Model | None = None,
        settings: Settings | None = None,
        first_screen: Notice | None = None,
        reading_s: float = 0.0,
        needs_emg: bool = True,
    ) -> None:
        """With no `model`, the exam keeps that of its task's own slot. The rest begins after `reading_s`."""
        super().__init__(context)
        self._model = model or context.models.get(request.subject.task)
        self.subject, self._home = request.subject, request.home
        self._title = first_screen.title if first_screen else str(self.subject)
        self._needs_emg, self._checks_alike = needs_emg, 0
        self._new_analyser, self._then = new_analyser, then
        self._streams = fitted(STREAMS_OF_TASK[self.subject.task], context.settings)
        self.problem: Notice | None = None
        self._listed: dict[str, Cause | None] | None = None
        self._settings = settings or context.settings
        self._first_screen = first_screen or Notice(self._title, "Relax the limb", "Keep still for a moment")
        self._begins_s = context.now_s + reading_s if reading_s else None
        self._try_again()

    def _try_again(self) -> None:
        context = self.context
        self._since_s = context.now_s
        self._check: RestCheck | None = None
        self._checked_s, self._goes_on = math.inf, False
        self._analyser = self._new_analyser()
        self._exam: LiveExam[Any] = LiveExam(
            self.subject, self._settings, self._analyser, self._streams, self._model, context.now_s
        )
        for stream, cause in context.down.items():
            self._exam.push(Gap(stream, context.now_s, cause))

    def screen(self) -> Screen:
        if self._goes_on and self.problem:
            return replace(self.problem, keys=("", "Going on, with no score"))
        # New results are listed for a moment; the advice then stays up until something changes.
        electrodes = self._check.electrodes if self._check else {}
        if electrodes and (not self.problem or electrodes != self._listed):
            verdicts = tuple((muscle, fault or "good") for muscle, fault in electrodes.items())
            return Electrodes(self._title, verdicts)
        return self.problem or self._first_screen

    def on_samples(self, event: Block | Gap) -> Dialog:
        self._exam.push(event)
        return self

    def on_tick(self) -> Dialog:
        now_s = self.context.now_s
        if self.context.has_paused:
            return self._home
        if self._begins_s is not None:
            if now_s >= self._begins_s:
                self._begins_s = None
                self._try_again()
        elif self._checked_s == math.inf:
            self._check = self._analyser.rest_check()
            overdue = now_s - self._since_s > self.context.settings.exam.rest_s + SENSOR_GRACE_S
            if self._check or overdue:
                before, self._checked_s, self.problem = self.problem, now_s, self._find_problem()
                self._checks_alike = self._checks_alike + 1 if self.problem == before else 1
                self._goes_on = not self.problem or self._can_do_without_emg()
        elif self._goes_on:
            has_electrodes = bool(self._check and self._check.electrodes)
            shown_s = SHOW_NO_SCORE_S if self.problem else SHOW_CHECK_S * has_electrodes
            return self._begin() if self._analyser.moving or now_s - self._checked_s >= shown_s else self
        elif now_s - self._checked_s >= SHOW_CHECK_S:
            self._listed = self._check.electrodes if self._check else None
            self._try_again()
        return self

    def on_press(self, press: Press) -> Dialog:
        if press is Press.UP:
            return self._home
        return self._begin() if press is Press.OK and self.problem else self

    def _begin(self) -> Dialog:
        return self._then(self.context, self._exam, self._analyser, self._home)

    def _can_do_without_emg(self) -> bool:
        """Whether only the sEMG is bad, and it is not worth waiting any longer for that to be mended."""
        check, down = self._check, self.context.down.keys() & set(self._streams)
        if self._needs_emg or not (check and check.still) or down - {EMG}:
            return False
        if all(check.electrodes.values()):  # None of them is on, so nobody is about to mend one.
            return True
        is_prime_mover = check.electrodes.get(check.prime_mover or "")
        return self._checks_alike >= MENDING_CHECKS + bool(is_prime_mover)

    def _find_problem(self) -> Notice | None:
        check = self._check
        if notice := self.context.sensor_notice(self._streams, _KEYS, self._title):
            return notice
        if check is None:
            return Notice(self._title, "Signal broke off", "Check the cables", _KEYS)
        for muscle, code in check.electrodes.items():
            if code:
                notice = fault_notice(self._title, Fault(code, muscle), _KEYS)
                set_hz = self.context.settings.signal.mains_hz
                if code == Cause.HUM and check.hum_hz != set_hz:
                    return replace(notice, advice=f"It is {check.hum_hz} Hz, and the box is set to {set_hz}")
                return notice
        return None if check.still else Notice(self._title, "Limb moved", "Keep it still for a moment", _KEYS)
