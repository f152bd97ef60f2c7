"""A training table from a feature table in CSV or Excel, which may be one that `mmtlab export` wrote."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.errors import DataError
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.result import Flag
from mmtbox.core.settings import MAX_MUSCLES, SignalSettings
from mmtbox.core.streams import Floats, Mask
from mmtbox.formats.cells import is_missing
from mmtbox.store.upgrade import upgraded_repetition
from mmtbox.tasks.strength.features import MUSCLE_UNITS, feature_names, feature_units
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import COLLAPSED, GAVE_WAY, grade_value, whole_grade
from mmtlab.learning.stats import Labels
from mmtlab.tables.sheets import Sheet, read_sheet
from mmtlab.tables.traps import bookkeeping, codes_for_missing, stray_labels, strays
from mmtlab.tasks.strength.labels import NO_FREE_LIFT, Labelled, labels_of, parse_grade, unscored
from mmtlab.tasks.strength.training_table import TrainingTable, about_exams, one_test, sighted_notes

LARGEST_VALUE = 1e15
FAR_FEATURE = 10.0  # times the range of the others
_MUSCLE_FEATURE = re.compile(rf"(.+?)_(?:{'|'.join(MUSCLE_UNITS)})")
_LOOKS_LIKE_A_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-. ][A-Za-z]{3}|[A-Za-z]{3}[-. ]\d+|\d+月\d+日")
_FORCE_LABELS = ("peak_force_n", "torque_nm")  # of an export, where only pushes have one
# Columns of a table that `mmtlab export` wrote.
_THE_THERAPISTS = ("therapist_grade", "therapist_value", "answer_grade")
_BLIND = ("blind_grade", "result_blind_grade")
_THE_BOXS = (
    "grade",
    "label",
    "score",
    "score_low",
    "score_high",
    "model_label",
    "result_label",
    "result_box_label",
    "result_model_label",
)
_WORDS = ("step", "outcome", "basis", "answer", "question", "force_fault")
_GRADES = ("label", "model_label", "therapist_grade", "blind_grade")
_NUMBERS = ("score", "peak_force_n", "resisted", "sunk_share")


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
    sheet = _without_other_forms(sheet, named.label)
    notes = list(sheet.notes)
    exported = _labels_of_export(sheet, named.label)
    labels, grades = _values_and_grades(exported) if exported else _labels(sheet, named.label)
    taken = {sheet.heading(name) for name in (named.label, *keys, *named.ignored)}
    features = _features(sheet, taken, signal, notes)
    # An export's `withheld` holds a cause, and not true or false.
    withheld = np.array([cell.lower() not in ("", "false", "0", "no") for cell in sheet.texts("withheld")])
    discarded = np.array(sheet.are_true("discarded"))
    left_out = {"rows marked discarded": discarded, "rows marked withheld": withheld}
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
    largest = max(np.abs(each[kept]).max(initial=0) for each in (labels, *features.values()))
    if largest > LARGEST_VALUE:
        raise DataError(f"{path}: has a value of {largest:.3g}; check the decimal separator, or rescale it")
    notes += [
        f"{path}: column {name} is a copy of the label, so the figures mean nothing; use --ignore"
        for name, values in features.items()
        if kept.any() and np.array_equal(values[kept], labels[kept])
    ]
    names = tuple(features)
    muscles = _muscles(names)
    not_for_box = _obstacle(names, muscles, None if grades is not None else sheet.heading(named.label))
    of_export: dict[str, Any] = {}
    if exported:
        labelled = [each for each in compress(exported, kept) if isinstance(each, Labelled)]
        notes += sighted_notes(labelled)
        of_export = about_exams([(each, each.repetition) for each in labelled])
        of_export["patient_ids"] = tuple(filter(None, compress(sheet.texts("patient_id"), kept)))
    exam_column = named.exam or ("exam" if exported else None)
    return TrainingTable(
        source=str(path),
        rows=np.column_stack(list(features.values()))[kept],
        labels=labels[kept],
        people=np.array(sheet.identities(named.person))[kept],
        features=names if not_for_box else tuple(name.lower() for name in names),
        muscles=muscles,
        test=test,
        signal=signal,
        label_name=sheet.heading(named.label) if grades is None else "grade",
        grades=None if grades is None else grades[kept],
        exams=np.array(sheet.identities(exam_column))[kept] if exam_column else None,
        arms=_arms(sheet, named.person)[kept],
        simulated=any(compress(sheet.are_true("simulated"), kept)),
        not_for_box=not_for_box,
        left_out={reason: int(rows.sum()) for reason, rows in left_out.items()},
        notes=tuple(notes),
        **of_export,
    )


def _without_other_forms(sheet: Sheet, label: str) -> Sheet:
    """Leaves out the rows of REDCap's other instruments, and the columns that only those rows fill."""
    forms = sheet.texts("redcap_repeat_instrument")
    labelled = set(compress(forms, sheet.texts(label)))
    if all(is_own := [form in labelled for form in forms]) or not labelled:
        return sheet
    columns = {name: list(compress(cells, is_own)) for name, cells in sheet.columns.items()}
    theirs = [name for name in columns if any(sheet.columns[name]) and not any(columns[name])]
    note = f"{sheet.path}: {is_own.count(False)} rows are of REDCap's other instruments, and are left out"
    note += f", with the columns that only they fill: {', '.join(theirs)}" if theirs else ""
    columns = {name: cells for name, cells in columns.items() if name not in theirs}
    lines = list(compress(sheet.lines, is_own))
    return replace(sheet, columns=columns, lines=lines, notes=[*sheet.notes, note])


