"""The screens of the Fugl-Meyer task."""

from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.tasks.fma.results import Item, scores_of, sums_of
from mmtbox.tasks.fma.scale import ITEMS, MEANINGS, QUESTIONS, STAGE_NAMES
from mmtbox.ui.canvas import LINE, WIDTH, Canvas, wrap
from mmtbox.ui.flow import Option
from mmtbox.ui.screens import CENTRE


def title_of(number: int) -> str:
    return f"Item {number} of {len(ITEMS)}" if number in ITEMS else QUESTIONS[number].name


def facts_of(item: Item, shows_proposal: bool) -> str:
    if item.other_time_s is not None:
        return f"{item.time_s:g} s, other arm {item.other_time_s:g} s"
    facts = [] if item.angle_deg is None else [f"turned {item.angle_deg:.0f}°"]
    if shows_proposal and item.proposed is not None:
        facts.append(f"box: {item.proposed}")
    elif shows_proposal and item.fault == Fault(Cause.UNSURE):
        facts.append("box unsure")
    return ", ".join(facts)


@dataclass(frozen=True)
class Request:
    """What to ask of the patient, or what to score."""

    number: int
    name: str
    advice: str
    keys: tuple[str, str]

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(title_of(self.number), badge)
        canvas.large(CENTRE, 14, self.name, 13)
        canvas.paragraph(34, self.advice)
        canvas.footer(*self.keys)


@dataclass(frozen=True)
class Scoring:
    """A score beside its meaning, or another thing to do."""

    number: int
    entry: int | Option
    facts: str
    demo: bool

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(title_of(self.number), "DEMO" if self.demo else badge)
        if isinstance(self.entry, Option):
            canvas.large(CENTRE, 18, self.entry.words, 20)
        else:
            canvas.text(0, 11, QUESTIONS[self.number].name if self.number in ITEMS else "Brunnstrom")
            canvas.text(0, 22, str(self.entry), 19)
            for row, line in enumerate(wrap(MEANINGS[self.number][self.entry], WIDTH - 22)):
                canvas.text(22, 23 + row * LINE, line)
        canvas.text(CENTRE, 46, self.facts, align=0.5)
        canvas.footer("▲▼ change", "OK: do it" if isinstance(self.entry, Option) else "OK: save")


@dataclass(frozen=True)
class Totals:
    title: str
    items: tuple[Item, ...]

    def draw(self, canvas: Canvas, badge: str) -> None:
        sums, scores = sums_of(self.items), scores_of(self.items)
        total = sums.pop("total")
        canvas.header(self.title, "DEMO" if any(item.rests_on_demo for item in self.items) else badge)
        if total.missing:
            canvas.large(27, 12, "Partial", 11, width=54)
            canvas.text(27, 26, str(total), align=0.5)
        else:
            canvas.large(27, 12, str(total), 20, width=54)
        canvas.text(27, 35, f"{total.missing} missing" if total.missing else f"of {total.maximum}", align=0.5)
        stages = [str(scores.get(number, "?")) for number in STAGE_NAMES]
        if stages != ["?", "?"]:
            canvas.text(27, 45, "stage " + "/".join(stages), align=0.5)
        for row, (name, part) in enumerate(sums.items()):
            canvas.text(60, 13 + row * LINE, name[:5])
            canvas.text(WIDTH, 13 + row * LINE, f"{'?' if part.missing else part}/{part.maximum}", align=1)
        canvas.footer("Saved", "OK: new exam")
