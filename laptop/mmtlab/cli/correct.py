"""Correct a grade, a patient number or a side in the archive. The pulled exam stays as it was."""

import argparse
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from mmtbox.command import whole_number
from mmtbox.errors import ConfigError, DataError, suggest
from mmtbox.fma.scale import QUESTIONS
from mmtbox.grading.scale import GRADE_LABELS
from mmtbox.settings import FMA, INTENT, SIDES, movement_name
from mmtbox.store.exam import Exam
from mmtlab.archive.corrections import Correction, add_correction
from mmtlab.cli import common
from mmtlab.grades import parse_grade

MAX_NOTE_LENGTH = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("exam", metavar="EXAM", help="its id, as the report shows it, or its file")
    common.add_archive_argument(parser)
    parser.add_argument("--patient", metavar="N|BOX-N", help="the right number, on this box or another")
    parser.add_argument("--side", type=str.lower, choices=SIDES)
    parser.add_argument("--repetition", "--attempt", "--item", type=whole_number(1, 10**6), metavar="N")
    parser.add_argument(
        "--grade", "--movement", "--score", metavar="G", help="the therapist's answer for that one"
    )
    fate = parser.add_mutually_exclusive_group()
    fate.add_argument(
        "--discard", dest="discarded", action="store_true", default=None, help="that repetition"
    )
    fate.add_argument("--keep", dest="discarded", action="store_false", default=None, help="undo a discard")
    parser.add_argument("--note", default="", metavar="TEXT", help="why; reports and exports show it")


def execute(arguments: argparse.Namespace) -> None:
    about_repetition = arguments.grade is not None or arguments.discarded is not None
    if about_repetition != bool(arguments.repetition):
        raise ConfigError("--repetition N goes with --grade, --discard or --keep; give both")
    if not (about_repetition or arguments.patient or arguments.side or arguments.note):
        raise ConfigError("nothing to correct; give --patient, --side, --repetition or --note")
    if len(arguments.note) > MAX_NOTE_LENGTH:
        raise ConfigError(f"--note is longer than {MAX_NOTE_LENGTH} characters; shorten it")
    from mmtlab.archive.reading import Archive

    archive = Archive(arguments.archive)
    entry = archive.find(arguments.exam)
    exam, count = entry.exam, max(QUESTIONS) if entry.exam.task == FMA else len(entry.exam.results)
    if (arguments.repetition or 0) > count:
        raise DataError(f"{exam.path}: has no number {arguments.repetition}; the last is {count}")
    patient = archive.patient_named(arguments.patient, entry.patient.box) if arguments.patient else None
    correction = Correction(
        made=datetime.now(UTC).isoformat(timespec="seconds"),
        note=re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", arguments.note),
        box=patient.box if patient else None,
        patient=patient.number if patient else None,
        side=arguments.side,
        repetition=arguments.repetition,
        grade=None if arguments.grade is None else _answer(exam, arguments.repetition, arguments.grade),
        discarded=arguments.discarded,
    )
    add_correction(archive.folder, exam, correction)
    print(f"{exam.id[:8]}: {correction}")


def _answer(exam: Exam, number: int, typed: str) -> str:
    allowed: Sequence[str] = GRADE_LABELS
    answer = parse_grade(typed)
    if exam.task == FMA:
        allowed, answer = [str(score) for score in QUESTIONS[number].scores], typed.strip()
    elif exam.task == INTENT:
        allowed = [*exam.settings.intent.movements, *(exam.model["movements"] if exam.model else ())]
        answer = movement_name(typed)
    if answer is None or answer not in allowed:
        raise ConfigError(f"{typed!r} is no answer for number {number}; {suggest(typed, allowed)}")
    return answer
