"""The labels of a table that `mmtlab export` wrote, by the same rules as for its archive."""

import math
from collections import defaultdict
from typing import Any

from mmtbox.core.causes import Cause
from mmtbox.core.errors import DataError
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.store.upgrade import upgraded_repetition
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import whole_grade
from mmtlab.tables.sheets import Sheet
from mmtlab.tasks.strength.labels import Labelled, labels_of, parse_grade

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


def labels_of_export(sheet: Sheet, label: str) -> list[Labelled | str] | None:
    """For each row its label, or why it has none. None for any other table, or any other kind of label."""
    label = sheet.heading(label).lower()
    if not all(map(sheet.find, ("therapist_grade", "therapist_blind", "score", "label"))):
        return None
    if label in _THE_BOXS:
        raise DataError(
            f"{sheet.path}: column {label} holds the box's own answers, so a model would only copy them; "
            "use --label therapist_grade"
        )
    if label not in (*_THE_THERAPISTS, *_BLIND) or not all(
        map(sheet.find, ("exam", "repetition", "decides"))
    ):
        return None
    rows_of_exam: dict[str, dict[int, int]] = defaultdict(dict)
    repetitions = _repetitions(sheet)
    for row, exam in enumerate(sheet.identities("exam")):
        rows_of_exam[exam].setdefault(repetitions[row].number, row)
    found: list[Labelled | str] = ["duplicate rows"] * len(repetitions)
    for by_number in rows_of_exam.values():
        rows = [by_number[number] for number in sorted(by_number)]
        for row, each in zip(
            rows, labels_of([repetitions[row] for row in rows], label in _BLIND), strict=True
        ):
            found[row] = each
    return found


def _repetitions(sheet: Sheet) -> list[Repetition]:
    """Reads as much of each as the labels depend on. Columns may be missing."""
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
