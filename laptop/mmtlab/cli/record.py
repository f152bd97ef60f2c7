"""The commands that keep the record: listing, correcting, erasing, and backups."""

import json
import sys
from argparse import Action, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError, DataError, append_if, plural
from mmtbox.core.settings import SIDES, STRENGTH
from mmtbox.core.streams import ACTIVE, ANSWERS, ASSISTED, DISCARD, PAIN, PASSIVE, Mark
from mmtlab.cli.common import ARCHIVE, command, flag, one_of, option, tell
from mmtlab.core.outputs import new_folder
from mmtlab.core.progress import counted

if TYPE_CHECKING:
    from mmtbox.record.record import FiledExam, Patient, Record

_FOR_ANY_TASK = ("--repetition", "--grade")


@command(
    ARCHIVE,
    flag("--json", "print them as JSON"),
    one_of(
        option("--join", ("P", "Q"), "first, say that these two are one person, known as Q", nargs=2),
        option("--part", "P", "first, undo --join for this patient"),
        required=False,
    ),
)
def patients(arguments: Namespace) -> None:
    """List each patient and their exams, and the exams that are undecided, damaged or missing."""
    from mmtbox.record.listing import Condition
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.naming import exam_line, label_of

    archive = Archive(arguments.archive, may_be_empty=True)
    if arguments.join or arguments.part:
        from mmtlab.tasks.correcting import joining, parting

        named = [archive.patient_named(label) for label in arguments.join or [arguments.part]]
        archive.add([joining(*named)] if arguments.join else parting(archive.record, *named))
    tell(archive.problems)
    record = archive.record
    unsound = record.in_order(each for each in record.exams.values() if not each.is_sound)
    groups = {"undecided": [each for each in record.unowned if each.doubt]}
    for condition in (Condition.DAMAGED, Condition.MISSING):
        groups[condition] = [each for each in unsound if each.listing.condition is condition]
    if arguments.json:
        listed = {"patients": [_patient_json(record, each) for each in record.patients.values()]}
        print(json.dumps(listed | {name: list(map(_exam_json, exams)) for name, exams in groups.items()}))
        return
    for patient in record.patients.values():
        print(f"patient {label_of(patient)}")
        for stay in record.stays_of(patient):
            if stay.begun_by:
                print("  (a new admission)")
            for exam in (each for each in stay.exams if each.patient):
                print(f"  {exam_line(exam)}")
    for name, exams in (group for group in groups.items() if group[1]):
        print(name)
        for exam in exams:
            print(append_if(f"  {exam_line(exam)}  number {exam.label[1]}", f": {exam.doubt}", exam.doubt))


def _patient_json(record: "Record", patient: "Patient") -> dict[str, Any]:
    from mmtlab.archive.naming import label_of

    who = {"id": patient.id, "label": label_of(patient), "box": patient.box, "number": patient.number}
    exams = list(map(_exam_json, record.exams_of(patient)))
    facts = msgspec.to_builtins(msgspec.structs.asdict(patient.facts))
    return {**who, "simulated": patient.simulated, **facts, "exams": exams}


def _exam_json(exam: "FiledExam") -> dict[str, Any]:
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


class _TaskOption(Action):
    """Stores the value, and notes in `flags` the name that was typed, since that may suit only one task."""

    def __call__(self, parser: object, arguments: Namespace, value: Any, name: str | None = None) -> None:
        setattr(arguments, self.dest, value)
        arguments.flags = (*arguments.flags, name)


_task_option = partial(option, action=_TaskOption)


