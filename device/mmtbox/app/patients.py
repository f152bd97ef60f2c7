"""The patient's number: a recent one, or any other digit by digit."""

from dataclasses import dataclass

from mmtbox.core.words import plural
from mmtbox.drivers.buttons import Press
from mmtbox.store.card import Card
from mmtbox.ui.canvas import Canvas, Screen
from mmtbox.ui.flow import dialled
from mmtbox.ui.screens import CENTRE, Choice

# This is the highest patient number that the buttons can enter. Source: convention.
MAX_PATIENT = 9999

DIGITS = 4


@dataclass(frozen=True)
class Digits:
    digits: tuple[int, ...]
    place: int
    note: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header("Patient number", badge)
        for place, digit in enumerate(self.digits):
            canvas.text(28 + 24 * place, 13, str(digit), 22, align=0.5)
        canvas.draw.rectangle((18 + 24 * self.place, 39, 38 + 24 * self.place, 41), fill=1)
        canvas.text(CENTRE, 45, self.note, align=0.5)
        canvas.footer("▲▼ digit", "OK: next")


@dataclass(frozen=True)
class Recent:
    number: int
    note: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header("Patient number", badge)
        canvas.large(CENTRE, 14, str(self.number), 24)
        canvas.text(CENTRE, 45, self.note, align=0.5)
        canvas.footer("▲ other  ▼ recent", "OK")


class PatientPicker:
    """Down goes round recent patients and the box's menu. Up opens the digits, at the next unused number."""

    def __init__(self, card: Card) -> None:
        self._card = card
        self.number = card.recent_patients()[0]
        self._digits: list[int] = []
        self._place = 0
        self._offers_box_menu = False

    def opens_box_menu(self, press: Press) -> bool:
        if press is Press.OK and self._offers_box_menu:
            self._offers_box_menu = False
            return True
        return False

    def screen(self) -> Screen:
        if self._offers_box_menu:
            return Choice("No patient", "The box", "self-test and date", "OK: open")
        if not self._digits:
            return Recent(self.number, self._note(self.number))
        return Digits(
            tuple(self._digits), self._place, self._note(self._typed) if self._typed else "0000 goes back"
        )

    def press(self, press: Press) -> bool:
        """Whether `number` is now chosen."""
        if self._digits:
            return self._type(press)
        if self._offers_box_menu:
            self._offers_box_menu = False
        elif press is Press.UP:
            unused = min(self._card.highest_patient() + 1, MAX_PATIENT)
            self._digits, self._place = [int(digit) for digit in f"{unused:0{DIGITS}d}"], 0
        elif press is Press.DOWN:
            recent = self._card.recent_patients()
            self._offers_box_menu = self.number == recent[-1]
            self.number = dialled(recent, self.number, Press.UP) if self.number in recent else recent[0]
        return press is Press.OK

    @property
    def _typed(self) -> int:
        return int("".join(map(str, self._digits)))

    def _type(self, press: Press) -> bool:
        if press is not Press.OK:
            self._digits[self._place] = dialled(range(10), self._digits[self._place], press)
            return False
        self._place += 1
        if self._place < DIGITS:
            return False
        typed, self._digits = self._typed, []
        self.number = typed or self.number
        return typed > 0

    def _note(self, number: int) -> str:
        count = self._card.exam_count(number)
        return plural(count, "earlier exam") if count else "new patient"