def _values_and_grades(exported: Sequence[Labelled | str]) -> tuple[Floats, Labels]:
    labels = [each.label if isinstance(each, Labelled) else None for each in exported]
    values = [grade_value(label) if label else math.nan for label in labels]
    return np.array(values), np.array([whole_grade(label or "0") for label in labels])


def _labels(sheet: Sheet, name: str) -> tuple[Floats, Labels | None]:
    """The labels as numbers, and as whole grades if all lie on the MMT scale."""
    numbers = np.array(sheet.numbers(name))
    if sheet.heading(name).lower() in _FORCE_LABELS:
        return numbers, None
    typed = [parse_grade(cell) for cell in sheet.cells(name)]
    values = np.array([grade_value(label) if label else n for label, n in zip(typed, numbers, strict=True)])
    values[stray_labels(sheet.heading(name), values)] = np.nan
    off_scale = (values < 0) | (values > 5)
    if not off_scale.any():
        rounded = np.floor(np.nan_to_num(values) + 0.5).astype(int)
        return values, np.array([whole_grade(t) if t else n for t, n in zip(typed, rounded, strict=True)])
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
            features[heading] = values = np.where(codes_for_missing(values), np.nan, values)
            if (far := strays(values, FAR_FEATURE)).any():
                notes.append(f"{sheet.describe_cell(heading, int(far.argmax()), 'near any other')}; check it")
    return features


def _muscles(names: tuple[str, ...]) -> tuple[str, ...]:
    matches = (_MUSCLE_FEATURE.fullmatch(name.lower()) for name in names)
    return tuple(dict.fromkeys(found[1] for found in matches if found))


def _obstacle(names: tuple[str, ...], muscles: tuple[str, ...], foreign_label: str | None) -> str | None:
    known = feature_units(muscles[:MAX_MUSCLES])
    if unknown := [name for name in names if name.lower() not in known]:
        return f"it needs {unknown[0]!r}, which the box cannot compute"
    return foreign_label and f"it predicts {foreign_label!r}, which is not an MMT grade"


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
    if codes_for_missing(np.array(sheet.numbers(name)))[row]:
        problem = f"{sheet.describe_cell(name, row, 'a measurement')} but a code for missing"
    if name == label and _LOOKS_LIKE_A_DATE.fullmatch(sheet.cells(name)[row]):
        problem += " (a spreadsheet turns 4/5 into a date unless the column is formatted as text)"
    return problem + (f", the first of {unusable.sum()} such rows" if unusable.sum() > 1 else "")


