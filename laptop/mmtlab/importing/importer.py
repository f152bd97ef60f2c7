"""From files to a recording: reading them, choosing among their channels, and writing what replay reads."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError, NoSamplesError
from mmtbox.core.progress import byte_bar, progress_bar
from mmtbox.core.streams import EMG, FORCE, IMU
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.cells import MAX_BYTES, Table
from mmtbox.formats.durable import patiently
from mmtbox.formats.grid import Grid
from mmtbox.formats.recording import (
    ANSWERS_FILE,
    STEPS_FILE,
    UNITS_FILE,
    Samples,
    open_recording,
    with_steps_and_answers,
    write_recording,
)
from mmtbox.formats.runs import RATE_TOLERANCE
from mmtbox.formats.text import OnBytes, encoding_of, is_system_file, opened, text_pieces
from mmtlab.core.outputs import check_writable, draft_folder, writing_to
from mmtlab.importing import TEXT_FORMATS, text_formats
from mmtlab.importing.assembly import ImportOptions, assemble
from mmtlab.importing.c3d_file import is_c3d, read_c3d
from mmtlab.importing.channel import Channel
from mmtlab.importing.choosing import muscles_among, pad_among, sensors_among, triples_among
from mmtlab.importing.edf_file import is_edf, read_edf
from mmtlab.importing.plain_text import read_plain_table
from mmtlab.importing.timing import timing_of
from mmtlab.tables.workbook import OLD_WORKBOOK_MARK, WORKBOOK_MARK, worksheets

MOST_LISTED = 12
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".c3d", ".edf", ".bdf")
_TEXT_READERS = {name: getattr(text_formats, name) for name in TEXT_FORMATS} | {"csv": read_plain_table}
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
class _Content:
    format: str
    channels: list[Channel]
    notes: list[str]
    text_columns: Sequence[str] = ()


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


def _read_file(path: Path, stated_format: str | None, encoding: str | None, on_bytes: OnBytes) -> _Content:
    with opened(path, MAX_BYTES, DataError) as file:
        head = file.read(1024)
        file.seek(0)
        if len(head) < 1024 and not head.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):  # at most a byte-order mark
            raise NoSamplesError(f"{path}: is empty; copy or save it again")
        if stated_format == "edf" or (not stated_format and is_edf(head)):
            return _Content("edf", read_edf(path, file, on_bytes), [])
        if stated_format == "c3d" or (not stated_format and is_c3d(head)):
            return _Content("c3d", read_c3d(path, file, on_bytes), [])
    _refuse_if_known(path, head)
    is_workbook = head.startswith(WORKBOOK_MARK)
    if is_workbook and zipfile.is_zipfile(path) and not zipfile.Path(path, "xl/workbook.xml").exists():
        raise DataError(f"{path}: is a zip archive; unpack it, and give the folder")
    if not (is_workbook or encoding or encoding_of(head)):
        raise DataError(
            f"{path}: is in a format that is not read; {_WHAT_IS_READ}, so export it as one of those"
        )
    if is_workbook:
        tables = worksheets(path)
    else:
        tables = iter([Table(path, text_formats.as_table(text_pieces(path, MAX_BYTES, encoding, on_bytes)))])
    grid = Grid(next(tables))
    grid.read()
    if any(table.top for table in tables):
        grid.notes.append(f"{path}: only its first sheet is read; save each other sheet as a file")
    for name in [stated_format] if stated_format else _TEXT_READERS:
        if (channels := _TEXT_READERS[name](grid)) is not None:
            return _Content(name, channels, grid.notes, grid.text_columns)
    raise DataError(f"{path}: has no {stated_format} header; leave out --format, or export it again")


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
        self._encoding = encoding
        self._source = " and ".join(map(str, given))
        self._notes: list[str] = []
        self._paths = list(dict.fromkeys(path for each in given for path in _files_in(each, self._notes)))
        by_name = {path.name.lower(): path for path in self._paths}
        self._marks = (by_name.get(STEPS_FILE), by_name.get(ANSWERS_FILE))
        contents: list[_Content] = []
        with byte_bar("Reading", self._paths) as bar:
            for path in [each for each in self._paths if each not in self._marks or len(self._paths) == 1]:
                try:
                    contents.append(_read_file(path, stated_format, encoding, bar.update))
                except NoSamplesError:
                    if path in given:
                        raise
                    self._notes.append(f"{path}: has no samples, and is left out")
        if not contents:
            raise DataError(f"{self._source}: holds no file with rows of numbers; give the export itself")
        self.format = contents[0].format
        self.channels = [channel for content in contents for channel in content.channels]
        self._notes += [note for content in contents for note in content.notes]
        self._text_columns = next((each.text_columns for each in contents if each.text_columns), ())

    def recording(self, options: ImportOptions) -> Samples:
        try:
            streams = sensors_among(self.channels, options.imu, options.forearm, options.trunk)
            muscles = muscles_among(self.channels, options.muscle, self._beside_slow_motion(options.rate_hz))
            streams = {EMG: muscles} | streams | {FORCE: pad_among(self.channels, options.pad)}
            if not any(streams.values()):
                raise DataError(self._what_is_missing())
        except DataError as error:
            raise DataError(f"{self._source}: {error}") from None
        recording = assemble(self._source, streams, options)
        used = {(each.path, str(each)) for chosen in streams.values() for each in chosen.values()}
        notes = [*self._notes, *recording.notes]
        if unused := [each for each in self.channels if (each.path, str(each)) not in used]:
            notes.append(
                f"{len(unused)} of {len(self.channels)} channels are left out ({self._listed(unused)}); "
                "see --list, and choose with --muscle"
            )
        return with_steps_and_answers(replace(recording, notes=tuple(notes)), *self._marks, self._encoding)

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
                write_recording(recording, draft, bar.update)
            try:
                with byte_bar("Checking", draft.iterdir()) as bar:
                    open_recording(draft, bar.update)
            except DataError as error:
                raise DataError(str(error).replace(str(draft), f"{self._source}, as a recording")) from None
            folder.mkdir(parents=True, exist_ok=True)
            for target in targets:
                if (draft / target.name).exists():
                    patiently((draft / target.name).replace, target)
                else:
                    target.unlink(missing_ok=True)

    def _beside_slow_motion(self, given_hz: float | None) -> list[Channel]:
        """Finds what a motion logger saves that is too slow for sEMG. With no motion, those are refused."""

        def is_slow(channel: Channel) -> bool:
            try:
                period_s = timing_of(channel, SENSORS[IMU].rates_hz, given_hz, []).period_s
            except DataError:
                return False
            return period_s * SENSORS[EMG].rates_hz[0] > 1 + RATE_TOLERANCE

        return list(filter(is_slow, self.channels)) if triples_among(self.channels) else []

    def _what_is_missing(self) -> str:
        """Says why nothing can be imported. A refusal prints no notes, so it names the columns of text."""
        names = ", ".join(self._text_columns)
        left_out = f" (left out for holding text: {names})" if self._text_columns else ""
        if kinds := sorted({triple.kind for triple in triples_among(self.channels)}):
            return (
                f"has {' and '.join(kinds)}, but no sEMG and no sensor with both acceleration and gyro"
                f"{left_out}; give the files of both, or see --list"
            )
        return (
            f"has nothing that is named like sEMG or behaves so{left_out}; "
            "see --list, and give --muscle NAME=CHANNEL"
        )

    def _listed(self, channels: list[Channel]) -> str:
        names = [f"{each.path.stem} {each}" if len(self._paths) > 1 else str(each) for each in channels]
        return ", ".join(names[:MOST_LISTED]) + (", …" if len(names) > MOST_LISTED else "")
