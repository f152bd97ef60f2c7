"""The table of muscle tests, one row each, with its data dictionary for REDCap, R and SPSS."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

from mmtbox.core.muscle_tests import ARM, LEG, TESTS
from mmtbox.core.result import Flag, Row
from mmtbox.core.settings import SIDES, STRENGTH
from mmtbox.formats.durable import write_durably
from mmtbox.record.record import FiledExam, Patient
from mmtbox.tasks.strength.scores import SCORES
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import counted
from mmtlab.study.selection import case_of, whole_or_none
from mmtlab.tables.writing import write_table
from mmtlab.tasks.strength.day_scores import BOTH, day_scores


@dataclass(frozen=True)
class Kind:
    """A variable's type, as each program names it. `choices` are the meanings of the codes 0, 1 and so on."""

    redcap: str
    r: str
    spss: str
    choices: Sequence[str] = ()


TEXT, DATE = Kind("", "character", "A40"), Kind("date_ymd", "Date", "SDATE10")
WHOLE, DECIMAL = Kind("integer", "integer", "F8.0"), Kind("number", "numeric", "F8.1")
NO_YES = Kind("", "integer", "F8.0", ("No", "Yes"))
GRADE = replace(
    NO_YES,
    choices=(
        "No contraction",
        "Flicker",
        "Moves, not fully against gravity",
        "Against gravity",
        "Against moderate resistance",
        "Normal",
    ),
)

Variable = tuple[str, Kind, str, Any]  # its name, its kind, its meaning, and its value in one exam
Totals = dict[tuple[str, str, date], int | None]  # by score, side and day


def export_exams(archive: Archive, exams: list[FiledExam], table: Path) -> int:
    """Writes the table, and its dictionary beside it. The scripts for R and SPSS go only with a CSV file."""
    archive.table.require_sound()
    rows, totals_of = [], cache(partial(_totals, archive))
    for corrected in archive.open_each(counted(exams, "Exporting")):
        variables = _variables(corrected) + _scores(corrected, totals_of(corrected.patient))
        rows.append({name: _cell(kind, value) for name, kind, _, value in variables})
    count = write_table(table, rows)
    write_table(table.with_name(f"{table.stem}-dictionary.csv"), map(_redcap_row, variables))
    if table.suffix.lower() == ".csv":
        with writing_to(table):
            write_durably(table.with_suffix(".R"), _r_script(table.resolve(), variables).encode())
            write_durably(table.with_suffix(".sps"), _spss_syntax(table.resolve(), variables).encode())
    return count


def _variables(corrected: CorrectedExam) -> list[Variable]:
    exam, case = corrected.exam, case_of(corrected)
    box, facts, answered = case.box, case.patient.facts, case.answered_label
    day, model = case.day and str(case.day), exam.model and exam.model["sha256"][:12]
    at_least = box.at_least if box.label else None
    blind = case.blind_label if case.is_collected or not case.has_sensors else None
    flags = exam.conclusion.flags
    affected = {test.limb: facts.is_affected(case.side) for test in TESTS.values() if test.name == case.test}
    taken = corrected.as_taken.conclusion
    return [
        ("exam_id", TEXT, "The exam's identity", exam.id),
        ("patient", TEXT, "The box's identity, and the patient's number on it", str(case.patient)),
        ("exam_date", DATE, "The ward's local day; empty if the box's clock was not set", day),
        ("exam_number", WHOLE, "Its place in the order of its box", exam.number),
        ("examiner", WHOLE, "The examiner's number", case.examiner),
        ("muscle_test", TEXT, "The muscle test", case.test),
        ("side", TEXT, "The side: left or right", case.side),
        ("position", TEXT, "The position; by-eye if no sensor was used", case.position),
        ("affected_arm", NO_YES, "Whether it is the affected arm; empty for a leg", affected.get(ARM)),
        ("affected_leg", NO_YES, "Whether it is the affected leg; empty for an arm", affected.get(LEG)),
        ("age", DECIMAL, "Years, at the first exam", facts.age),
        ("sex", TEXT, "Sex: female, male or other", facts.sex),
        (
            "weeks_since_stroke",
            DECIMAL,
            "Weeks since the stroke, at the first exam",
            facts.weeks_since_stroke,
        ),
        ("collect_mode", NO_YES, "Whether the box hid its findings", case.is_collected),
        ("box_alone_grade", GRADE, "THE BOX alone, in whole grades; empty if withheld", box.label),
        ("box_alone_label", TEXT, "THE BOX alone, with any plus or minus", box.label),
        ("box_at_least", NO_YES, "Whether the box's grade is only a lower bound", at_least),
        ("box_basis", TEXT, "What the box's grade rests on: scale, force or model", box.basis),
        ("box_withheld", TEXT, "Why the box gave no grade", box.withheld),
        ("therapist_blind_grade", GRADE, "THE THERAPIST, blind to the box, in whole grades", blind),
        ("therapist_blind_label", TEXT, "THE THERAPIST, blind to the box, with any plus or minus", blind),
        (
            "therapist_answer_label",
            TEXT,
            "THE THERAPIST: the grade from their answer about resistance",
            answered,
        ),
        (
            "chart_label",
            TEXT,
            "The grade in the medical record. It mixes both opinions, so NEVER use it for agreement",
            exam.conclusion.label if corrected.filed.stands else None,
        ),
        ("pain", NO_YES, "Whether the therapist said that pain limited the test", Flag.PAIN in flags),
        ("synergy", NO_YES, "Whether a lift strayed far out of the test's plane", Flag.SYNERGY in flags),
        ("active_range_deg", DECIMAL, "The highest graded lift, in degrees", case.range_deg),
        ("passive_range_deg", DECIMAL, "The passive range, in degrees", taken.available_range_deg),
        ("peak_force_n", DECIMAL, "The highest force on the pad, in newtons", case.force_n),
        ("cancelled", NO_YES, "Whether it was cancelled, or has no repetition", case.is_cancelled),
        (
            "corrected",
            NO_YES,
            "Whether the laptop corrected it. That changes chart_label only",
            case.is_corrected,
        ),
        ("simulated", NO_YES, "Whether the patient was simulated", exam.simulated),
        ("model", TEXT, "The start of the model's SHA-256", model),
        ("demo_model", NO_YES, "Whether that model was trained on simulated people", exam.demo),
        ("software", TEXT, "The version that took the exam", exam.software),
        ("patient_id", TEXT, "The patient's random identity, which no other ever has", case.patient.id),
        ("active_from_deg", DECIMAL, "The joint's angle where the highest lift began", taken.active_from_deg),
        ("active_to_deg", DECIMAL, "The joint's angle at the top of the highest lift", taken.active_to_deg),
        (
            "passive_from_deg",
            DECIMAL,
            "The joint's angle where its passive range begins",
            taken.passive_from_deg,
        ),
        ("passive_to_deg", DECIMAL, "The joint's angle where its passive range ends", taken.passive_to_deg),
    ]


