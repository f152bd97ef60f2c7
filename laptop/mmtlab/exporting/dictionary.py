"""The data dictionary of the table of exams, in the forms that REDCap, R and SPSS load."""

import json
from pathlib import Path

from mmtbox.core.result import Row
from mmtbox.formats.durable import write_durably
from mmtlab.core.outputs import writing_to
from mmtlab.exporting.exam_rows import DATE, DECIMAL, TEXT, VARIABLES, WHOLE, Variable
from mmtlab.tables.writing import write_table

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
