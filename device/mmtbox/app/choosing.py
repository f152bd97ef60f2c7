"""Before an exam: patient number, side, task and position."""

import logging

from mmtbox.app.patients import PatientPicker
from mmtbox.core.records import Paused, Subject
from mmtbox.core.settings import SEATED, SIDES
from mmtbox.core.words import marked
from mmtbox.drivers.buttons import Press
from mmtbox.store.card import Card
from mmtbox.store.models_in_use import ModelsInUse
from mmtbox.tasks.table import TASKS, task_named
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Message, Opening, Step, dialled
from mmtbox.ui.screens import Choice, Notice

log = logging.getLogger(__name__)

BACK, RESUME = "previous", "resume"
_CARD_ADVICE = {"full": "Pull the exams, then clear them", "read-only": "Copy the exams off and replace it"}


class Choosing(Step):
    def __init__(self, context: Context, card: Card, models: ModelsInUse) -> None:
        super().__init__(context)
        self._card, self._models = card, models
        self._picker = PatientPicker(card)
        self._patient = 0
        self._menu = ""
        self._chosen = {"task": context.settings.exam.tasks[0], "paused": RESUME}
        self._paused: Paused | None = None
        self._news = self._model_news() if models.problems else None

    def screen(self) -> Screen:
        if self._news:
            return self._news
        if not self._menu:
            return self._picker.screen()
        option = self._chosen[self._menu]
        note = (
            f"{len(self._paused.results)} done on {self._paused.started[:10]}" if self._paused else self._menu
        )
        title = TASKS[option].title if option in TASKS else option.capitalize()
        heading = marked(f"No. {self._patient}", f" {self._chosen['side']}", self._menu != "side")
        return Choice(heading, title, "the menu before" if option == BACK else note)

    def on_tick(self) -> Step:
        if self._models.refresh():
            self._news = self._model_news()
        return self

    def _model_news(self) -> Notice:
        keys = ("", "OK: go on")
        for problem in self._models.problems:
            log.warning("falling back to the last good model, past %s", problem)
        if self._models.problems:
            return Notice("Model", "Model failed", "Using the last good one. Deploy it again", keys)
        return Notice("Model", "Model changed", "Scores may differ from earlier exams", keys)

    def on_press(self, press: Press) -> Step:
        if self._news:
            self._news = None if press is Press.OK else self._news
            return self
        if not self._menu:
            if self._picker.press(press):
                self._turn_to(self._picker.number)
        elif press is Press.OK:
            return self._confirm()
        else:
            options = (*self._menus()[self._menu], BACK)
            self._chosen[self._menu] = dialled(options[::-1], self._chosen[self._menu], press)
        return self

    def _turn_to(self, patient: int) -> None:
        """Nothing carries over from one patient to another."""
        if patient != self._patient:
            self._chosen |= {"side": SIDES[0], "position": SEATED}
        if (next_up := self.context.next_up) and next_up.patient == patient:
            self._chosen["side"] = next_up.side
        self._patient, self._menu, self.context.next_up = patient, "side", None

    def _menus(self) -> dict[str, tuple[str, ...]]:
        """Those that apply, given the choices so far. The patient number comes first, and has no name."""
        tasks, task = self.context.settings.exam.tasks, task_named(self._chosen["task"])
        menus = {
            "": (),
            "side": SIDES,
            "task": tasks,
            "position": task.positions,
            "paused": (RESUME, "start anew"),
        }
        applies = {
            "task": len(tasks) > 1,
            "position": bool(task.positions),
            "paused": self._paused is not None,
        }
        return {name: options for name, options in menus.items() if applies.get(name, True)}

    def _confirm(self) -> Step:
        chosen, names = self._chosen, list(self._menus())
        if self._menu and chosen[self._menu] == BACK:
            chosen[self._menu] = self._menus()[self._menu][0]
            self._menu, self._paused = names[names.index(self._menu) - 1], None
            return self
        task = TASKS[chosen["task"]]
        if self._menu == names[-1] and task.resumable and not self._paused:
            self._paused, chosen["paused"] = (
                self._card.paused(self._patient, chosen["side"], task.name),
                RESUME,
            )
            names = list(self._menus())
        if self._menu != names[-1]:
            self._menu = names[names.index(self._menu) + 1]
            return self
        paused, self._paused, self._menu = self._paused, None, ""
        if obstacle := self._card.obstacle():
            notice = Notice("No exam", f"Card is {obstacle}", _CARD_ADVICE[obstacle], ("", "OK: back"))
            return Message(self.context, notice, then=self, card_problem=notice.headline)
        position = chosen["position"] if task.positions else SEATED
        subject = Subject(self._patient, chosen["side"], position, task.name, task.default_test)
        return task.first_step(
            self.context, Opening(subject, self, paused if chosen["paused"] == RESUME else None)
        )
