"""The table of muscle tests, with its data dictionary."""

from pathlib import Path

from mmtlab.archive.patient_table import read_patient_table
from mmtlab.archive.reading import Archive
from mmtlab.core.progress import counted
from mmtlab.exporting.dictionary import write_dictionary
from mmtlab.exporting.exam_rows import exam_variables
from mmtlab.study.records import record_of
from mmtlab.tables.writing import write_table


def export_exams(archive: Archive, paths: list[Path], table: Path) -> int:
    patients = read_patient_table(archive)
    entries = archive.entries(counted(paths, "Exporting"))
    rows = [exam_variables(entry, record_of(entry, patients)) for entry in entries]
    count = write_table(table, lambda: rows)
    write_dictionary(table)
    return count
