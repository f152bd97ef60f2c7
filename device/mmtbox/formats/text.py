"""Reading files as people really save them. Every reader decodes here."""

import codecs
import re
from pathlib import Path

from mmtbox.core.errors import MmtError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int, error: type[MmtError]) -> bytes:
    try:
        if path.is_dir():
            raise error(f"{path}: is a folder; give a file")
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > max_bytes else file.read(max_bytes + 1)
            if max(len(content), path.stat().st_size) > max_bytes:
                raise error(
                    f"{path}: is larger than the limit of {max_bytes // 10**6} MB; use a smaller file"
                )
    except FileNotFoundError:
        raise error(f"{path}: no such file; check the path") from None
    except OSError as cause:
        raise error(
            f"{path}: cannot be read ({cause.strerror}); check the path and its permissions"
        ) from None
    if not content.strip():
        raise error(f"{path}: is empty; copy or save it again")
    return content


def read_text(path: Path, max_bytes: int, error: type[MmtError]) -> str:
    """The file's text, with "\\n" ending its lines, in whichever common encoding it was saved."""
    text = decode(read_bytes(path, max_bytes, error)).rstrip("\0\x1a")
    if "\0" in text:
        raise error(f"{path}: is not text, or is damaged; save it as plain text (UTF-8)")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace").lstrip("\ufeff")
    head = content[:400].rstrip(b"\0")
    for zeros, letters, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return content.decode(encoding, "replace")
    as_utf8 = content.decode("utf-8", "replace").lstrip("\ufeff")
    # A stray byte does not make it another encoding, in which hardly anything would happen to be valid.
    if (bad := as_utf8.count("\ufffd")) == 0 or 3 * bad <= len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)):
        return as_utf8
    # Chinese puts high bytes side by side; Western accents and symbols mostly stand alone.
    runs = re.findall(rb"[\x80-\xff]+", content)
    if sum(len(run) > 1 for run in runs) > len(runs) / 2:
        try:
            return content.decode("gb18030")
        except UnicodeDecodeError:
            pass
    return content.decode("cp1252", "replace")