@command(
    lambda parser: parser.set_defaults(flags=()),
    option("exam", "EXAM", "its id, as the report shows it, or its file"),
    ARCHIVE,
    option("--patient", "N|BOX-N", "the right patient; this also settles an undecided exam"),
    option("--date", "YYYY-MM-DD", "the day on which it was really taken"),
    option("--examiner", "N", "who took it", type=whole_number(1, 99)),
    flag("--ends-admission", "compare later exams only with each other", BooleanOptionalAction),
    option("--side", type=str.lower, choices=SIDES),
    _task_option("--repetition --attempt --item --trial", "N", type=whole_number(1, 10**6)),
    _task_option("--grade --movement --score --kind", "G", "the therapist's answer for that one"),
    _task_option(
        "--step", help="what that one really was", type=str.lower, choices=(PASSIVE, ASSISTED, ACTIVE)
    ),
    _task_option("--result", "G", "the therapist's grade for a whole muscle test"),
    _task_option("--held", help="the resistance that it held", type=str.lower, choices=ANSWERS["held"]),
    _task_option("--unaided", help="whether it had no help", type=str.lower, choices=ANSWERS["unaided"]),
    _task_option(
        "--felt", help="whether the muscle was felt in the tries", type=str.lower, choices=ANSWERS["felt"]
    ),
    _task_option("--pain", help="whether pain limited the test", type=str.lower, choices=ANSWERS["pain"]),
    one_of(
        flag("--discard", "that repetition", "store_const", dest="fate", const=DISCARD),
        flag("--keep", "undo a discard", "store_const", dest="fate", const="keep"),
        required=False,
    ),
    option("--note", "TEXT", "why; reports and exports show it", default=""),
)
def correct(arguments: Namespace) -> None:
    """Correct a grade, a patient, a side or a date in the archive. The pulled exam stays as it was."""
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.naming import exam_named, trail_of
    from mmtlab.tasks.correcting import Correction, entries_of
    from mmtlab.tasks.task_table import lab_task

    correction = Correction(
        marks=_marks(arguments),
        side=arguments.side,
        day=arguments.date,
        examiner=arguments.examiner,
        patient=arguments.patient,
        ends_admission=arguments.ends_admission,
        note=arguments.note,
    )
    if correction == Correction(marks=[]):
        raise ConfigError(
            "nothing to correct; give --patient, --side, --date, --result, --repetition or --note"
        )
    archive = Archive(arguments.archive)
    filed = exam_named(archive.record, arguments.exam)
    name = filed.listing.name
    for typed in arguments.flags:
        if typed not in (*_FOR_ANY_TASK, *lab_task(name.task).flags):
            raise ConfigError(
                f"{name}: is an exam of {name.task}, which {typed} is not for; "
                f"check the exam's id, or use {' and '.join(_FOR_ANY_TASK)}"
            )
    archive.add(entries := entries_of(archive, filed, correction))
    print(f"{name.short_id}: {'; '.join(words for _, words in trail_of(entries))}")
    if (now := archive.record.exams.get(filed.key)) and now.is_sound and name.task == STRENGTH:
        result = archive.open(now).exam.conclusion
        is_overruled = arguments.repetition and result.box_label not in (None, result.label)
        hint = f"; the box would say {result.box_label}, and --result changes the therapist's"
        tell([append_if(f"the result is now {result}", hint, is_overruled)])


def _marks(arguments: Namespace) -> list[Mark]:
    from mmtbox.tasks.strength.marks import GRADE, RESULT

    answers = {question: getattr(arguments, question) for question in ANSWERS if question != PAIN}
    said = [(GRADE, arguments.grade), (arguments.step, ""), *answers.items(), (arguments.fate, "")]
    marks = [
        Mark(0.0, what, arguments.repetition, value) for what, value in said if what and value is not None
    ]
    if bool(marks) != bool(arguments.repetition):
        raise ConfigError(
            "--repetition N goes with --grade, --step, --held, --unaided, --felt, --discard or --keep; "
            "give both"
        )
    if marks and arguments.result is not None:
        raise ConfigError("--result is for the whole exam; correct the repetition in a command of its own")
    of_the_exam = ((PAIN, arguments.pain), (RESULT, arguments.result))
    return marks + [Mark(0.0, what, value=value) for what, value in of_the_exam if value is not None]


