"""Telling a file's format from its content."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mmtbox.core.errors import DataError, NoSamplesError
from mmtbox.formats.cells import MAX_BYTES, Table
from mmtbox.formats.grid import Grid
from mmtbox.formats.recording import UNITS_FILE
from mmtbox.formats.text import OnBytes, encoding_of, is_system_file, opened, text_pieces
from mmtlab.importing import text_formats
from mmtlab.importing.c3d_file import is_c3d, read_c3d
from mmtlab.importing.channel import Channel
from mmtlab.importing.edf_file import is_edf, read_edf
from mmtlab.importing.plain_text import read_plain_table
from mmtlab.importing.text_formats import as_table
from mmtlab.tables.workbook import OLD_WORKBOOK_MARK, WORKBOOK_MARK, worksheets

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".c3d", ".edf", ".bdf")
_TEXT_READERS = {
    "opensignals": text_formats.opensignals,
    "noraxon": text_formats.noraxon,
    "emgworks": text_formats.emgworks,
    "labchart": text_formats.labchart,
    "openbci": text_formats.openbci,
    "vicon": text_formats.vicon,
    "biopac": text_formats.biopac,
    "delsys": text_formats.delsys,
    "csv": read_plain_table,
}
_WHAT_IS_READ = "import reads text, .xlsx, C3D, EDF and BDF"
# By its first bytes or its suffix: what it is, and how to get something that is read.
_NOT_READ = {
    (b"MATLAB", ".mat"): ("a MATLAB file", "save it as CSV with writetable"),
    (b"XDF:", ".xdf", ".xdfz"): ("an XDF file", "load it with pyxdf, and save a CSV for each stream"),
    (".acq",): ("a BIOPAC AcqKnowledge file", "save it there as EDF"),
    (".hea",): ("a WFDB record", "convert it with mit2edf, or with rdsamp -c -v -p"),
    (".hpf",): ("a Delsys HPF file", "export CSV with the Delsys File Utility"),
    (".adicht",): ("a LabChart file", "export it there as text"),
    (".mtb",): ("an Xsens log", "export it as text from MT Manager"),
    (b"\x89HDF", ".h5", ".hdf5"): ("an HDF5 file", "export it as text or EDF"),
    (b"\x93NUMPY", ".npz"): ("a NumPy file", "save it as CSV with numpy.savetxt"),
    (b"RIFF",): ("a sound file", "save its samples as CSV"),
    (OLD_WORKBOOK_MARK,): ("an old or locked Excel file", "save it as .xlsx or CSV, with no password"),
}


@dataclass(frozen=True)
class Content:
    format: str
    channels: list[Channel]
    notes: list[str]
    text_columns: Sequence[str] = ()


def files_in(given: Path, notes: list[str]) -> list[Path]:
    """Noraxon and phones save a folder, with a file for each signal."""
    if not given.is_dir():
        return [given]
    files = [path for path in sorted(given.iterdir()) if path.is_file() and not is_system_file(path)]
    files = [path for path in files if path.name[0] != "." and path.name.lower() != UNITS_FILE]
    if not (known := [path for path in files if path.suffix.lower() in _SUFFIXES]):
        for path in files:
            _refuse_if_known(path, b"")
        raise DataError(f"{given}: holds no file ending in {', '.join(_SUFFIXES)}; give the export itself")
    if others := [path.name for path in files if path not in known]:
        notes.append(f"{given}: left out {', '.join(others)}; {_WHAT_IS_READ}")
    return [path for path in known if path.name.lower() != "info.csv"]  # Noraxon's notes on the subject


def read_channels(path: Path, stated_format: str | None, encoding: str | None, on_bytes: OnBytes) -> Content:
    with opened(path, MAX_BYTES, DataError) as file:
        head = file.read(1024)
        file.seek(0)
        if len(head) < 1024 and not head.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):  # at most a byte-order mark
            raise NoSamplesError(f"{path}: is empty; copy or save it again")
        if stated_format == "edf" or (not stated_format and is_edf(head)):
            return Content("edf", read_edf(path, file, on_bytes), [])
        if stated_format == "c3d" or (not stated_format and is_c3d(head)):
            return Content("c3d", read_c3d(path, file, on_bytes), [])
    _refuse_if_known(path, head)
    is_workbook = head.startswith(WORKBOOK_MARK)
    if is_workbook and zipfile.is_zipfile(path) and not zipfile.Path(path, "xl/workbook.xml").exists():
        raise DataError(f"{path}: is a zip archive; unpack it, and give the folder")
    if not (is_workbook or encoding or encoding_of(head)):
        raise DataError(
            f"{path}: is in a format that is not read; {_WHAT_IS_READ}, so export it as one of those"
        )
    if is_workbook:
        sheets = iter(worksheets(path))
        grid = Grid(next(sheets))
    else:
        sheets = iter([])
        grid = Grid(Table(path, as_table(text_pieces(path, MAX_BYTES, encoding, on_bytes))))
    grid.read()
    if any(sheet.top for sheet in sheets):
        grid.notes.append(f"{path}: only its first sheet is read; save each other sheet as a file")
    for name in [stated_format] if stated_format else _TEXT_READERS:
        if (channels := _TEXT_READERS[name](grid)) is not None:
            return Content(name, channels, grid.notes, grid.text_columns)
    raise DataError(f"{path}: has no {stated_format} header; leave out --format, or export it again")


def _refuse_if_known(path: Path, head: bytes) -> None:
    is_wfdb = path.suffix.lower() == ".dat" and path.with_suffix(".hea").exists()
    suffix = ".hea" if is_wfdb else path.suffix.lower()
    for signs, (what, remedy) in _NOT_READ.items():
        if suffix in signs or (
            b"\0" in head and any(isinstance(s, bytes) and head.startswith(s) for s in signs)
        ):
            raise DataError(f"{path}: is {what}, and {_WHAT_IS_READ}; {remedy}")
