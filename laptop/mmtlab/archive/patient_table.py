"""patients.csv: a study's facts about each patient. It holds no names.

A row belongs to whoever held its number when it was first read. A file beside the table remembers that.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import asdict, replace

from mmtbox.core.errors import DataError, NoSamplesError, Trouble
from mmtbox.formats.durable import write_durably
from mmtbox.record.entries import Description, PatientFacts
from mmtbox.record.record import Record
from mmtbox.store.entry_files import UNDECODABLE, read_small
from mmtlab.archive.index import Stamp, stamp_of
from mmtlab.archive.layout import PATIENT_TABLES, TABLE_ROWS
from mmtlab.archive.naming import label_of, parse_label, patients_fitting

if TYPE_CHECKING:
    from mmtlab.tables.sheets import Sheet

_WORDS = {
    "affected_side": {"l": "left", "left": "left", "r": "right", "right": "right", "both": "both"},
    "sex": {"f": "female", "female": "female", "m": "male", "male": "male", "other": "other"},
}
MAX_AGE = 120
_HIGHEST = {"age": MAX_AGE, "weeks_since_stroke": 5000}
_COLUMNS = ("patient", "affected_side", "age", "sex", "weeks_since_stroke")


class _Row(msgspec.Struct):
    facts: PatientFacts = PatientFacts()
    patients: tuple[str, ...] = ()  # Several if its label fitted several. It then counts for none of them.
    is_entered: bool = False  # whether the record has these facts
    earlier: PatientFacts = PatientFacts()  # those that it had before the row was changed


class _Rows(msgspec.Struct):
    """The table as it was last read."""

    format_version: int = 1
    stamps: list[Stamp] = []
    problem: str = ""
    rows: dict[str, _Row] = {}  # by label, as it was typed


class PatientTable:
    """An archive's table of patients. It is read again only if its file has changed."""

    def __init__(self, archive: Path) -> None:
        self._archive, self._path = archive, archive / TABLE_ROWS
        self._paths = [archive / name for name in PATIENT_TABLES if (archive / name).exists()]
        self._stored = read_small(self._path)
        self._known = _Rows()
        with suppress(*UNDECODABLE):
            self._known = msgspec.json.decode(self._stored, type=_Rows)
        self._withdrawn: list[_Row] = []
        self._doubt = ""
        if (stamps := list(map(stamp_of, self._paths))) != self._known.stamps:
            self._known.stamps, self._known.problem = stamps, ""
            try:
                self._read()
            except DataError as error:
                self._known.problem = str(error)

    @property
    def problem(self) -> str:
        """Why the table, or a row of it, cannot be used. Empty if all is well."""
        return self._known.problem or self._doubt

    def require_sound(self) -> None:
        """Raises `DataError` with the `problem`, for work that needs every row."""
        if self.problem:
            raise DataError(self.problem, Trouble.BAD_TABLE)

    def new_descriptions(self, record: Record) -> Iterator[Description]:
        """Gives each new row its patient, and yields what the record does not have yet."""
        boxes = {each.box for each in record.patients.values()} or {""}
        for label, row in self._known.rows.items():
            held = [patient for each in row.patients if (patient := record.patients.get(each))]
            # The simulated ward gives way to a real patient with the same number.
            if not row.patients or (held and held[0].simulated):
                found = tuple(each.id for each in patients_fitting(record, label))
                if found and found != row.patients:
                    row.patients, row.is_entered, row.earlier = found, False, PatientFacts()
            if not (row.patients or any(box.startswith(parse_label(label)["box"] or "") for box in boxes)):
                self._doubt = f"{self._paths[0]}: no boxes match patient {label}; give BOX-N as in the report"
            elif len({record.ids_of(each)[0] for each in row.patients}) > 1:
                labels = " or ".join(map(label_of, held)) or "their whole label"
                self._doubt = f"{self._paths[0]}: patient {label} may be several people; write {labels}"
            elif row.patients and not row.is_entered and not self._known.problem:
                yield _described(record, row.patients[0], row.earlier, row.facts)
                row.is_entered, row.earlier = True, PatientFacts()
        kept = {each for row in self._known.rows.values() for each in row.patients}
        for row in (row for row in self._withdrawn if row.is_entered and row.patients[0] not in kept):
            yield _described(record, row.patients[0], row.facts, PatientFacts())

    def remove_forgotten(self, record: Record) -> None:
        """Takes forgotten patients' rows out of the table, and out of any copy that has the same facts."""
        rows, is_forgotten = self._known.rows, record.forgotten.issuperset
        gone = {
            label: row.facts for label, row in rows.items() if row.patients and is_forgotten(row.patients)
        }
        if not gone:
            return
        from mmtlab.tables.editing import remove_rows

        for path in self._archive.glob("patients*"):
            if path.suffix in (".csv", ".xlsx") and path not in self._paths:
                with suppress(DataError):
                    same = {label for label, facts in _facts(_sheet(path)) if gone.get(label) == facts}
                    remove_rows(path, "patient", same)
        for path in self._paths:
            remove_rows(path, "patient", set(gone))
        self._known.rows = {label: row for label, row in rows.items() if label not in gone}

    def save(self) -> None:
        if not self._paths:
            self._path.unlink(missing_ok=True)
        elif (content := msgspec.json.encode(self._known)) != self._stored:
            write_durably(self._path, content)
            self._stored = content

    def _read(self) -> None:
        if len(self._paths) > 1:
            raise DataError(f"{self._archive}: has both {' and '.join(PATIENT_TABLES)}; keep one")
        before, sheet = self._known.rows, None
        with suppress(NoSamplesError):
            sheet = _sheet(self._paths[0]) if self._paths else None
        # The labels come first, so that a mistake in one row does not keep another from being erased.
        labels = [label for label in sheet.identities("patient") if _is_label(label)] if sheet else []
        self._known.rows = {label: before.get(label, _Row()) for label in labels}
        self._withdrawn = [row for label, row in before.items() if self._paths and label not in labels]
        for label, facts in _facts(sheet) if sheet else ():
            if (row := self._known.rows[label]).facts != facts:
                row.earlier = row.facts if row.is_entered else row.earlier
                row.facts, row.is_entered = facts, False