def _repeats(sheet: Sheet, kept: Mask, notes: list[str]) -> Mask:
    """Finds the rows that are there twice, which would sit on both sides of a random split."""
    first_seen: dict[tuple[str, ...], int] = {}
    rows = zip(*sheet.columns.values(), strict=True)
    originals = np.array([first_seen.setdefault(cells, row) for row, cells in enumerate(rows)])
    repeats: Mask = kept & (originals != np.arange(len(kept)))
    if repeats.any():
        row = int(repeats.argmax())
        notes.append(f"{sheet.place(row)}: is a duplicate of line {sheet.lines[originals[row]]}")
    return repeats


def _labels_of_export(sheet: Sheet, label: str) -> list[Labelled | str] | None:
    """Labels an export's rows as in its archive, or says why not. None for another table or label."""
    label = sheet.heading(label).lower()
    if not all(map(sheet.find, ("therapist_grade", "therapist_blind", "score", "label"))):
        return None
    if label in _THE_BOXS:
        raise DataError(
            f"{sheet.path}: column {label} holds the box's own answers, so a model would only copy them; "
            "use --label therapist_grade"
        )
    has_exams = all(map(sheet.find, ("exam", "repetition", "decides")))
    if label not in (*_THE_THERAPISTS, *_BLIND) or not has_exams:
        return None
    rows_of_exam: dict[str, dict[int, int]] = defaultdict(dict)
    repetitions, score_faults = _repetitions(sheet), sheet.texts("score_fault")
    for row, exam in enumerate(sheet.identities("exam")):
        rows_of_exam[exam].setdefault(repetitions[row].number, row)
    found: list[Labelled | str] = ["duplicate rows"] * len(repetitions)
    for by_number in rows_of_exam.values():
        rows = [by_number[number] for number in sorted(by_number)]
        labels = labels_of([repetitions[row] for row in rows], label in _BLIND)
        for row, each in zip(rows, labels, strict=True):
            if isinstance(each, Labelled) and Flag.NO_REFERENCE in each.repetition.flags:
                found[row] = NO_FREE_LIFT
            else:
                found[row] = unscored(score_faults[row]) if each == unscored(None) else each
    return found


def _repetitions(sheet: Sheet) -> list[Repetition]:
    """Reads as much of each repetition as the labels depend on. Columns may be missing."""
    count, is_true = len(sheet.lines), sheet.are_true
    texts = {name: sheet.texts(name) for name in (*_WORDS, *_GRADES, "flags", "withheld")}
    numbers = {name: sheet.numbers(name) if sheet.find(name) else [math.nan] * count for name in _NUMBERS}
    decides, blind, discarded = is_true("decides"), is_true("therapist_blind"), is_true("discarded")
    finals = is_true("therapist_final") if sheet.find("therapist_final") else decides
    at_least, repetitions = is_true("at_least"), []
    for row, number in enumerate(sheet.numbers("repetition")):
        if math.isnan(number):
            raise DataError(f"{sheet.describe_cell('repetition', row)}; export the table again")
        values: dict[str, Any] = {name: texts[name][row].lower() or None for name in _WORDS}
        values |= {name: _grade(sheet, name, row, texts[name][row]) for name in _GRADES}
        known = {name: numbers[name][row] for name in _NUMBERS if not math.isnan(numbers[name][row])}
        if not values["outcome"] and known.get("sunk_share"):
            # The answer "full" erases the box's guess that it gave way, which a model would have gone by.
            values["outcome"] = COLLAPSED if known["sunk_share"] > 0.5 else GAVE_WAY
        repetitions.append(
            Repetition(
                number=int(number),
                start_s=0,
                end_s=0,
                range_deg=0,
                grade=whole_grade(values["label"]) if values["label"] else None,
                at_least=at_least[row],
                score=known.pop("score", None),
                peak_force_n=known.pop("peak_force_n", None),
                features=known,
                therapist_blind=blind[row],
                final=finals[row] and bool(values["therapist_grade"]),
                discarded=discarded[row],
                fault=Fault(Cause.PASSIVE) if texts["withheld"][row] else None,
                flags=tuple(map(Flag, texts["flags"][row].split())),
                **values,
            )
        )
    return [upgraded_repetition(each) for each in repetitions]


def _grade(sheet: Sheet, name: str, row: int, cell: str) -> str | None:
    if cell and parse_grade(cell) is None:
        raise DataError(f"{sheet.describe_cell(name, row, 'a grade')}; mend it, or export the table again")
    return parse_grade(cell)
