"""List each patient and their exams, and the exams that are undecided, damaged or missing."""

import argparse
import json
from typing import TYPE_CHECKING, Any

import msgspec

from mmtlab.cli import common

if TYPE_CHECKING:
    from mmtbox.record.record import FiledExam, Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument("--json", action="store_true", help="print them as JSON")
    change = parser.add_mutually_exclusive_group()
    change.add_argument(
        "--join", nargs=2, metavar=("P", "Q"), help="first, say that these two are one person, known as Q"
    )
    change.add_argument("--part", metavar="P", help="first, undo --join for this patient")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.naming import exam_line, label_of

    archive = Archive(arguments.archive, may_be_empty=True)
    if arguments.join or arguments.part:
        from mmtlab.tasks.correcting import joining, parting

        named = [archive.patient_named(label) for label in arguments.join or [arguments.part]]
        archive.add([joining(*named)] if arguments.join else parting(archive.record, *named))
    record = archive.record
    common.tell(archive.problems)
    groups = _needing_attention(record)
    if arguments.json:
        patients = [
            {"id": each.id, "label": label_of(each), "box": each.box, "number": each.number}
            | {"simulated": each.simulated, **msgspec.structs.asdict(each.facts)}
            | {"exams": list(map(_as_json, record.exams_of(each)))}
            for each in record.patients.values()
        ]
        print(
            json.dumps(
                {"patients": patients} | {name: list(map(_as_json, of)) for name, of in groups.items()}
            )
        )
        return
    for patient in record.patients.values():
        print(f"patient {label_of(patient)}")
        for stay in record.stays_of(patient):
            lines = [exam_line(each) for each in stay.exams if each.patient]
            print(
                "".join(f"  {line}\n" for line in ["(a new admission)"] * bool(stay.begun_by) + lines), end=""
            )
    for name, exams in (group for group in groups.items() if group[1]):
        print(name)
        for exam in exams:
            print(f"  {exam_line(exam)}  number {exam.label[1]}" + (f": {exam.doubt}" if exam.doubt else ""))


def _needing_attention(record: "Record") -> dict[str, list["FiledExam"]]:
    unsound = record.in_order(each for each in record.exams.values() if not each.is_sound)
    return {
        "undecided": [each for each in record.unowned if each.doubt],
        **{
            name: [each for each in unsound if each.listing.condition == name]
            for name in ("damaged", "missing")
        },
    }


def _as_json(exam: "FiledExam") -> dict[str, Any]:
    listing, brief = exam.listing, exam.brief
    return {
        "id": listing.id or listing.name.short_id,
        "file": str(listing.name),
        "box": listing.box,
        "day": str(exam.when.day) if exam.when else None,
        "task": listing.name.task,
        "test": listing.test,
        "side": exam.side,
        "result": brief.text if brief else None,
        "label": brief.label if brief else None,
        "at_least": brief.at_least if brief else None,
        "counts": exam.stands,
        "simulated": listing.name.simulated,
        "condition": listing.condition,
        "undecided": exam.doubt,
    }
