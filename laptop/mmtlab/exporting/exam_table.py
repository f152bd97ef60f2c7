"""The table of muscle tests, one row each, with its data dictionary for REDCap, R and SPSS."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mmtbox.core.result import Row
from mmtbox.formats.durable import write_durably
from mmtbox.record.record import FiledExam
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import counted
from mmtlab.study.selection import Case, case_of, whole_or_none
from mmtlab.tables.writing import write_table

TEXT, WHOLE, DECIMAL, DATE = "text", "integer", "number", "date_ymd"  # as REDCap names them
_NO_YES = {0: "No", 1: "Yes"}
_GRADES = dict(
    enumerate(
        (
            "No contraction",
            "Flicker",
            "Moves, not fully against gravity",
            "Against gravity",
            "Against moderate resistance",
            "Normal",
        )
    )
)


@dataclass(frozen=True)
class Variable:
    name: str
    kind: str
    meaning: str
    value: Callable[[CorrectedExam, Case], object]
    choices: Mapping[int, str] = field(default_factory=dict)


def _code(flag: bool | None) -> int | None:
    return None if flag is None else int(flag)


def _blind(case: Case) -> str | None:
    return case.blind_label if case.is_collected or not case.has_sensors else None


VARIABLES = (
    Variable("exam_id", TEXT, "The exam's identity", lambda e, r: e.exam.id),
    Variable(
        "patient", TEXT, "The box's identity, and the patient's number on it", lambda e, r: str(r.patient)
    ),
    Variable(
        "exam_date",
        DATE,
        "The ward's local day; empty if the box's clock was not set",
        lambda e, r: r.day and str(r.day),
    ),
    Variable("exam_number", WHOLE, "Its place in the order of its box", lambda e, r: e.exam.number),
    Variable("examiner", WHOLE, "The examiner's number", lambda e, r: r.examiner),
    Variable("muscle_test", TEXT, "The muscle test", lambda e, r: r.test),
    Variable("side", TEXT, "The arm: left or right", lambda e, r: r.side),
    Variable("position", TEXT, "The position; by-eye if no sensor was used", lambda e, r: r.position),
    Variable(
        "affected_arm",
        WHOLE,
        "Whether it is the affected arm",
        lambda e, r: _code(r.facts.is_affected(r.side)),
        _NO_YES,
    ),
    Variable("age", DECIMAL, "Years, at the first exam", lambda e, r: r.facts.age),
    Variable("sex", TEXT, "Sex: female, male or other", lambda e, r: r.facts.sex),
    Variable(
        "weeks_since_stroke",
        DECIMAL,
        "Weeks since the stroke, at the first exam",
        lambda e, r: r.facts.weeks_since_stroke,
    ),
    Variable(
        "collect_mode", WHOLE, "Whether the box hid its findings", lambda e, r: int(r.is_collected), _NO_YES
    ),
    Variable(
        "box_alone_grade",
        WHOLE,
        "THE BOX alone, in whole grades; empty if withheld",
        lambda e, r: whole_or_none(r.box.label),
        _GRADES,
    ),
    Variable("box_alone_label", TEXT, "THE BOX alone, with any plus or minus", lambda e, r: r.box.label),
    Variable(
        "box_at_least",
        WHOLE,
        "Whether the box's grade is only a lower bound",
        lambda e, r: _code(r.box.at_least if r.box.label else None),
        _NO_YES,
    ),
    Variable(
        "box_basis", TEXT, "What the box's grade rests on: scale, force or model", lambda e, r: r.box.basis
    ),
    Variable("box_withheld", TEXT, "Why the box gave no grade", lambda e, r: r.box.withheld),
    Variable(
        "therapist_blind_grade",
        WHOLE,
        "THE THERAPIST, blind to the box, in whole grades",
        lambda e, r: whole_or_none(_blind(r)),
        _GRADES,
    ),
    Variable(
        "therapist_blind_label",
        TEXT,
        "THE THERAPIST, blind to the box, with any plus or minus",
        lambda e, r: _blind(r),
    ),
    Variable(
        "therapist_answer_label",
        TEXT,
        "THE THERAPIST: the grade from their answer about resistance",
        lambda e, r: r.answered_label,
    ),
    Variable(
        "chart_label",
        TEXT,
        "The grade in the medical record. It mixes both opinions, so NEVER use it for agreement",
        lambda e, r: e.exam.conclusion.label if e.filed.stands else None,
    ),
    Variable("active_range_deg", DECIMAL, "The highest graded lift, in degrees", lambda e, r: r.range_deg),
    Variable(
        "passive_range_deg",
        DECIMAL,
        "The passive range, in degrees",
        lambda e, r: e.as_taken.conclusion.available_range_deg,
    ),
    Variable("peak_force_n", DECIMAL, "The highest force on the pad, in newtons", lambda e, r: r.force_n),
    Variable(
        "cancelled",
        WHOLE,
        "Whether it was cancelled, or has no repetition",
        lambda e, r: int(r.is_cancelled),
        _NO_YES,
    ),
    Variable(
        "corrected",
        WHOLE,
        "Whether the laptop corrected it. That changes chart_label only",
        lambda e, r: int(r.is_corrected),
        _NO_YES,
    ),
    Variable(
        "simulated", WHOLE, "Whether the patient was simulated", lambda e, r: int(e.exam.simulated), _NO_YES
    ),
    Variable(
        "model",
        TEXT,
        "The start of the model's SHA-256",
        lambda e, r: e.exam.model and e.exam.model["sha256"][:12],
    ),
    Variable(
        "demo_model",
        WHOLE,
        "Whether that model was trained on simulated people",
        lambda e, r: int(e.exam.demo),
        _NO_YES,
    ),
    Variable("software", TEXT, "The version that took the exam", lambda e, r: e.exam.software),
    Variable(
        "patient_id",
        TEXT,
        "The patient's random identity, which no other ever has",
        lambda e, r: r.patient.id,
    ),
)


def exam_variables(corrected: CorrectedExam, case: Case) -> Row:
    return {variable.name: variable.value(corrected, case) for variable in VARIABLES}


_REDCAP_COLUMNS = (
    "Variable / Field Name",
    "Form Name",
    "Section Header",
    "Field Type",
    "Field Label",
    "Choices, Calculations, OR Slider Labels",
    "Field Note",
    "Text Validation Type OR Show Slider Number",
    "Text Validation Min",
    "Text Validation Max",
    "Identifier?",
    "Branching Logic (Show field only if...)",
    "Required Field?",
    "Custom Alignment",
    "Question Number (surveys only)",
    "Matrix Group Name",
    "Matrix Ranking?",
    "Field Annotation",
)
_R_CLASSES = {TEXT: "character", WHOLE: "integer", DECIMAL: "numeric", DATE: "Date"}
_SPSS_FORMATS = {TEXT: "A40", WHOLE: "F8.0", DECIMAL: "F8.1", DATE: "SDATE10"}


def write_dictionary(table: Path) -> None:
    """Beside the table. The scripts for R and SPSS read a CSV file, so an Excel table gets none."""
    write_table(table.with_name(f"{table.stem}-dictionary.csv"), lambda: map(_redcap_row, VARIABLES))
    if table.suffix.lower() == ".csv":
        with writing_to(table):
            write_durably(table.with_suffix(".R"), _r_script(table.name).encode())
            write_durably(table.with_suffix(".sps"), _spss_syntax(table.name).encode())


def _redcap_row(variable: Variable) -> Row:
    choices = " | ".join(f"{code}, {meaning}" for code, meaning in variable.choices.items())
    validation = "" if choices or variable.kind == TEXT else variable.kind
    cells = (
        variable.name,
        "muscle_test_exam",
        "",
        "radio" if choices else "text",
        variable.meaning,
        choices,
        "",
        validation,
    )
    return dict.fromkeys(_REDCAP_COLUMNS, "") | dict(zip(_REDCAP_COLUMNS, cells, strict=False))


def _r_script(name: str) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    classes = ", ".join(quoted(_R_CLASSES[each.kind]) for each in VARIABLES)
    lines = [
        "# Run this in the folder of the table.",
        f'exams <- read.csv({quoted(name)}, fileEncoding = "UTF-8-BOM", na.strings = "",',
        f"  colClasses = c({classes}))",
        *(f'attr(exams${each.name}, "label") <- {quoted(each.meaning)}' for each in VARIABLES),
    ]
    return "\n".join(lines) + "\n"


def _spss_syntax(name: str) -> str:
    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    lines = [
        "* Run this in the folder of the table.",
        "SET DECIMAL=DOT.",
        f"GET DATA /TYPE=TXT /FILE={quoted(name)} /ENCODING='UTF8' /ARRANGEMENT=DELIMITED /FIRSTCASE=2",
        "  /DELIMITERS=',' /QUALIFIER='\"' /VARIABLES=",
        "\n".join(f"  {each.name} {_SPSS_FORMATS[each.kind]}" for each in VARIABLES) + ".",
    ]
    for each in VARIABLES:
        lines.append(f"VARIABLE LABELS {each.name} {quoted(each.meaning)}.")
        if choices := " ".join(f"{code} {quoted(meaning)}" for code, meaning in each.choices.items()):
            lines.append(f"VALUE LABELS {each.name} {choices}.")
    return "\n".join(lines) + "\n"


def export_exams(archive: Archive, exams: list[FiledExam], table: Path) -> int:
    archive.table.require_sound()
    opened = archive.open_each(counted(exams, "Exporting"))
    rows = [exam_variables(corrected, case_of(corrected)) for corrected in opened]
    count = write_table(table, lambda: rows)
    write_dictionary(table)
    return count
