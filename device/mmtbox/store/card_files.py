"""What the files on a card share: one way to read and write small JSON, and one error for a failed write."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, Self

import msgspec

from mmtbox.core.errors import CardError
from mmtbox.formats.durable import make_shared_folder, write_durably


class NewerFormatError(ValueError):
    """A file is from a later release."""


class _Header(msgspec.Struct):
    format_version: int


class JsonFile(msgspec.Struct, frozen=True, omit_defaults=True):
    """A small stored file. A subclass declares its keys, and `format_version` is stored before them."""

    FORMAT_VERSION: ClassVar[int] = 1

    @classmethod
    def decode(cls, content: bytes) -> Self:
        if (version := msgspec.json.decode(content, type=_Header).format_version) > cls.FORMAT_VERSION:
            raise NewerFormatError(f"is format {version}, newer than this mmtbox; upgrade mmtbox")
        return msgspec.json.decode(content, type=cls)

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """Reads the file, if there is one. Raises `OSError`, or `ValueError` if it is damaged or newer."""
        try:
            return cls.decode(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None

    def encode(self) -> bytes:
        values = msgspec.to_builtins(self, enc_hook=float)  # The hook is for NumPy's numbers.
        return msgspec.json.encode({"format_version": self.FORMAT_VERSION, **values}) + b"\n"

    def write(self, path: Path) -> None:
        write_shared(path, self.encode())


def write_shared(path: Path, content: bytes) -> None:
    """Writes a file durably, and makes its folder, so that both of the box's users can use them."""
    make_shared_folder(path.parent)
    write_durably(path, content, shared=True)


@contextmanager
def card_errors(path: Path, remedy: str) -> Iterator[None]:
    """Turns a failed write into a `CardError`."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CardError(f"{path}: cannot be written ({reason}); {remedy}") from None