@command(
    one_of(
        option("patient", "N|BOX-N", "as `mmtlab patients` shows them", nargs="?"),
        option("--exam", "EXAM", "this exam alone: its id, or its file"),
    ),
    ARCHIVE,
    flag("--yes", "do not ask first, as it does on a terminal"),
)
def forget(arguments: Namespace) -> int:
    """Erase one patient, or one exam: from the archive now, and from the boxes at the next pull."""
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
    if not (arguments.yes or _confirms(f"This erases {title} for good. To go on, type {question}", answers)):
        tell(["nothing is erased"])
        return 1
    # It names what was listed. An exam that has come or been moved while the person was reading is kept.
    erasure = erasure_of(archive.record, exams, patient)
    with changing(archive.folder) as archive:
        archive.add([erasure])
    print(f"{title}: {plural(len(erasure.exams & archive.record.erased), 'exam')} erased")
    tell(["each box erases its copies at the next pull; delete any backups, exports and printouts yourself"])
    if archive.unerased:
        raise DataError(archive.unerased)
    if patient and archive.table.problem:
        tell([f"look for their row in the table yourself, since {archive.table.problem}"])
    return 0


def _confirms(question: str, answers: Sequence[str]) -> bool:
    """Asks, if there is a terminal to ask on. A script has decided already."""
    if not (sys.stdin and sys.stdin.isatty()):
        return True
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in answers


@command(ARCHIVE, option("--out", "F", "a .zip file, on another drive", type=Path, required=True))
def backup(arguments: Namespace) -> None:
    """Copy the whole archive into one file, and check that it reads back."""
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.backup import back_up, keys_in
    from mmtlab.archive.layout import scratch_of
    from mmtlab.archive.upkeep import note_backup

    archive = Archive(arguments.archive)
    out, tally = back_up(archive.folder, arguments.out)
    if out.parent != scratch_of(archive.folder):  # One that a page makes counts once it has been saved.
        note_backup(archive.folder, archive.record, keys_in(out, archive.folder))
    print(f"{out}: {plural(tally.counts['exams'], 'exam')}, verified")
    tell(tally.warnings)
    tally.conclude(DataError)


@command(
    option("backup", "F", "a file that `mmtlab backup` wrote", type=Path),
    ARCHIVE,
    flag("--yes", "do not ask first, if it would erase exams"),
)
def restore(arguments: Namespace) -> int:
    """Put a backup's exams and corrections into an archive. Nothing newer is lost."""
    from mmtlab.archive.backup import erased_by, opened_backup, restore
    from mmtlab.archive.naming import exam_line

    with opened_backup(arguments.backup, arguments.archive) as backup:
        if going := erased_by(backup, arguments.archive):
            print(f"This erases {plural(len(going), 'exam')}, as was done where the backup was made:")
            print(*(f"{exam_line(each)}  number {each.label[1]}" for each in going), sep="\n", flush=True)
            if not (arguments.yes or _confirms("To go on, type yes", ["yes"])):
                tell(["nothing has changed"])
                return 1
        tally = restore(backup, arguments.archive)
    print(f"exams: {str(tally) or 'none'}")
    tell(tally.warnings)
    tally.conclude(DataError)
    return 0


@command(ARCHIVE)
def examples(arguments: Namespace) -> None:
    """Fill an archive with simulated patients, to try the rest with no box."""
    from mmtbox.sim.example_exams import EXAM_COUNT, write_examples
    from mmtlab.archive.layout import BOXES, SIMULATED_BOX

    folder = arguments.archive / BOXES / SIMULATED_BOX
    if folder.exists():
        raise ConfigError(f"{folder}: holds the simulated patients already; delete it to make them again")
    with new_folder(folder) as draft:
        count = len(list(counted(write_examples(draft, SIMULATED_BOX), "Simulating", EXAM_COUNT)))
    print(f"{count} exams of simulated patients")
