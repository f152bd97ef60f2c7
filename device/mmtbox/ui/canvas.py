"""Drawing text on the 128×64 screen."""

import unicodedata
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
from luma.core.legacy.font import LCD_FONT
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT = 128, 64
SMALL, PHRASE = 8, 10
LINE = 10

# One byte to a column, lowest bit on top, as in luma's font.
_EXTRA_GLYPHS = {
    " ": [0, 0],
    "°": [2, 5, 2],
    "▲": [32, 48, 56, 48, 32],
    "▼": [8, 24, 56, 24, 8],
    # That font lifts these onto the line, where g reads as 9.
    "g": [0x18, 0xA4, 0xA4, 0xA4, 0x7C],
    "p": [0xFC, 0x24, 0x24, 0x24, 0x18],
    "q": [0x18, 0x24, 0x24, 0x24, 0xFC],
    "y": [0x1C, 0xA0, 0xA0, 0xA0, 0x7C],
}

_font = cache(ImageFont.load_default)


@cache
def _columns(character: str) -> list[int]:
    if character in _EXTRA_GLYPHS:
        return _EXTRA_GLYPHS[character]
    return list(np.trim_zeros(LCD_FONT[ord(character if character.isascii() else "?")]))


@lru_cache(maxsize=512)
def lettering(text: str, size: int = SMALL) -> Image.Image:
    """Draws text `size` high. Small text is a bitmap font, since outlines blur at that size."""
    if size == SMALL:
        columns = [column for character in text for column in (*_columns(character), 0)] or [0]
        return Image.fromarray(np.unpackbits(np.array([columns], np.uint8), axis=0, bitorder="little") > 0)
    font = _font(round(size * 1.4))
    weight = 1 + size // 16
    image = Image.new("1", (round(font.getlength(text, mode="1")) + weight + 1, round(size * 1.4)))
    for offset in range(weight + 1 if size > 12 else 1):  # struck again sideways, for bold
        ImageDraw.Draw(image).text((offset, size), text, fill=1, font=font, anchor="ls")
    return image


def drawable(text: str) -> str:
    """Reduces text to what the fonts have: accents go, and other scripts become question marks."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return bare.encode("ascii", "replace").decode()


def _fit(lines: list[str], width: int, size: int) -> bool:
    return all(lettering(line, size).width <= width + 1 for line in lines)


def wrap(text: str, width: int = WIDTH, size: int = SMALL) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and _fit([f"{lines[-1]} {word}"], width, size):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


class Canvas:
    def __init__(self) -> None:
        self.image = Image.new("1", (WIDTH, HEIGHT))
        self.draw = ImageDraw.Draw(self.image)
        self.overflowed = False  # whether any text was cut off or overprinted

    def text(self, x: int, y: int, text: str, size: int = SMALL, align: float = 0.0, ink: int = 1) -> int:
        """Writes a line, and returns where it ends. `align` is 0 for left, 0.5 for centre and 1 for right."""
        stencil = lettering(text, size)
        left = round(x - align * (stencil.width - 1))
        self.overflowed |= left < 0 or left + stencil.width > WIDTH + 1 or y + size > HEIGHT
        if ink and (inked := stencil.getbbox()):
            covered = (left + inked[0], y + inked[1], left + inked[2], y + inked[3])
            self.overflowed |= self.image.crop(covered).getbbox() is not None
        self.draw.bitmap((left, y), stencil, fill=ink)
        return left + stencil.width

    def large(self, x: int, y: int, text: str, size: int, width: int = WIDTH) -> None:
        """Writes a line centred on `x`, as large as fits, up to `size`."""
        fitted = next((s for s in range(size, SMALL, -1) if lettering(text, s).width <= width), SMALL)
        self.text(x, y + (size - fitted) // 2, text, fitted, align=0.5)

    def phrase(self, x: int, y: int, text: str, size: int, width: int = WIDTH) -> None:
        """Writes a user's own words: on one line while that stays readable, else on more, cut to fit."""
        text = drawable(text)
        if lettering(text, PHRASE).width <= width:
            self.large(x, y, text, size, width)
            return
        lines = wrap(text, width, PHRASE)
        fitted = PHRASE if len(lines) == 2 and _fit(lines, width, PHRASE) else SMALL
        rows = 3 if fitted == SMALL else 2
        for row, line in enumerate(wrap(text, width, fitted)[:rows]):
            while not _fit([line], width, fitted):
                line = line[:-1]
            self.text(x, y - 1 + row * (15 if fitted == PHRASE else LINE), line, fitted, align=0.5)

    def paragraph(self, y: int, text: str) -> None:
        """Writes centred lines. Three take the same room as two, by starting higher and closing up."""
        lines = wrap(text)
        top, pitch = (y, LINE - 1) if len(lines) < 3 else (y - 3, SMALL)
        for row, line in enumerate(lines):
            self.text(WIDTH // 2, top + row * pitch, line, align=0.5)

    def header(self, title: str, badge: str = "") -> None:
        title_end = self.text(0, 1, title)
        if badge:
            left = WIDTH - lettering(badge).width - 2
            self.overflowed |= title_end > left
            self.draw.rectangle((left, 0, WIDTH, 8), fill=1)
            self.text(left + 2, 1, badge, ink=0)

    def banner(self, y: int, text: str, width: int = WIDTH) -> None:
        """Writes a line dark on light, over whatever was there."""
        self.draw.rectangle((0, y, width - 1, y + SMALL), fill=1)
        self.text(width // 2, y + 1, text, align=0.5, ink=0)

    def footer(self, left: str, right: str) -> None:
        self.text(0, HEIGHT - 8, left)
        self.text(WIDTH, HEIGHT - 8, right, align=1)


class Screen(Protocol):
    """What one screen shows. It is a value, so that an unchanged screen is not sent again."""

    def draw(self, canvas: Canvas, badge: str) -> None: ...


class Moving:
    """A screen that follows a signal, and so is redrawn only so often."""


def render(screen: Screen, badge: str = "") -> Canvas:
    canvas = Canvas()
    screen.draw(canvas, badge)
    return canvas
