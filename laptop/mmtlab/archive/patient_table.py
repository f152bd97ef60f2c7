"""patients.csv: what a study needs to know of each patient. It holds no names."""

import math
from dataclasses import dataclass

from mmtbox.core.errors import DataError
from mmtlab.archive.corrections import Patient
from mmtlab.archive.reading import Archive
from mmtlab.tables.sheets import Sheet, read_sheet
from mmtlab.tables.writing import write_table

FILE_NAMES = ("patients.csv", "patients.xlsx")
_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right", "both": "both"}
_SEXES = {"f": "female", "female": "female", "m": "male", "male": "male", "other": "other"}
_COLUMNS = ("patient", "affected_side", "age", "sex", "weeks_since_stroke")
OLDEST_YEARS, MOST_WEEKS = 120, 5000


@dataclass(frozen=True)
class PatientFacts:
    """The age and the weeks are those at the first exam."""

    affected_side: str | None = None
    age: float | None = None
    sex: str | None = None
    weeks_since_stroke: float | None = None

    def is_affected(self, side: str) -> bool | None:
        return self.affected_side in (side, "both") if self.affected_side else None


def read_patient_table(archive: Archive) -> dict[Patient, PatientFacts]:
    """Empty if the archive has none."""
    paths = [archive.folder / name for name in FILE_NAMES if (archive.folder / name).exists()]
    if len(paths) > 1:
        raise DataError(f"{archive.folder}: has both {' and '.join(FILE_NAMES)}; keep one")
    if not paths:
        return {}
    sheet = read_sheet(paths[0], ["patient"])
    if others := [heading for heading in sheet.columns if heading not in map(sheet.find, _COLUMNS)]:
        raise DataError(
            f"{sheet.path}: has a column {others[0][:30]!r}; keep only {', '.join(_COLUMNS)}, "
            "and keep names out of the archive"
        )
    facts = zip(
        _words(sheet, "affected_side", _SIDES),
        _numbers(sheet, "age", OLDEST_YEARS),
        _words(sheet, "sex", _SEXES),
        _numbers(sheet, "weeks_since_stroke", MOST_WEEKS),
        strict=True,
    )
    table: dict[Patient, PatientFacts] = {}
    for row, (typed, values) in enumerate(zip(sheet.identities("patient"), facts, strict=True)):
        try:
            patient = archive.patient_named(typed)
        except DataError as error:
            raise DataError(f"{sheet.place(row)}: {str(error).removeprefix(f'{archive.folder}: ')}") from None
        if table.setdefault(patient, PatientFacts(*values)) != PatientFacts(*values):
            raise DataError(
                f"{sheet.place(row)}: patient {typed} is there twice, with other facts; keep one row"
            )
    return table


def remove_from_table(archive: Archive, patient: Patient) -> None:
    """Every other row stays, also one that names nobody."""
    for path in (archive.folder / name for name in FILE_NAMES if (archive.folder / name).exists()):
        sheet = read_sheet(path, ["patient"])
        kept = [
            row
            for row, typed in enumerate(sheet.identities("patient"))
            if not _names(archive, typed, patient)
        ]
        rows = [{heading: cells[row] for heading, cells in sheet.columns.items()} for row in kept]
        if not rows:
            path.unlink()
        elif len(rows) < len(sheet.lines):
            write_table(path, rows.copy)


def _names(archive: Archive, typed: str, patient: Patient) -> bool:
    try:
        return archive.patient_named(typed) == patient
    except DataError:
        return False


def _words(sheet: Sheet, column: str, meanings: dict[str, str]) -> list[str | None]:
    cells = [cell.lower() for cell in sheet.texts(column)]
    for row, cell in enumerate(cells):
        if cell and cell not in meanings:
            choices = " or ".join(dict.fromkeys(meanings.values()))
            raise DataError(f"{sheet.describe_cell(column, row, choices)}; mend it, or leave it empty")
    return [meanings.get(cell) for cell in cells]


def _numbers(sheet: Sheet, column: str, highest: float) -> list[float | None]:
    numbers = sheet.numbers(column) if sheet.find(column) else [math.nan] * len(sheet.lines)
    for row, (cell, number) in enumerate(zip(sheet.texts(column), numbers, strict=True)):
        if cell and not 0 <= number <= highest:
            expected = f"a number from 0 to {highest}"
            raise DataError(f"{sheet.describe_cell(column, row, expected)}; mend it, or leave it empty")
    return [None if math.isnan(number) else number for number in numbers]
