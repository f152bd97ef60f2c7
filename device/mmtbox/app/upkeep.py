"""The box's own menu."""

from mmtbox.app.checking import Checking
from mmtbox.app.dating import Dating
from mmtbox.app.parts import Parts
from mmtbox.core.dates import BY_HAND
from mmtbox.drivers.buttons import Press
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Menu, Step

SELF_TEST, DATE, BACK = "Self-test", "Date", "Back"


class Upkeep(Step):
    def __init__(self, context: Context, parts: Parts, home: Step) -> None:
        super().__init__(context)
        self._parts, self._home = parts, home
        now = parts.calendar.now()
        self._is_by_hand = now.source == BY_HAND
        today = f"{now.utc.date()}, {'by hand' if self._is_by_hand else 'by its clock'}"
        self._menu = Menu({SELF_TEST: "checks every part", DATE: today, BACK: "to the patients"})

    def screen(self) -> Screen:
        return self._menu.screen("The box", "OK")

    def on_press(self, press: Press) -> Step:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        if self._menu.value == SELF_TEST:
            return Checking(self.context, self._parts, self._home)
        if self._menu.value == DATE and self._is_by_hand:
            return Dating(self.context, self._parts.calendar, self._home)
        return self._home
