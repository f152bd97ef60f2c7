"""The therapist's own grade, dialled on the buttons."""

from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.ui.flow import dialled
from mmtbox.ui.screens import Choice

NO_GRADE = "?"


class GradeDial:
    """From nothing, the first press gives 3: the middle of the scale, whatever the box thinks."""

    def __init__(self, label: str | None, note: str) -> None:
        self.value, self._note = label or NO_GRADE, note

    def turn(self, press: Press) -> None:
        self.value = "3" if self.value == NO_GRADE else dialled((*GRADE_LABELS, NO_GRADE), self.value, press)

    @property
    def label(self) -> str | None:
        return None if self.value == NO_GRADE else self.value

    def screen(self, title: str) -> Choice:
        return Choice(title, self.value, self._note, "OK: save" if self.label else "OK: skip")
