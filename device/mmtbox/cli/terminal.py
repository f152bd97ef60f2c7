"""The simulated OLED's pixels as text, and single key presses."""

import os
import re
import select
import shutil
import sys
import termios
import tty
from typing import Self

import numpy as np
from numpy.typing import NDArray

_ARROWS = {"\x1b[A": "up", "\x1bOA": "up", "\x1b[B": "down", "\x1bOB": "down"}
_BRAILLE_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])


def as_text(pixels: NDArray[np.bool_], large: bool) -> list[str]:
    """Half blocks take 130 columns; Braille dots fit in 66."""
    if large:
        rows = ["".join(" ▀▄█"[code] for code in row) for row in pixels[::2] + 2 * pixels[1::2]]
    else:
        cells = np.einsum("ayxb,yb->ax", pixels.reshape(16, 4, 64, 2).astype(int), _BRAILLE_DOTS)
        rows = ["".join(chr(0x2800 + code) for code in row) for row in cells]
    edge = "─" * len(rows[0])
    return [f"┌{edge}┐", *(f"│{row}│" for row in rows), f"└{edge}┘"]


class Terminal:
    """Takes over the terminal, and gives it back as it was."""

    def __enter__(self) -> Self:
        self._saved = termios.tcgetattr(sys.stdin)
        self._frame = ""
        tty.setcbreak(sys.stdin)
        print("\x1b[?1049h\x1b[?25l", end="")
        return self

    def __exit__(self, *_: object) -> None:
        print("\x1b[?25h\x1b[?1049l", end="", flush=True)
        termios.tcsetattr(sys.stdin, termios.TCSADRAIN, self._saved)

    def draw(self, pixels: NDArray[np.bool_], captions: list[str]) -> None:
        size = shutil.get_terminal_size()
        lines = as_text(pixels, large=size.columns >= 130 and size.lines >= 36 + len(captions)) + captions
        frame = "\x1b[H" + "\x1b[K\n".join(lines) + "\x1b[J"
        if frame != self._frame:
            self._frame = frame
            print(frame, end="", flush=True)

    def read_keys(self) -> list[str]:
        if not select.select([sys.stdin], [], [], 0)[0]:
            return []
        typed = os.read(sys.stdin.fileno(), 64).decode(errors="ignore") or "q"  # end of input quits
        return [_ARROWS.get(key, key.lower()) for key in re.findall(r"\x1b[\[O].|.", typed, re.DOTALL)]
