"""Erase one patient, or one exam: from the archive now, and from the boxes at the next pull."""

import argparse

from mmtbox.core.errors import DataError, plural
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("patient", nargs="?", metavar="N|BOX-N", help="as `mmtlab patients` shows them")
    what.add_argument("--exam", metavar="EXAM", help="this exam alone: its id, or its file")
    common.add_archive_argument(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask first, as it does on a terminal")


def execute(arguments: argparse.Namespace) -> int:
    from mmtlab.archive.archive import Archive, changing
    from mmtlab.archive.erasing import erasure_of, exams_to_forget
    from mmtlab.archive.naming import exam_line, exam_named, label_of

    archive = Archive(arguments.archive, may_be_empty=True)
    patient = None if arguments.exam else archive.patient_named(arguments.patient)
    if patient:
        exams, title = exams_to_forget(archive.record, patient), f"patient {label_of(patient)}"
        question, answers = "their number", [str(patient.number), patient.short_label, label_of(patient)]
    else:
        exams = [exam_named(archive.record, arguments.exam)]
        title = f"an exam of number {exams[0].label[1]}"
        question, answers = "its id", [exams[0].listing.name.short_id]
    print(*map(exam_line, exams), sep="\n", flush=True)
    if not (
        arguments.yes or common.confirms(f"This erases {title} for good. To go on, type {question}", answers)
    ):
        common.tell(["nothing is erased"])
        return 1
    # It names what was listed. An exam that has come or been moved while the person was reading is kept.
    erasure = erasure_of(archive.record, exams, patient)
    with changing(archive.folder) as archive:
        archive.add([erasure])
    print(f"{title}: {plural(len(erasure.exams & archive.record.erased), 'exam')} erased")
    common.tell(
        ["each box erases its copies at the next pull; delete any backups, exports and printouts yourself"]
    )
    if archive.unerased:
        raise DataError(archive.unerased)
    if patient and archive.table.problem:
        common.tell([f"look for their row in the table yourself, since {archive.table.problem}"])
    return 0
