"""What a sketch printed, as the Arduino serial monitor saves it: with a time before each line, or labels."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from mmtbox.drivers.text_board import parse_line

_STAMPED = re.compile(r"\s*(\d\d?:\d\d:\d\d[.,]\d+) ?-> ?(.*)")
_LABEL = re.compile(r"([A-Za-z][\w ]*?)\s*[:=]\s*[-+]?\d[\d.]*")
JUDGED_LINES = 200


def as_table(pieces: Iterator[str]) -> Iterator[str]:
    """Such a log with a heading and commas, and a garbled line as a lost sample. Other text is unchanged."""
    first = next(pieces)
    lines = [_split(line) for line in first.split("\n", JUDGED_LINES)[:JUDGED_LINES] if line.strip()]
    rows = [(stamp, text) for stamp, text in lines if parse_line(text.encode())]
    layouts = Counter(
        (bool(stamp), tuple(_LABEL.findall(text)), len(parse_line(text.encode()))) for stamp, text in rows
    )
    (is_stamped, labels, width), count = layouts.most_common(1)[0] if layouts else ((False, (), 0), 0)
    if count <= len(lines) / 2 or not (is_stamped or labels):
        yield from chain([first], pieces)
        return
    above = [text for _, text in lines[: lines.index(rows[0])]]
    headings = [
        labels,
        *(
            re.split(r"\s*[,;\t]\s*|\s+(?![(\[])", text.strip())
            for text in above[-1:]
            if re.match(r"[A-Za-z].*[,\t]", text)
        ),
    ]
    names = next((each for each in headings if len(each) == width), [f"ch{n + 1}" for n in range(width)])
    yield ",".join(["time"] * is_stamped + [name.strip() for name in names]) + "\n"
    has_begun = False
    for piece in chain([first], pieces):
        table = []
        for stamp, text in map(_split, filter(str.strip, piece.split("\n"))):
            values = parse_line(text.encode())
            is_whole = len(values) == width and bool(stamp) == is_stamped
            has_begun |= is_whole  # A banner or a broken first line is no sample.
            if has_begun and text.strip():
                cells = map(repr, values) if is_whole else ["nan"] * width
                table.append(",".join([stamp.replace(",", ".")] * is_stamped + list(cells)) + "\n")
        yield "".join(table)


def _split(line: str) -> tuple[str, str]:
    """Its time, which may be empty, and the rest."""
    found = _STAMPED.fullmatch(line)
    return (found[1], found[2]) if found else ("", line)
