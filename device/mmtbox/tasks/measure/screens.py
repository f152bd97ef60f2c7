"""The screens of measuring."""

from dataclasses import dataclass

from mmtbox.ui.canvas import WIDTH, Canvas, Moving

_COLUMNS_END = (64, 99, WIDTH)


@dataclass(frozen=True)
class Gauges(Moving):
    """The live figures side by side, over two lines about the trials so far."""

    title: str
    figures: tuple[str, ...]
    lines: tuple[str, str]
    left_key: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        width = WIDTH // len(self.figures)
        for column, figure in enumerate(self.figures):
            canvas.large(column * width + width // 2, 12, figure, 19, width - 4)
        for row, line in enumerate(self.lines):
            canvas.text(WIDTH // 2, 37 + 9 * row, line, align=0.5)
        canvas.footer(self.left_key, "OK: end")


@dataclass(frozen=True)
class Bests:
    """A row for each kind: its name, its best now, the other side's, and the last visit's."""

    title: str
    rows: tuple[tuple[str, str, str, str], ...]
    notes: tuple[str, ...]  # shown as far as there is room
    keys: tuple[str, str]

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        for row, (name, *cells) in enumerate((("", "best", "other", "last"), *self.rows)):
            canvas.text(0, 10 + 9 * row, name)
            for end, cell in zip(_COLUMNS_END, cells, strict=True):
                canvas.text(end, 10 + 9 * row, cell, align=1)
        for row, note in zip(range(len(self.rows) + 1, 5), self.notes, strict=False):
            canvas.text(0, 10 + 9 * row, note)
        canvas.footer(*self.keys)
