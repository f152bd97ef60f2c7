"""The box's questions, and the dial for the therapist's own grade. No answer is preselected."""

from dataclasses import dataclass, replace

from mmtbox.core.streams import FELT_QUESTION, HELD_QUESTION, UNAIDED_QUESTION
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.ui.canvas import SMALL, WIDTH, Canvas
from mmtbox.ui.flow import dialled
from mmtbox.ui.screens import Choice

AGAIN, OWN_GRADE, FINISH = "again", "own_grade", "finish"
# Each question's words, a remark, and a line for each answer. The last answer is the one that claims least.
QUESTIONS = {
    HELD_QUESTION: (
        "Resistance held?",
        "",
        {
            "full": "Full: would not yield",
            "moderate": "Moderate, then yielded",
            "light": "Light, then yielded",
            "nothing": "None: only its weight",
            "not_pushed": "I did not push",
        },
    ),
    UNAIDED_QUESTION: (
        "Patient alone?",
        "Was it lifted, or held up, with no help?",
        {"yes": "Yes, with no help", "no": "No, I helped"},
    ),
    FELT_QUESTION: (
        "Felt it contract?",
        "Did you feel the muscle tighten in the tries?",
        {"yes": "Yes, I felt it", "no": "No, nothing"},
    ),
    WAY_OUT: (
        "No grade yet",
        "What would you like to do?",
        {AGAIN: "Again, from the start", OWN_GRADE: "Give my own grade", FINISH: "Finish the test"},
    ),
}


@dataclass(frozen=True)
class Question:
    """A question about `test`. A `query` says what speaks against the last answer, or what went wrong."""

    name: str
    test: str = ""
    query: str | None = None
    selected: str | None = None

    @property
    def answers(self) -> list[str]:
        return list(QUESTIONS[self.name][2])

    def after(self, press: Press) -> "Question":
        """Moves the selection. From none, each button starts elsewhere, so any answer takes three presses."""
        answers = self.answers
        if self.selected is None:
            index = {Press.DOWN: 0, Press.UP: -2, Press.OK: -1}[press]
        else:
            index = answers.index(self.selected) + (1 if press is Press.DOWN else -1)
        return replace(self, selected=answers[index % len(answers)])

    def draw(self, canvas: Canvas, badge: str) -> None:
        words, remark, lines = QUESTIONS[self.name]
        if remark:
            canvas.header(words, badge)
            canvas.paragraph(11, self.query or remark)
        else:
            canvas.header(f"{self.query}!" if self.query else words, badge)
        for row, (answer, line) in enumerate(lines.items()):
            top, is_selected = 55 - (len(lines) - row) * (SMALL + 1), answer == self.selected
            if is_selected:
                canvas.draw.rectangle((0, top, WIDTH - 1, top + SMALL), fill=1)
            canvas.text(2, top + 1, line, ink=0 if is_selected else 1)
        canvas.footer(f"▲▼  {self.test}", "OK" if self.selected else "")


NO_GRADE = "?"


class GradeDial:
    """Dials a grade. From none, the first press gives 3: the middle of the scale, whatever the box thinks."""

    def __init__(self, label: str | None, note: str) -> None:
        self.value, self._note = label or NO_GRADE, note

    def turn(self, press: Press) -> None:
        self.value = "3" if self.value == NO_GRADE else dialled((*GRADE_LABELS, NO_GRADE), self.value, press)

    @property
    def label(self) -> str | None:
        return None if self.value == NO_GRADE else self.value

    def screen(self, title: str) -> Choice:
        return Choice(title, self.value, self._note, "OK: save" if self.label else "OK: skip")
