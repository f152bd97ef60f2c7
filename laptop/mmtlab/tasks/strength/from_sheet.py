"""A training table from a feature table in CSV or Excel."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.settings import MAX_MUSCLES, SignalSettings
from mmtbox.core.streams import Floats, Mask
from mmtbox.formats.cells import is_missing
from mmtbox.tasks.strength.features import MUSCLE_UNITS, feature_names, feature_units
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.scale import grade_value, whole_grade
from mmtlab.learning.stats import Labels
from mmtlab.tables.sheets import Sheet, read_sheet
from mmtlab.tables.traps import bookkeeping, stray_labels, strays
from mmtlab.tasks.strength.from_export import labels_of_export
from mmtlab.tasks.strength.labels import Labelled, parse_grade
from mmtlab.tasks.strength.training_table import TrainingTable, about_exams, one_test, sighted_notes

LARGEST_VALUE = 1e15
FAR_FEATURE = 10.0  # times the range of the others, as a -999 for "missing" is
_MUSCLE_FEATURE = re.compile(rf"(.+?)_(?:{'|'.join(MUSCLE_UNITS)})")
_LOOKS_LIKE_A_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-. ][A-Za-z]{3}|[A-Za-z]{3}[-. ]\d+|\d+月\d+日")
_FORCE_LABELS = ("peak_force_n", "torque_nm")  # of an export, where only pushes have one


@dataclass(frozen=True)
class Columns:
    label: str
    person: str
    exam: str | None = None
    ignored: tuple[str, ...] = ()


def sheet_table(
    path: Path,
    named: Columns,
    signal: SignalSettings,
    sheet_name: str | None = None,
    skip_bad: bool = False,
    test: str | None = None,
    encoding: str | None = None,
) -> TrainingTable:
    keys = [name for name in (named.person, named.exam) if name]
    sheet = read_sheet(path, [named.label, *keys], sheet_name, encoding)
    if len({sheet.heading(name) for name in (named.label, *keys)}) <= len(keys):
        raise DataError(f"{path}: one column is named for two purposes; give each option its own column")
    notes = list(sheet.notes)
    exported = labels_of_export(sheet, named.label)
    labels, grades = _exported_labels(exported) if exported else _labels(sheet, named.label)
    features = _features(
        sheet, {sheet.heading(n) for n in (named.label, *keys, *named.ignored)}, signal, notes
    )
    left_out = {f"rows marked {name}": _marked(sheet, name) for name in ("discarded", "withheld")}
    if exported:
        reasons = dict.fromkeys(each for each in exported if isinstance(each, str))
        left_out = {reason: np.array([each == reason for each in exported]) for reason in reasons}
    test, of_other_tests = _test(sheet, test)
    left_out[f"rows of tests other than {test}"] = of_other_tests
    if sheet.heading(named.label).lower() in _FORCE_LABELS:
        left_out["rows with no force"] = np.isnan(labels)
    kept = ~np.any(list(left_out.values()), axis=0)
    bad = {named.label: np.isnan(labels)} | {name: np.isnan(values) for name, values in features.items()}
    bad |= {key: np.array([is_missing(cell) for cell in sheet.identities(key)]) for key in keys}
    if (unusable := kept & np.any(list(bad.values()), axis=0)).any():
        problem = _describe_first(sheet, bad, unusable, named.label)
        if not skip_bad:
            raise DataError(f"{problem}; mend it, or use --skip-bad-rows or --ignore COLUMN")
        notes.append(problem)
        left_out["rows with an empty or text cell"] = unusable
        kept &= ~unusable
    left_out["duplicate rows"] = repeats = _repeats(sheet, kept, notes)
    kept &= ~repeats
    for name in [name for name, values in features.items() if kept.sum() > 1 and not np.ptp(values[kept])]:
        notes.append(f"{path}: column {name} is constant, and is left out")
        del features[name]
    if not features:
        raise DataError(f"{path}: has no column of varying numbers to learn from; add the features")
    if (
        largest := max(np.abs(each[kept]).max(initial=0) for each in (labels, *features.values()))
    ) > LARGEST_VALUE:
        raise DataError(f"{path}: has a value of {largest:.3g}; check the decimal separator, or rescale it")
    notes += [
        f"{path}: column {name} is a copy of the label, so the figures mean nothing; use --ignore"
        for name, values in features.items()
        if kept.any() and np.array_equal(values[kept], labels[kept])
    ]
    names = tuple(features)
    muscles = _muscles(names)
    not_for_box = _obstacle(names, muscles, None if grades is not None else sheet.heading(named.label))
    people = np.array(sheet.identities(named.person))[kept]
    labelled = [
        each
        for each, is_kept in zip(exported or (), kept, strict=False)
        if is_kept and isinstance(each, Labelled)
    ]
    exam_column = named.exam or ("exam" if exported else None)
    return TrainingTable(
        source=str(path),
        rows=np.column_stack(list(features.values()))[kept],
        labels=labels[kept],
        people=people,
        features=names if not_for_box else tuple(name.lower() for name in names),
        muscles=muscles,
        test=test,
        signal=signal,
        label_name=sheet.heading(named.label) if grades is None else "grade",
        grades=None if grades is None else grades[kept],
        exams=np.array(sheet.identities(exam_column))[kept] if exam_column else None,
        arms=_arms(sheet, named.person)[kept],
        patient_ids=tuple(filter(None, np.array(sheet.texts("patient_id"))[kept].tolist()))
        if exported
        else (),
        simulated=bool(_marked(sheet, "simulated")[kept].any()),
        not_for_box=not_for_box,
        left_out={reason: int(rows.sum()) for reason, rows in left_out.items()},
        notes=(*notes, *sighted_notes(labelled)),
        **(about_exams([(each, each.repetition) for each in labelled]) if exported else {}),
    )


def _exported_labels(exported: Sequence[Labelled | str]) -> tuple[Floats, Labels]:
    labels = [each.label if isinstance(each, Labelled) else None for each in exported]
    values = [grade_value(label) if label else math.nan for label in labels]
    return np.array(values), np.array([whole_grade(label or "0") for label in labels])


def _labels(sheet: Sheet, name: str) -> tuple[Floats, Labels | None]:
    """The labels as numbers, and as whole grades if all lie on the MMT scale."""
    numbers = np.array(sheet.numbers(name))
    if sheet.heading(name).lower() in _FORCE_LABELS:
        return numbers, None
    typed = [parse_grade(cell) for cell in sheet.columns[sheet.heading(name)]]
    values = np.array([grade_value(label) if label else n for label, n in zip(typed, numbers, strict=True)])
    values[stray_labels(sheet.heading(name), values)] = np.nan
    off_scale = (values < 0) | (values > 5)
    if not off_scale.any():
        whole = [
            whole_grade(t) if t else math.floor(v + 0.5)
            for t, v in zip(typed, np.nan_to_num(values), strict=True)
        ]
        return values, np.array(whole)
    if (np.isnan(numbers) & ~np.isnan(values)).any():
        raise DataError(
            f"{sheet.describe_cell(name, int(off_scale.argmax()), 'a grade like the others')}; "
            "give grades from 0 to 5, in cells formatted as text"
        )
    return values, None


def _features(sheet: Sheet, taken: set[str], signal: SignalSettings, notes: list[str]) -> dict[str, Floats]:
    headings = [heading for heading in sheet.columns if heading not in taken]
    muscles = _muscles(tuple(headings))
    # An export has the features that its box was set to, which may be the ratios alone.
    for feature_set in ("default", "ratios") if signal.features == "default" else (signal.features,):
        box_set = [sheet.find(name) for name in feature_names(feature_set, muscles)]
        if muscles and all(heading in headings for heading in box_set) and len(headings) > len(box_set):
            # As in an export, whose other columns include the box's own score.
            notes.append(f"{sheet.path}: has the box's {feature_set} features, so only those are used")
            headings = [heading for heading in box_set if heading]
            break
    features = {}
    for heading in headings:
        values = np.array(sheet.numbers(heading))
        filled = sum(not is_missing(cell) for cell in sheet.columns[heading])
        if np.isfinite(values).sum() <= filled / 2:
            problem = "holds text" if filled else "is empty"
            notes.append(f"{sheet.path}: column {heading} {problem}, and is left out")
        elif heading.lower() not in feature_units(muscles) and (kind := bookkeeping(heading, values)):
            notes.append(f"{sheet.path}: column {heading} is {kind}, and is left out")
        else:
            features[heading] = values
            if (far := strays(values, FAR_FEATURE)).any():
                notes.append(f"{sheet.describe_cell(heading, int(far.argmax()), 'near any other')}; check it")
    return features


def _muscles(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(found[1] for name in names if (found := _MUSCLE_FEATURE.fullmatch(name.lower())))
    )


def _obstacle(names: tuple[str, ...], muscles: tuple[str, ...], foreign_label: str | None) -> str | None:
    known = feature_units(muscles[:MAX_MUSCLES])
    if unknown := [name for name in names if name.lower() not in known]:
        return f"it needs {unknown[0]!r}, which the box cannot compute"
    return foreign_label and f"it predicts {foreign_label!r}, which is not an MMT grade"


def _marked(sheet: Sheet, name: str) -> Mask:
    """Rows that an export marks: `withheld` holds a cause, the others true or false."""
    if name == "withheld":
        return np.array([cell.lower() not in ("", "false", "0", "no") for cell in sheet.texts(name)])
    return np.array(sheet.are_true(name))


def _test(sheet: Sheet, wanted: str | None) -> tuple[str, Mask]:
    """The muscle test, and the rows that an export marks as another's."""
    cells = [cell.lower() for cell in sheet.texts("test")]
    test = one_test((cell for cell in cells if cell in TESTS), wanted, sheet.path)
    return test, np.array([cell in TESTS and cell != test for cell in cells])


