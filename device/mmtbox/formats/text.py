"""Opening files, and decoding text: UTF-8 for the project's own files, and any common encoding for others."""

import argparse
import codecs
import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mmtbox.core.errors import DataError, MmtError

log = logging.getLogger(__name__)

# Text is read in pieces of this size. Source: convention.
PIECE_BYTES = 1 << 18
# A file's encoding is told from this much of its start. Source: convention.
SAMPLED_BYTES = 200_000
# A file with a line of more characters than this is refused. Source: convention.
MAX_LINE_LENGTH = 250_000

# A table has too few letters to tell more encodings apart than these.
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
ENCODINGS = ("ascii", *_UNICODE, "cp1252", "gb18030")

OnBytes = Callable[[int], object]  # is told how many more bytes have been read
_NAME_IT = "save it as UTF-8, or name its encoding with --encoding"
_SYSTEM_FILES = (".ds_store", "thumbs.db", "desktop.ini")


@contextmanager
def opened(path: Path, max_bytes: int, error: type[MmtError]) -> Iterator[BinaryIO]:
    """Opens a file to read. Any failure becomes an `error` of one line."""
    try:
        if path.is_dir():
            raise error(f"{path}: is a folder; give a file")
        if path.stat().st_size > max_bytes:
            raise _too_large(path, max_bytes, error)
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise error(f"{path}: no such file; check the path") from None
    except OSError as cause:
        raise error(
            f"{path}: cannot be read ({cause.strerror}); check the path and its permissions"
        ) from None


def _too_large(path: Path, max_bytes: int, error: type[MmtError]) -> MmtError:
    return error(f"{path}: is larger than the limit of {max_bytes / 10**6:g} MB; use a smaller file")


def read_bytes(path: Path, max_bytes: int, error: type[MmtError]) -> bytes:
    with opened(path, max_bytes, error) as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:  # a pipe has no size to go by
        raise _too_large(path, max_bytes, error)
    if not content.strip():
        raise error(f"{path}: is empty; copy or save it again")
    return content


def read_text(path: Path, max_bytes: int, error: type[MmtError]) -> str:
    """Reads one of the project's own files, which are UTF-8. Notepad's byte-order mark is passed over."""
    content = io.BytesIO(read_bytes(path, max_bytes, error))
    with suppress(UnicodeError):
        if "\0" not in (text := io.TextIOWrapper(content, "utf-8-sig").read()):
            return text
    raise error(f"{path}: is not UTF-8 text; save it again with the encoding UTF-8")


def text_pieces(
    path: Path, max_bytes: int, encoding: str | None = None, on_bytes: OnBytes = lambda count: None
) -> Iterator[str]:
    """Reads someone else's file in pieces of whole lines. Each line but the last ends in "\\n"."""
    with opened(path, max_bytes, DataError) as file:
        chunk, rest, total = file.read(SAMPLED_BYTES), "", 0
        if not chunk.strip():
            raise DataError(f"{path}: is empty; copy or save it again")
        if not (codec := encoding or encoding_of(chunk)):
            raise _not_text(path)
        if not encoding and codec not in _UNICODE:
            log.warning("%s: is read as %s; if its names come out wrong, %s", path, codec, _NAME_IT)
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec)(), translate=True)
        while chunk:
            on_bytes(len(chunk))
            if (total := total + len(chunk)) > max_bytes:
                raise _too_large(path, max_bytes, DataError)
            following = file.read(PIECE_BYTES)
            try:
                text = (rest + decoder.decode(chunk, final=not following)).lstrip("\ufeff")
            except UnicodeError:
                raise DataError(f"{path}: is not all {codec} text; {_NAME_IT}") from None
            # Loggers pad a file's end with zeros, and old programs close it with Ctrl-Z.
            end = text.rfind("\n") + 1 if following else len(text.rstrip("\0\x1a"))
            text, rest, chunk = text[:end], text[end:], following
            if "\0" in text:
                raise _not_text(path)
            if len(rest) > MAX_LINE_LENGTH or text.find("\n") > MAX_LINE_LENGTH:
                raise DataError(f"{path}: has a line of over {MAX_LINE_LENGTH} characters; export it again")
            yield text


def _not_text(path: Path) -> DataError:
    return DataError(f"{path}: is not text, or is damaged; save it as plain text (UTF-8)")


def encoding_of(start: bytes) -> str | None:
    """Tells a file's encoding from its first bytes. None if it is not text."""
    import chardet  # late, since the running box reads no such file

    found = chardet.detect(start, include_encodings=ENCODINGS, no_match_encoding="utf-8", compat_names=False)
    return "utf-8" if found["encoding"] == "ascii" else found["encoding"]  # accents may come later


def add_encoding_argument(parser: argparse.ArgumentParser) -> None:
    def encoding(name: str) -> str:
        try:
            "a".encode(name)
        except LookupError:
            raise argparse.ArgumentTypeError(f"{name!r} is not an encoding, such as cp1251") from None
        return name

    parser.add_argument(
        "--encoding", type=encoding, metavar="NAME", help="of text files; default: told from the content"
    )


def is_system_file(path: Path) -> bool:
    """Whether it is something that macOS, Windows or Office leaves in folders."""
    return path.name.startswith(("._", "~$")) or path.name.lower() in _SYSTEM_FILES
