"""Before an exam: patient number, side and position."""

import logging

from mmtbox.drivers.buttons import Press
from mmtbox.examination import Subject
from mmtbox.settings import POSITIONS, SIDES
from mmtbox.ui.flow import Context, Message, Step
from mmtbox.ui.resting import Resting
from mmtbox.ui.screens import Choice, Notice, Screen

log = logging.getLogger(__name__)

MAX_PATIENT = 9999
BACK = "back"
_MENUS = (("side", (*SIDES, BACK)), ("position", (*POSITIONS, BACK)))
_CARD_ADVICE = {"full": "Pull the exams, then clear them", "read-only": "Copy the exams off and replace it"}


class Choosing(Step):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._patient = context.card.last_patient()
        self._menu = -1  # the patient number comes before the menus
        self._chosen = [0] * len(_MENUS)
        self._news = self._model_news() if context.models.problems else None

    def screen(self) -> Screen:
        if self._news:
            return self._news
        if self._menu < 0:
            count = self.context.card.exam_count(self._patient)
            note = f"{count} earlier exam{'s' * (count > 1)}" if count else "new patient"
            return Choice("Patient number", str(self._patient), note)
        return Choice(
            f"Patient {self._patient}", self._option(self._menu).capitalize(), _MENUS[self._menu][0]
        )

    def on_tick(self) -> Step:
        if self.context.models.refresh():
            self._news = self._model_news()
        return self

    def _model_news(self) -> Notice:
        keys = ("", "OK: go on")
        for problem in self.context.models.problems:
            log.warning("falling back to the last good model, past %s", problem)
        if self.context.models.problems:
            return Notice("Model", "Model failed", "Using the last good one. Deploy it again", keys)
        return Notice("Model", "Model changed", "Scores may differ from earlier exams", keys)

    def on_press(self, press: Press) -> Step:
        if self._news:
            self._news = None if press is Press.OK else self._news
            return self
        if press is Press.OK:
            return self._confirm()
        step = 1 if press is Press.UP else -1
        if self._menu < 0:
            self._patient = min(max(self._patient + step, 1), MAX_PATIENT)
        else:
            self._chosen[self._menu] = (self._chosen[self._menu] - step) % len(_MENUS[self._menu][1])
        return self

    def _option(self, menu: int) -> str:
        return _MENUS[menu][1][self._chosen[menu]]

    def _confirm(self) -> Step:
        if self._menu >= 0 and self._option(self._menu) == BACK:
            self._chosen[self._menu] = 0
            self._menu -= 1
            return self
        self._menu += 1
        if self._menu < len(_MENUS):
            return self
        self._menu = -1
        if obstacle := self.context.card.obstacle():
            notice = Notice("No exam", f"Card is {obstacle}", _CARD_ADVICE[obstacle], ("", "OK: back"))
            return Message(self.context, notice, then=self)
        return Resting(self.context, Subject(self._patient, self._option(0), self._option(1)), home=self)
