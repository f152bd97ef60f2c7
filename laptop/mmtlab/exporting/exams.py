"""The table of muscle tests, with its data dictionary."""

from pathlib import Path

from mmtbox.record.record import FiledExam
from mmtlab.archive.archive import Archive
from mmtlab.core.progress import counted
from mmtlab.exporting.dictionary import write_dictionary
from mmtlab.exporting.exam_rows import exam_variables
from mmtlab.study.cases import case_of
from mmtlab.tables.writing import write_table


def export_exams(archive: Archive, exams: list[FiledExam], table: Path) -> int:
    archive.table.require_sound()
    opened = archive.open_each(counted(exams, "Exporting"))
    rows = [exam_variables(corrected, case_of(corrected)) for corrected in opened]
    count = write_table(table, lambda: rows)
    write_dictionary(table)
    return count