def _described(record: Record, patient_id: str, was: PatientFacts, facts: PatientFacts) -> Description:
    """Takes only the cells that have changed, so that what was entered on the patient's page stays."""
    said = record.entries_about(record.ids_of(patient_id))
    known = [each.facts for each in said if isinstance(each, Description)]
    changed = {name: cell for name, cell in asdict(facts).items() if cell != getattr(was, name)}
    if changed.get("weeks_since_stroke") is not None:
        changed["stroke_day"] = None
    return Description(patient=patient_id, facts=replace(known[-1], **changed) if known else facts)


def _sheet(path: Path) -> "Sheet":
    from mmtlab.tables.sheets import read_sheet  # Excel's reader is slow to load, and seldom needed.

    return read_sheet(path, ["patient"])


def _is_label(text: str) -> bool:
    with suppress(DataError):
        return bool(parse_label(text))
    return False


def _facts(sheet: "Sheet") -> list[tuple[str, PatientFacts]]:
    """Each row's label and facts. Raises `DataError` at the first mistake."""
    if others := [heading for heading in sheet.columns if heading not in map(sheet.find, _COLUMNS)]:
        raise DataError(
            f"{sheet.path}: has a column {others[0][:30]!r}; keep only {', '.join(_COLUMNS)}, "
            "and keep names out of the archive"
        )
    columns = {name: _values(sheet, name) for name in _COLUMNS[1:]}
    rows, of_label = [], dict[tuple[str, ...], PatientFacts]()
    for row, label in enumerate(sheet.identities("patient")):
        facts = msgspec.convert({name: values[row] for name, values in columns.items()}, PatientFacts)
        try:
            typed = parse_label(label)
        except DataError as error:
            raise DataError(f"{sheet.place(row)}: {error}") from None
        if of_label.setdefault(typed.groups(), facts) != facts:
            raise DataError(
                f"{sheet.place(row)}: patient {label} is there twice, with other facts; keep one row"
            )
        rows.append((label, facts))
    return rows


def _values(sheet: "Sheet", column: str) -> Sequence[str | float | None]:
    """A column's words or numbers, with None for an empty cell. Raises `DataError` at the first mistake."""
    cells, values = sheet.texts(column), list[str | float | None]()
    if meanings := _WORDS.get(column):
        expected = " or ".join(dict.fromkeys(meanings.values()))
        values += [meanings.get(cell.lower()) for cell in cells]
    else:
        expected = f"a number from 0 to {_HIGHEST[column]}"
        numbers = sheet.numbers(column) if sheet.find(column) else [math.nan] * len(cells)
        values += [number if 0 <= number <= _HIGHEST[column] else None for number in numbers]
    for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
        if cell and value is None:
            raise DataError(f"{sheet.describe_cell(column, row, expected)}; mend it, or leave it empty")
    return values
