"""The menus between exams: patient, examiner, side, task, test and position, and the box's own."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from mmtbox.app.calendar import DateDialog
from mmtbox.app.calibration_dialog import CalibrationDialog
from mmtbox.app.components import Components
from mmtbox.app.patients import PatientPicker
from mmtbox.app.selftest_dialog import SelfTestDialog
from mmtbox.core.dates import BY_HAND
from mmtbox.core.errors import append_if
from mmtbox.core.live_exam import Paused, Subject
from mmtbox.core.settings import SEATED, SIDES
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.task import Kind, Task
from mmtbox.tasks.task_table import TASKS, task_named
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Option, dialled
from mmtbox.ui.screens import Choice, Notice

SELF_TEST, LEAVE = Option("Self-test", "checks every part"), Option("Back", "to the patients")


class BoxMenu(Dialog):
    def __init__(self, context: Context, components: Components, home: Dialog) -> None:
        super().__init__(context)
        self._components, self._home = components, home
        now = components.calendar.now()
        self._is_by_hand = now.source == BY_HAND
        self._date = Option("Date", f"{now.utc.date()}, {'by hand' if self._is_by_hand else 'by its clock'}")
        self._menu = Menu([SELF_TEST, self._date, LEAVE])

    def screen(self) -> Screen:
        return self._menu.screen("The box", "OK")

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        if self._menu.chosen is SELF_TEST:
            return SelfTestDialog(self.context, self._components, self._home)
        if self._menu.chosen is self._date and self._is_by_hand:
            return DateDialog(self.context, self._components.calendar, self._home)
        return self._home


log = logging.getLogger(__name__)

BACK, RESUME, ANEW, OTHER_TEST, CALIBRATE = "previous", "resume", "start anew", "other test", "calibrate pad"


class ExamMenu(Dialog):
    is_idle = True

    def __init__(self, context: Context, components: Components) -> None:
        super().__init__(context)
        self._components, self._card, self._models, self._pad = (
            components,
            components.card,
            components.models,
            components.pad,
        )
        self._picker = PatientPicker(components.card)
        self._patient = 0
        self.menu = ""
        self._chosen = {"task": context.settings.exam.tasks[0], "paused": RESUME}
        self._paused: Paused | None = None
        self._notice = self._model_notice() if components.models.problems else None

    def screen(self) -> Screen:
        if self._notice:
            return self._notice
        if not self.menu:
            return self._picker.screen()
        option = self._chosen[self.menu]
        title, note = TASKS[option].title if option in TASKS else option.capitalize(), self.menu
        if self._paused:
            note = f"{len(self._paused.results)} asked on {self._paused.day}"
        elif self.menu == "position":
            note = append_if(self._kinds[self._chosen["test"]].title, " now", option == OTHER_TEST)
        elif self.menu == "test":
            note = self._kinds[option].note if option in self._kinds else "with a known mass"
            title = self._kinds[option].title if option in self._kinds else title
        heading = append_if(
            f"No. {self._patient}", f" {self._chosen['side']}", self.menu not in ("examiner", "side")
        )
        return Choice(heading, title, "the menu before" if option == BACK else note)

    def on_tick(self) -> Dialog:
        if self._models.refresh():
            self._notice = self._model_notice()
        if self._components.calendar.is_due():
            return DateDialog(self.context, self._components.calendar, then=self)
        return self

    def _model_notice(self) -> Notice:
        keys = ("", "OK: go on")
        for problem in self._models.problems:
            log.warning("falling back to the last good model, past %s", problem)
        if self._models.problems:
            return Notice("Model", "Model failed", "Using the last good one. Deploy it again", keys)
        return Notice("Model", "Model changed", "Scores may differ from earlier exams", keys)

    def on_press(self, press: Press) -> Dialog:
        if self._notice:
            self._notice = None if press is Press.OK else self._notice
            return self
        if not self.menu:
            if self._picker.opens_box_menu(press):
                return BoxMenu(self.context, self._components, self)
            if self._picker.press(press):
                self._turn_to(self._picker.number)
        elif press is Press.OK:
            return self._confirm()
        else:
            options = (*self._menus()[self.menu], BACK)
            self._chosen[self.menu] = dialled(options[::-1], self._chosen[self.menu], press)
        return self

    def _turn_to(self, patient: int) -> None:
        """Nothing carries over from one patient to another."""
        if patient != self._patient:
            self._chosen |= {"side": SIDES[0], "test": self.context.first_test, "position": ""}
        if (next_up := self.context.next_up) and next_up.patient == patient:
            self._chosen["side"] = next_up.side
        self._patient, self.context.next_up = patient, None
        self._open(list(self._menus())[1])

    @property
    def _kinds(self) -> Mapping[str, Kind]:
        return task_named(self._chosen["task"]).kinds(self.context.settings)

    def _menus(self) -> dict[str, tuple[str, ...]]:
        """Those that apply, given the choices so far. The patient number comes first, and has no name."""
        tasks, kinds = self.context.settings.exam.tasks, self._kinds
        menus: dict[str, tuple[str, ...]] = {"": ()}
        if count := self.context.settings.exam.examiners:
            menus["examiner"] = tuple(str(number) for number in range(1, count + 1))
        menus["side"] = SIDES
        if len(tasks) > 1:
            menus["task"] = tasks
        if self.menu == "test":  # a detour from the positions, so that the usual test costs no press
            menus["test"] = (*kinds, CALIBRATE) if self._pad else tuple(kinds)
        if kinds:
            kind = kinds.get(self._chosen["test"]) or next(iter(kinds.values()))
            menus["position"] = (*kind.positions, OTHER_TEST)
        if self._paused:
            menus["paused"] = (RESUME, ANEW)
        return menus

    def _open(self, menu: str) -> None:
        """On the last choice, if that is still to be had."""
        self.menu = menu
        for name, options in (("test", tuple(self._kinds)), *self._menus().items()):
            if options and self._chosen.get(name) not in options:
                self._chosen[name] = options[0]

    def _confirm(self) -> Dialog:
        chosen, names = self._chosen, list(self._menus())
        option = chosen.get(self.menu)
        if option in (BACK, OTHER_TEST, CALIBRATE):
            chosen[self.menu] = self._menus()[self.menu][0]
        if option == CALIBRATE and self._pad:
            self.menu = ""
            return CalibrationDialog(self.context, self._card, self._pad, self)
        if option in (BACK, OTHER_TEST):
            self._paused = None
            self._open(names[names.index(self.menu) - 1] if option == BACK else "test")
            return self
        if self.menu == "test":
            chosen["position"] = ""
        task = TASKS[chosen["task"]]
        if self.menu == names[-1] and task.resumable and not self._paused:
            self._paused = self._card.paused(self._subject(task))
            chosen["paused"] = RESUME if self._paused and self._paused.is_likely else ANEW
            names = list(self._menus())
        if self.menu != names[-1]:
            self._open(names[names.index(self.menu) + 1])
            return self
        return self._begin(task)

    def _subject(self, task: Task) -> Subject:
        chosen = self._chosen
        subject = Subject(
            self._patient, chosen["side"], SEATED, task.name, patient_id=self._picker.patient_id
        )
        if "examiner" in chosen:
            subject = replace(subject, examiner=int(chosen["examiner"]))
        if self._kinds:
            subject = replace(subject, position=chosen["position"], test=chosen["test"])
        return subject

    def _begin(self, task: Task) -> Dialog:
        chosen, paused, self._paused, self.menu = self._chosen, self._paused, None, ""
        self._card.require_room()
        subject = self._subject(task)
        # A visit goes on until another patient or examiner is chosen, or one of its exams is taken again.
        visit = self.context.visit
        is_repeat = any((each.side, each.test) == (subject.side, subject.test) for each in visit)
        if is_repeat or any(
            (each.patient_id, each.examiner) != (subject.patient_id, subject.examiner) for each in visit
        ):
            visit.clear()
        return task.first_dialog(
            self.context, ExamRequest(subject, self, paused if chosen["paused"] == RESUME else None)
        )