def _totals(archive: Archive, patient: Patient) -> Totals:
    exams = (each for each in archive.record.exams_of(patient) if each.listing.name.task == STRENGTH)
    days = day_scores([each.graded(each.brief) for each in exams if each.brief and each.stands])
    return {
        (each.score.name, side, each.when.day): each.total
        for each in days
        for side in SIDES
        if each.side in (side, BOTH)
    }


def _scores(corrected: CorrectedExam, totals: Totals) -> list[Variable]:
    """Gives the day's scores, in the row of each test that they are added up from."""
    exam = corrected.exam
    return [
        (
            name,
            WHOLE,
            f"{score.title}, of {score.maximum}: from that day's chart_label, in its tests' rows",
            totals.get((name, exam.side, exam.when.day)) if exam.test in score.points else None,
        )
        for name, score in SCORES.items()
    ]


def _cell(kind: Kind, value: Any) -> Any:
    if kind is GRADE:
        return whole_or_none(value)
    return int(value) if kind is NO_YES and value is not None else value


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


def _redcap_row(variable: Variable) -> Row:
    name, kind, meaning, _ = variable
    choices = " | ".join(f"{code}, {each}" for code, each in enumerate(kind.choices))
    cells = (name, "muscle_test_exam", "", "radio" if choices else "text", meaning, choices, "", kind.redcap)
    return dict.fromkeys(_REDCAP_COLUMNS, "") | dict(zip(_REDCAP_COLUMNS, cells, strict=False))


def _r_script(table: Path, variables: Sequence[Variable]) -> str:
    quoted = partial(json.dumps, ensure_ascii=False)
    classes = ", ".join(quoted(kind.r) for _, kind, *_ in variables)
    lines = [
        "# If you have moved the table, change this folder, or run this in the table's folder.",
        f'folder <- if (file.exists({quoted(table.name)})) "." else {quoted(table.parent.as_posix())}',
        f'exams <- read.csv(file.path(folder, {quoted(table.name)}), fileEncoding = "UTF-8-BOM",',
        f'  na.strings = "", colClasses = c({classes}))',
        *(f'attr(exams${name}, "label") <- {quoted(meaning)}' for name, _, meaning, _ in variables),
    ]
    return "\n".join(lines) + "\n"


def _spss_syntax(table: Path, variables: Sequence[Variable]) -> str:
    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    lines = [
        "* Encoding: UTF-8.",
        "* If you have moved the table, change the folder in the next line.",
        f"CD {quoted(str(table.parent))}.",
        "SET DECIMAL=DOT.",
        f"GET DATA /TYPE=TXT /FILE={quoted(table.name)} /ENCODING='UTF8' /ARRANGEMENT=DELIMITED /FIRSTCASE=2",
        "  /DELIMITERS=',' /QUALIFIER='\"' /VARIABLES=",
        "\n".join(f"  {name} {kind.spss}" for name, kind, *_ in variables) + ".",
    ]
    for name, kind, meaning, _ in variables:
        lines.append(f"VARIABLE LABELS {name} {quoted(meaning)}.")
        if choices := " ".join(f"{code} {quoted(each)}" for code, each in enumerate(kind.choices)):
            lines.append(f"VALUE LABELS {name} {choices}.")
    return "\n".join(lines) + "\n"
