"""The box's own menu."""

from mmtbox.app.components import Components
from mmtbox.app.date_dialog import DateDialog
from mmtbox.app.selftest_dialog import SelfTestDialog
from mmtbox.core.dates import BY_HAND
from mmtbox.drivers.buttons import Press
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, Menu, Option

SELF_TEST, BACK = Option("Self-test", "checks every part"), Option("Back", "to the patients")


class BoxMenu(Dialog):
    def __init__(self, context: Context, components: Components, home: Dialog) -> None:
        super().__init__(context)
        self._components, self._home = components, home
        now = components.calendar.now()
        self._is_by_hand = now.source == BY_HAND
        self._date = Option("Date", f"{now.utc.date()}, {'by hand' if self._is_by_hand else 'by its clock'}")
        self._menu = Menu([SELF_TEST, self._date, BACK])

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
