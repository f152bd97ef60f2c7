"""Choosing the patient's number, a recent one, or any other digit by digit; and who it stands for."""

import uuid
from dataclasses import dataclass, replace

from mmtbox.core.dates import Moment
from mmtbox.core.errors import plural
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


@dataclass(frozen=True)
class WhichPerson:
    """Asks whether a number's patient is the one who had it before.

    It opens on "New person", since two records can be joined later, and one that holds two people misleads.
    """

    number: int
    last_seen: Moment | None
    is_same: bool = False

    def draw(self, canvas: Canvas, badge: str) -> None:
        day = self.last_seen.day if self.last_seen else None
        note = f"last on {day.day} {day:%b %Y}" if day else "last day not known"
        answer = "Same person" if self.is_same else "New person"
        Choice(f"No. {self.number} is used", answer, note).draw(canvas, badge)


class PatientPicker:
    """Picks a patient. Down goes round recent ones and the box's menu. Up opens an unused number's digits."""

    def __init__(self, card: Card) -> None:
        self._card = card
        self.number = card.recent_patients()[0]
        self.patient_id = ""  # of the person whom `number` stands for, once it is chosen
        self._question: WhichPerson | None = None
        self._digits: list[int] = []
        self._place = 0
        self._offers_box_menu = False

    def opens_box_menu(self, press: Press) -> bool:
        if press is Press.OK and self._offers_box_menu:
            self._offers_box_menu = False
            return True
        return False

    def screen(self) -> Screen:
        if self._question:
            return self._question
        if self._offers_box_menu:
            return Choice("No patient", "The box", "laptop, self-test, date", "OK: open")
        if not self._digits:
            return Recent(self.number, self._note(self.number))
        note = self._note(self._typed) if self._typed else "0000 goes back"
        return Digits(tuple(self._digits), self._place, note)

    def press(self, press: Press) -> bool:
        """Takes a press, and returns whether the patient is now chosen."""
        if self._question and press is not Press.OK:
            self._question = replace(self._question, is_same=not self._question.is_same)
            return False
        if not (self._question or self._choose_number(press)):
            return False
        holder, answered, self._question = self._card.holder(self.number), self._question, None
        if holder and holder.is_in_doubt and not answered:
            self._question = WhichPerson(self.number, holder.last_seen)
            return False
        is_same = answered is None or answered.is_same
        self.patient_id = holder.patient_id if holder and is_same else uuid.uuid4().hex
        return True

    def _choose_number(self, press: Press) -> bool:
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
        holder = self._card.holder(number)
        return plural(holder.exam_count, "earlier exam") if holder else "new patient"
