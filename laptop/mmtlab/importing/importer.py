"""From files to a recording: reading them, choosing among their channels, and writing what replay reads."""

import os
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError, NoSamplesError
from mmtbox.core.progress import byte_bar, progress_bar
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import recording as recordings
from mmtbox.formats.cells import Table
from mmtbox.formats.durable import patiently
from mmtbox.formats.grid import Grid
from mmtbox.formats.recording import ANSWERS_FILE, STEPS_FILE, UNITS_FILE, Samples
from mmtbox.formats.text import MAX_BYTES, OnBytes, encoding_of, is_system_file, opened, text_pieces
from mmtlab.core.outputs import check_writable, draft_folder, writing_to
from mmtlab.importing import TEXT_FORMATS, text_formats
from mmtlab.importing.assembly import assemble
from mmtlab.importing.binary_formats import is_c3d, is_edf, read_c3d, read_edf
from mmtlab.importing.channels import Channel, Mapping
from mmtlab.tables.workbook import OLD_WORKBOOK_MARK, WORKBOOK_MARK, worksheets

MOST_LISTED = 12
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".c3d", ".edf", ".bdf")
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


def _files_in(given: Path, notes: list[str]) -> list[Path]:
    """Gives the file, or a folder's readable ones. Noraxon and phones save a file for each signal."""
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


def _read_file(
    path: Path, stated: str | None, encoding: str | None, on_bytes: OnBytes, notes: list[str]
) -> tuple[str, list[Channel]]:
    """Gives a file's format and its channels."""
    with opened(path, MAX_BYTES, DataError) as file:
        head = file.read(1024)
        file.seek(0)
        if len(head) < 1024 and not head.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):  # or a byte-order mark
            raise NoSamplesError(f"{path}: is empty; copy or save it again")
        for name, fits, read in (("edf", is_edf, read_edf), ("c3d", is_c3d, read_c3d)):
            if stated == name or (not stated and fits(head)):
                return name, read(path, file, on_bytes)
    _refuse_if_known(path, head)
    if head.startswith(WORKBOOK_MARK):
        if zipfile.is_zipfile(path) and not zipfile.Path(path, "xl/workbook.xml").exists():
            raise DataError(f"{path}: is a zip archive; unpack it, and give the folder")
        sheet = next(tables := worksheets(path))
        table = Table(path, text_formats.table_alone((text for _, text in sheet.batches()), notes), "\t")
        notes += sheet.notes
        if any(other.top for other in tables):
            notes.append(f"{path}: only its first sheet is read; save each other sheet as a file")
    elif encoding or encoding_of(head):
        pieces = text_formats.table_alone(text_pieces(path, encoding, on_bytes), notes)
        table = Table(path, pieces if stated else text_formats.serial_as_table(pieces))
    else:
        raise DataError(f"{path}: is in a format that is not read; {_WHAT_IS_READ}, so export one of those")
    grid = Grid(table)
    for name in [stated] if stated else (*TEXT_FORMATS, "csv"):
        if channels := getattr(text_formats, name)(grid):
            return name, channels
    raise DataError(f"{path}: has no {stated} header; leave out --format, or export it again")


def _refuse_if_known(path: Path, head: bytes) -> None:
    is_wfdb = path.suffix.lower() == ".dat" and path.with_suffix(".hea").exists()
    suffix = ".hea" if is_wfdb else path.suffix.lower()
    for signs, (what, remedy) in _NOT_READ.items():
        marks = tuple(sign for sign in signs if isinstance(sign, bytes))
        if suffix in signs or (b"\0" in head and head.startswith(marks)):
            raise DataError(f"{path}: is {what}, and {_WHAT_IS_READ}; {remedy}")


