"""The menus between exams: patient, examiner, side, task, test and position."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum

from mmtbox.app.calendar import DateDialog
from mmtbox.app.maintenance import BoxMenu, CalibrationDialog, Components
from mmtbox.app.patients import PatientPicker
from mmtbox.core.errors import append_if
from mmtbox.core.live_exam import Paused, Subject
from mmtbox.core.settings import BY_EYE, SEATED, SIDES
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.task import Kind
from mmtbox.tasks.task_table import TASKS
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Option, Visit
from mmtbox.ui.screens import Choice, Notice

log = logging.getLogger(__name__)

BACK, CALIBRATE = Option("Previous", "the menu before"), Option("Calibrate pad", "with a known mass")
# These get their notes as they are shown.
OTHER_TEST, RESUME, ANEW = Option("Other test", ""), Option("Resume", ""), Option("Start anew", "")
TASK_OPTIONS = {name: Option(task.title, task.purpose) for name, task in TASKS.items()}


class Stage(IntEnum):
    """The menus in their order. Each but the last is named after the field of `Subject` that it sets."""

    PATIENT, EXAMINER, SIDE, TASK, TEST, POSITION, PAUSED = range(7)


class ExamMenu(Dialog):
    """Fills in `subject` one menu at a time, and then begins its exam."""

    is_idle = True

    def __init__(self, context: Context, components: Components) -> None:
        super().__init__(context)
        self._components, self._picker = components, PatientPicker(components.card)
        self.subject = Subject(0, SIDES[0], task=context.settings.exam.tasks[0])
        self.stage, self.menu = Stage.PATIENT, Menu([BACK])
        self.offers: dict[Option, Subject] = {}  # what each of the menu's options would make of `subject`
        self._scores: dict[Option, tuple[str, str]] = {}  # the score and the position of each visit on offer
        self._paused: Paused | None = None
        self._notice = self._model_notice() if components.models.problems else None

    def screen(self) -> Screen:
        if self._notice:
            return self._notice
        if self.stage is Stage.PATIENT:
            return self._picker.screen()
        option, note = self.menu.chosen, self.menu.chosen.note
        if option is OTHER_TEST:
            note = f"{self.menu.options[0].note} now"
        elif self._paused and option in (RESUME, ANEW):
            note = f"{len(self._paused.results)} asked on {self._paused.day}"
        heading = append_if(f"No. {self.subject.patient}", f" {self.subject.side}", self.stage > Stage.SIDE)
        if self.stage >= Stage.TEST and self.subject.task != self.context.settings.exam.tasks[0]:
            heading = f"{self.subject.patient}{self.subject.side[0].upper()} {TASKS[self.subject.task].title}"
        choice = Choice(heading, option.words, note)
        return (
            replace(choice, turning="▲ scores ▼ more")
            if self._scores and option is self.menu.options[0]
            else choice
        )

    def on_tick(self) -> Dialog:
        if self.context.has_paused:
            self.stage = Stage.PATIENT
        if self._components.models.refresh():
            self._notice = self._model_notice()
            if self.stage in (Stage.TEST, Stage.POSITION):  # The models decide which tests are wired.
                self._open(self.stage)
        if self._components.calendar.is_due():
            return DateDialog(self.context, self._components.calendar, then=self)
        return self

    def _model_notice(self) -> Notice:
        keys, problems = ("", "OK: go on"), self._components.models.problems
        for problem in problems:
            log.warning("falling back to the last good model, past %s", problem)
        if problems:
            return Notice("Model", "Model failed", "Using the last good one. Deploy it again", keys)
        return Notice("Model", "Model changed", "Scores may differ from earlier exams", keys)

    def on_press(self, press: Press) -> Dialog:
        if self._notice:
            self._notice = None if press is Press.OK else self._notice
        elif self.stage is Stage.PATIENT:
            if self._picker.opens_box_menu(press):
                return BoxMenu(self.context, self._components, self)
            if self._picker.press(press):
                self._turn_to(self._picker.number)
        elif press is Press.OK:
            return self._confirm(self.menu.chosen)
        else:
            self.menu.turn(press)
        return self

    def _turn_to(self, patient: int) -> None:
        """Opens this patient's first menu. No side, test or position carries over from another patient."""
        subject = replace(self.subject, patient=patient, patient_id=self._picker.patient_id)
        if self._tasks_share_menus():  # No menu would ask, so the last task would be taken unawares.
            subject = replace(subject, task=self.context.settings.exam.tasks[0])
        if patient != self.subject.patient:
            subject = replace(subject, side=SIDES[0], test=self.context.first_test, position="")
        if (next_up := self.context.next_up) and next_up.patient == patient:
            subject = replace(subject, side=next_up.side)
        self.subject, self.context.next_up = subject, None
        self._open(self._stages()[1])

    def _kinds(self) -> Mapping[str, Kind]:
        return TASKS[self.subject.task].kinds(self.context.settings, self.context.models)

    def _tasks_share_menus(self) -> bool:
        """Whether each task has tests and positions. The menu of positions then leads to the other tasks."""
        return all(TASKS[task].default_test for task in self.context.settings.exam.tasks)

    def _stages(self) -> list[Stage]:
        """Lists the menus on the way to an exam. TEST is a detour, so that the usual test costs no press."""
        exam = self.context.settings.exam
        applies = {
            Stage.PATIENT: True,
            Stage.EXAMINER: exam.examiners > 0,
            Stage.SIDE: True,
            Stage.TASK: len(exam.tasks) > 1 and not self._tasks_share_menus(),
            Stage.POSITION: bool(self._kinds()),
        }
        return [stage for stage in applies if applies[stage]]

    def _offers(self, stage: Stage) -> dict[Option, Subject]:
        exam, kinds, subject = self.context.settings.exam, self._kinds(), self.subject
        if stage is Stage.EXAMINER:
            numbers = range(1, exam.examiners + 1)
            return {Option(str(each), "examiner"): replace(subject, examiner=each) for each in numbers}
        if stage is Stage.SIDE:
            return {Option(side.capitalize(), "side"): replace(subject, side=side) for side in SIDES}
        if stage is Stage.TASK:
            return {Option(TASKS[task].title, "task"): replace(subject, task=task) for task in exam.tasks}
        if stage is Stage.TEST:
            return {
                Option(kind.title, kind.note): replace(subject, test=test, position=kind.positions[0])
                for test, kind in kinds.items()
            }
        if stage is Stage.POSITION:
            test = subject.test if subject.test and subject.test in kinds else next(iter(kinds))
            return {
                Option(position.capitalize(), kinds[test].title): replace(
                    subject, test=test, position=position
                )
                for position in kinds[test].positions
            }
        return {RESUME: subject, ANEW: subject}

    def _scores_on_offer(self) -> dict[Option, tuple[str, str]]:
        offers = {}
        for name, kind in TASKS[self.subject.task].scores.items():
            for position in kind.positions:
                how = "by eye" if position == BY_EYE else "with sensors"
                offers[Option(kind.title, kind.note + how)] = (name, position)
        return offers

    def _open(self, stage: Stage) -> None:
        """Opens that menu on the last choice, if that is still to be had."""
        self.stage, self.offers = stage, self._offers(stage)
        others = [OTHER_TEST] if stage is Stage.POSITION else []
        if stage is Stage.POSITION and self._tasks_share_menus():
            tasks = (task for task in self.context.settings.exam.tasks if task != self.subject.task)
            others += [TASK_OPTIONS[task] for task in tasks]
        others += [CALIBRATE] if stage is Stage.TEST and self._components.pad else []
        last = next((option for option, offer in self.offers.items() if offer == self.subject), None)
        self._scores = self._scores_on_offer() if stage is Stage.POSITION else {}
        # The scores lie upwards of the first option, so that they cost a single test no press.
        self.menu = Menu([*self.offers, *others, BACK, *reversed(self._scores)], last)
        self.subject = self.offers[self.menu.chosen]

    def _confirm(self, option: Option) -> Dialog:
        # A menu that is left with no choice falls back on its first.
        self.subject = self.offers.get(option, self.offers[self.menu.options[0]])
        later = [stage for stage in self._stages() if stage > self.stage]
        if option is CALIBRATE:
            self.stage = Stage.PATIENT
            return CalibrationDialog(self.context, self._components, self)
        if option is BACK:
            self._open(max(stage for stage in self._stages() if stage < self.stage))
        elif option is OTHER_TEST:
            self._open(Stage.TEST)
        elif task := next((task for task, each in TASK_OPTIONS.items() if each is option), None):
            self.subject = replace(self.subject, task=task)
            self._open(Stage.TEST)
        elif later:
            self._open(later[0])
        else:
            return self._begin(option)
        return self

    def _begin(self, option: Option) -> Dialog:
        """Begins the exam, or first asks whether to resume one that was paused."""
        card, task = self._components.card, TASKS[self.subject.task]
        subject = self.subject if self._kinds() else replace(self.subject, position=SEATED, test=None)
        score, position = self._scores.get(option, (None, subject.position))
        if score:
            subject = replace(subject, test=None, position=position)
        if task.resumable and self.stage is not Stage.PAUSED and (paused := card.paused(subject)):
            self._open(Stage.PAUSED)
            self._paused, self.menu.chosen = paused, RESUME if paused.is_likely else ANEW
            return self
        request = ExamRequest(subject, self, self._paused if option is RESUME else None)
        self.stage, self._paused = Stage.PATIENT, None
        card.require_room()
        # A visit goes on until another patient or examiner is chosen, or one of its exams is taken again.
        visit = self.context.visit
        is_repeat = any((each.side, each.test) == (subject.side, subject.test) for each in visit.done)
        is_follow_up = any(
            (each.side, each.test, each.position) == (subject.side, subject.test, position)
            for each in visit.put_off
        )
        if (is_repeat and not is_follow_up) or any(
            (each.patient_id, each.examiner) != (subject.patient_id, subject.examiner) for each in visit.done
        ):
            visit = Visit()
        self.context.visit = replace(visit, position=position, score=score, stays_put=False)
        return task.first_dialog(self.context, request)
