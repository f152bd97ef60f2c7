"""The screens of the Fugl-Meyer task."""

from dataclasses import dataclass

from mmtbox.tasks.fma.results import Item, scores_of, sums_of
from mmtbox.tasks.fma.scale import ITEMS, QUESTIONS, STAGE_NAMES
from mmtbox.ui.canvas import LINE, WIDTH, Canvas
from mmtbox.ui.screens import CENTRE


def title_of(number: int) -> str:
    return f"Item {number} of {len(ITEMS)}" if number in ITEMS else QUESTIONS[number].name


@dataclass(frozen=True)
class Request:
    """What to ask of the patient."""

    number: int
    action: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        question = QUESTIONS[self.number]
        canvas.header(title_of(self.number), badge)
        canvas.large(CENTRE, 14, question.name, 13)
        canvas.paragraph(34, question.instruction)
        canvas.footer("▲▼ menu", self.action)


@dataclass(frozen=True)
class Totals:
    title: str
    items: tuple[Item, ...]

    def draw(self, canvas: Canvas, badge: str) -> None:
        sums, scores = sums_of(self.items), scores_of(self.items)
        total = sums.pop("total")
        canvas.header(self.title, "DEMO" if any(item.rests_on_demo for item in self.items) else badge)
        canvas.large(27, 12, str(total), 20, width=54)
        canvas.text(27, 35, f"{total.missing} missing" if total.missing else f"of {total.maximum}", align=0.5)
        stages = [str(scores.get(number, "?")) for number in STAGE_NAMES]
        if stages != ["?", "?"]:
            canvas.text(27, 45, "stage " + "/".join(stages), align=0.5)
        for row, (name, part) in enumerate(sums.items()):
            canvas.text(60, 13 + row * LINE, name[:5])
            canvas.text(WIDTH, 13 + row * LINE, f"{part}/{part.maximum}", align=1)
        canvas.footer("Saved", "OK: new exam")