class Import:
    """The channels of the given files, which can be made into a recording and written."""

    def __init__(self, given: Sequence[Path], stated_format: str | None, encoding: str | None) -> None:
        self.source, self._encoding = " and ".join(map(str, given)), encoding
        self._notes: list[str] = []
        self._paths = list(dict.fromkeys(path for each in given for path in _files_in(each, self._notes)))
        self._marks = {p.name.lower(): p for p in self._paths if p.name.lower() in (STEPS_FILE, ANSWERS_FILE)}
        channels: list[Channel] = []
        with byte_bar("Reading", self._paths) as bar:
            for path in [each for each in self._paths if each not in self._marks.values()] or self._paths:
                try:
                    self.format, own = _read_file(path, stated_format, encoding, bar.update, self._notes)
                    channels += own
                except NoSamplesError:
                    if path in given:
                        raise
                    self._notes.append(f"{path}: has no samples, and is left out")
        if not channels:
            raise DataError(f"{self.source}: holds no file with rows of numbers; give the export itself")
        self.channels = _told_apart(channels)

    def recording(self, mapping: Mapping) -> Samples:
        """Makes the recording, with a best guess wherever that leaves a doubt in the mapping."""
        streams = assemble(mapping)
        notes = [*self._notes, *mapping.notes, *recordings.compare_spans(self.source, streams)]
        if unused := [each.name for each in self.channels if each not in mapping.roles]:
            listed = ", ".join(unused[:MOST_LISTED]) + (", …" if len(unused) > MOST_LISTED else "")
            notes.append(f"{len(unused)} of {len(self.channels)} columns are left out ({listed}); see --list")
        recording = Samples(streams, tuple(dict.fromkeys(notes)))
        from_s, to_s = mapping.said.from_s, mapping.said.to_s
        steps_path, answers_path = map(self._marks.get, (STEPS_FILE, ANSWERS_FILE))
        span_s = recording.span_s if (from_s, to_s) == (-inf, inf) else (-inf, inf)
        steps = recordings.read_steps(steps_path, span_s, self._encoding) if steps_path else ()
        answers = recordings.read_answers(answers_path, self._encoding) if answers_path else ()
        begun = [replace(each, start_s=recording.span_s[0]) for each in steps if each.start_s <= from_s][-1:]
        steps = (*begun, *(each for each in steps if from_s < each.start_s < to_s))
        answers = tuple(each for each in answers if from_s <= each.start_s <= to_s)
        return replace(recording, steps=steps, answers=answers)

    def write(self, recording: Samples, folder: Path, may_replace: bool) -> None:
        """Writes the recording. Nothing in the folder changes until the new files have been read back."""
        names = (*(f"{each}.csv" for each in SENSORS), STEPS_FILE, ANSWERS_FILE, UNITS_FILE)
        targets = [folder / name for name in names]
        if there := [target for target in targets if target.exists()]:
            if any(target.samefile(path) for target in there for path in self._paths):
                raise ConfigError(f"{folder}: holds the input; choose another --out")
            if not may_replace:
                raise ConfigError(f"{there[0]}: is there already; choose another --out, or add --force")
        beside = check_writable(folder)
        with writing_to(folder), draft_folder(beside) as draft:
            with progress_bar("Writing", recording.row_count) as bar:
                recordings.write_recording(recording, draft, bar.update)
            try:
                with byte_bar("Checking", draft.iterdir()) as bar:
                    recordings.open_recording(draft, bar.update)
            except DataError as error:
                raise DataError(str(error).replace(str(draft), f"{self.source}, as a recording")) from None
            folder.mkdir(parents=True, exist_ok=True)
            for target in targets:
                if (draft / target.name).exists():
                    patiently((draft / target.name).replace, target)
                else:
                    target.unlink(missing_ok=True)


def _told_apart(channels: list[Channel]) -> list[Channel]:
    """Puts the file's own path before a heading that several files have."""
    files = Counter(name for name, _ in {(each.name, each.path) for each in channels if each.name != "time"})
    common = len(os.path.commonpath([each.path.absolute().parent for each in channels]))
    stems = {c.path: str(c.path.absolute().with_suffix(""))[common:].strip("/\\").lower() for c in channels}
    return [replace(c, name=f"{stems[c.path]} {c.name}") if files[c.name] > 1 else c for c in channels]
