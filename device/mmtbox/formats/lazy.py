"""Arrays of any length in a fixed amount of memory: kept on disk, and read a piece at a time."""

import tempfile
import weakref
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import DTypeLike

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats, Rows

# A long column is processed in pieces of this many rows. Source: convention.
PIECE_ROWS = 1 << 15
# A long column is judged from this many evenly spaced stretches. Source: convention.
SAMPLE_STRETCHES = 16
# Each of those stretches has this many rows. Source: convention.
STRETCH_ROWS = 1 << 12
# Parsed samples move from memory to a temporary file past this size. Source: convention.
IN_MEMORY_BYTES = 4_000_000


@dataclass(frozen=True, eq=False)
class Lazy:
    """An array whose rows are read only when it is sliced."""

    length: int
    read: Callable[[int, int], Floats]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Floats:
        first, stop, _ = rows.indices(self.length)
        return self.read(first, max(first, stop))

    def at(self, row: int) -> float:
        return float(self[row : row + 1][0])

    def part(self, first: int, stop: int) -> "Lazy":
        length = max(0, min(stop, self.length) - first)
        return Lazy(length, lambda start, end: self.read(first + start, first + end))

    def map(self, change: Callable[[Floats], Floats]) -> "Lazy":
        return Lazy(self.length, lambda first, stop: change(self.read(first, stop)))

    def pieces(self, overlap: int = 0) -> Iterator[tuple[int, Floats]]:
        """Goes through the array, giving each piece's first row and its rows, with `overlap` of the next."""
        for first in range(0, self.length - overlap, PIECE_ROWS):
            yield first, self[first : first + PIECE_ROWS + overlap]

    def sample(self) -> Floats:
        """Gives finite rows to judge it by: all of a short one, or else stretches from all through it."""
        if self.length <= SAMPLE_STRETCHES * STRETCH_ROWS:
            rows = self[:]
        else:
            firsts = np.linspace(0, self.length - STRETCH_ROWS, SAMPLE_STRETCHES).astype(int).tolist()
            rows = np.concatenate([self[first : first + STRETCH_ROWS] for first in firsts])
        is_finite = np.isfinite(rows)
        return np.asarray(rows[is_finite if rows.ndim == 1 else is_finite.all(axis=1)])


def lazy(values: Rows) -> Lazy:
    return Lazy(len(values), lambda first, stop: values[first:stop])


def evenly(length: int, start: float, step: float) -> Lazy:
    return Lazy(length, lambda first, stop: start + np.arange(first, stop) * step)


def side_by_side(columns: Sequence[Lazy]) -> Lazy:
    def read(first: int, stop: int) -> Floats:
        return np.array([column[first:stop] for column in columns]).T

    return Lazy(min(map(len, columns)), read)


def end_to_end(parts: Sequence[Rows]) -> Lazy:
    firsts = [0, *accumulate(map(len, parts))]

    def read(first: int, stop: int) -> Floats:
        found = [
            parts[index][max(0, first - firsts[index]) : stop - firsts[index]]
            for index in range(bisect(firsts, first) - 1, min(bisect(firsts, stop - 1), len(parts)))
        ]
        return np.concatenate(found) if found else np.empty(0)

    return Lazy(firsts[-1], read)


def peaks_of(rows: Lazy) -> Floats:
    """Finds each column's largest absolute value."""
    return np.asarray(np.max([np.abs(piece).max(axis=0) for _, piece in rows.pieces()], axis=0))


class Spool:
    """Collects rows and gives back columns. Past a few megabytes they are in a temporary file."""

    def __init__(self, width: int, dtype: DTypeLike = float) -> None:
        self._width, self._dtype = width, np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._firsts = [0]
        self._waiting: list[Floats] = []
        self.length = 0

    def append(self, rows: Floats) -> None:
        self._waiting.append(rows)
        self.length += len(rows)
        if (self.length - self._firsts[-1]) * self._width >= PIECE_ROWS:
            self._write()

    def column(self, column: int) -> Lazy:
        """Gives one column of the rows so far."""
        self._write()

        def read(first: int, stop: int) -> Floats:
            values = np.empty(stop - first, self._dtype)
            for index in range(bisect(self._firsts, first) - 1, bisect(self._firsts, stop - 1)):
                begins, ends = self._firsts[index : index + 2]
                low, high = max(first, begins), min(stop, ends)
                offset = begins * self._width + column * (ends - begins) + low - begins
                self._file.seek(offset * self._dtype.itemsize)
                self._file.readinto(values[low - first : high - first].data)
            return values

        return Lazy(self.length, read)

    def rows(self) -> Lazy:
        return side_by_side([self.column(column) for column in range(self._width)])

    def _write(self) -> None:
        if self.length > self._firsts[-1]:
            try:
                self._file.seek(0, 2)
                self._file.write(np.concatenate(self._waiting, dtype=self._dtype).tobytes("F"))
                self._file.flush()
            except OSError as error:
                raise DataError(
                    f"{tempfile.gettempdir()}: cannot hold a long recording ({error.strerror}); "
                    "make room, or set TMPDIR to another folder"
                ) from None
            self._firsts.append(self.length)
        self._waiting = []