def _arms(sheet: Sheet, person: str) -> Labels:
    parts = [sheet.identities(name) for name in (person, "side", "position") if sheet.find(name)]
    return np.array([" ".join(row) for row in zip(*parts, strict=True)])


def _describe_first(sheet: Sheet, bad: dict[str, Mask], unusable: Mask, label: str) -> str:
    row = int(unusable.argmax())
    name = next(name for name, rows in bad.items() if rows[row])
    expected = "a number or a grade" if name == label else "a number"
    is_stray = name == label and not math.isnan(sheet.numbers(name)[row])
    problem = sheet.describe_cell(name, row, "a label like the others" if is_stray else expected)
    if name == label and _LOOKS_LIKE_A_DATE.fullmatch(sheet.columns[sheet.heading(name)][row]):
        problem += " (a spreadsheet turns 4/5 into a date unless the column is formatted as text)"
    return problem + (f", the first of {unusable.sum()} such rows" if unusable.sum() > 1 else "")


def _repeats(sheet: Sheet, kept: Mask, notes: list[str]) -> Mask:
    """A row that is there twice would sit on both sides of a random split."""
    first_seen: dict[tuple[str, ...], int] = {}
    rows = zip(*sheet.columns.values(), strict=True)
    originals = np.array([first_seen.setdefault(cells, row) for row, cells in enumerate(rows)])
    repeats: Mask = kept & (originals != np.arange(len(kept)))
    if repeats.any():
        row = int(repeats.argmax())
        notes.append(f"{sheet.place(row)}: is a duplicate of line {sheet.lines[originals[row]]}")
    return repeats
