"""Telling a file's format from its content."""

from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.numeric_csv import MAX_BYTES
from mmtbox.formats.text import read_bytes
from mmtlab.importing import binary_formats, text_formats
from mmtlab.importing.channel import Channel
from mmtlab.importing.grid import Grid

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".c3d", ".edf", ".bdf")
_TEXT_READERS = {
    "opensignals": text_formats.opensignals,
    "noraxon": text_formats.noraxon,
    "delsys": text_formats.delsys,
    "csv": text_formats.plain,
}


def files_in(given: Path) -> list[Path]:
    """Noraxon saves a folder, with a file for each signal."""
    if not given.is_dir():
        return [given]
    files = [
        p for p in sorted(given.iterdir()) if p.suffix.lower() in _SUFFIXES and not p.name.startswith(".")
    ]
    if not files:
        raise DataError(f"{given}: holds no file ending in {', '.join(_SUFFIXES)}; give the export itself")
    return [file for file in files if file.name.lower() != "info.csv"]  # Noraxon's notes on the subject


def read_channels(path: Path, stated_format: str | None = None) -> tuple[str, list[Channel]]:
    """The format's name, and the file's signals."""
    content = read_bytes(path, MAX_BYTES, DataError)
    if stated_format == "edf" or (not stated_format and binary_formats.is_edf(content)):
        return "edf", binary_formats.read_edf(path, content)
    if stated_format == "c3d" or (not stated_format and binary_formats.is_c3d(content)):
        return "c3d", binary_formats.read_c3d(path, content)
    grid = Grid(path, content)
    for name in [stated_format] if stated_format else _TEXT_READERS:
        if (channels := _TEXT_READERS[name](grid)) is not None:
            return name, channels
    raise DataError(f"{path}: has no {stated_format} header; leave out --format, or export it again")
