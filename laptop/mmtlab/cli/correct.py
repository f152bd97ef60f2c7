"""Correct a grade, a patient number or a side in the archive. The pulled exam stays as it was."""

import argparse
from typing import Any

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError, DataError, suggest
from mmtbox.core.settings import SIDES
from mmtbox.core.streams import ACTIVE, ANSWERS, ASSISTED, HELD_QUESTION, PASSIVE, RESISTED, UNAIDED_QUESTION
from mmtbox.core.words import marked
from mmtlab.archive.corrections import MAX_NOTE_LENGTH, Correction, add_correction
from mmtlab.cli import common

_FOR_ANY_TASK = ("--repetition", "--grade")


class _Noted(argparse.Action):
    """Also notes which of its names was typed."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        arguments: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        setattr(arguments, self.dest, value)
        arguments.flags = (*arguments.flags, flag)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(flags=())
    parser.add_argument("exam", metavar="EXAM", help="its id, as the report shows it, or its file")
    common.add_archive_argument(parser)
    parser.add_argument("--patient", metavar="N|BOX-N", help="the right number, on this box or another")
    parser.add_argument("--examiner", type=whole_number(1, 99), metavar="N", help="who took it")
    parser.add_argument(
        "--ends-admission",
        action=argparse.BooleanOptionalAction,
        help="compare later exams only with each other",
    )
    parser.add_argument("--side", type=str.lower, choices=SIDES)
    parser.add_argument(
        "--repetition", "--attempt", "--item", action=_Noted, type=whole_number(1, 10**6), metavar="N"
    )
    parser.add_argument(
        "--grade",
        "--movement",
        "--score",
        action=_Noted,
        metavar="G",
        help="the therapist's answer for that one",
    )
    parser.add_argument(
        "--step",
        action=_Noted,
        type=str.lower,
        choices=(PASSIVE, ASSISTED, ACTIVE),
        help="what that one really was",
    )
    parser.add_argument(
        "--result", action=_Noted, metavar="G", help="the therapist's grade for a whole muscle test"
    )
    for question, meaning in (
        (HELD_QUESTION, "the resistance that it held"),
        (UNAIDED_QUESTION, "whether it had no help"),
    ):
        parser.add_argument(
            f"--{question}", action=_Noted, type=str.lower, choices=ANSWERS[question], help=meaning
        )
    fate = parser.add_mutually_exclusive_group()
    fate.add_argument(
        "--discard", dest="discarded", action="store_true", default=None, help="that repetition"
    )
    fate.add_argument("--keep", dest="discarded", action="store_false", default=None, help="undo a discard")
    parser.add_argument("--note", default="", metavar="TEXT", help="why; reports and exports show it")


def execute(arguments: argparse.Namespace) -> None:
    about_repetition = any(
        each is not None
        for each in (arguments.grade, arguments.discarded, arguments.step, arguments.held, arguments.unaided)
    )
    if about_repetition != bool(arguments.repetition):
        raise ConfigError(
            "--repetition N goes with --grade, --step, --held, --unaided, --discard or --keep; give both"
        )
    if about_repetition and arguments.result is not None:
        raise ConfigError("--result is for the whole exam; correct the repetition in a command of its own")
    about_exam = (
        arguments.result or arguments.patient or arguments.side or arguments.examiner or arguments.note
    )
    if not (about_repetition or about_exam or arguments.ends_admission is not None):
        raise ConfigError("nothing to correct; give --patient, --side, --result, --repetition or --note")
    if len(arguments.note) > MAX_NOTE_LENGTH:
        raise ConfigError(f"--note is longer than {MAX_NOTE_LENGTH} characters; shorten it")
    from mmtlab.archive.reading import Archive
    from mmtlab.tasks.table import lab_task

    archive = Archive(arguments.archive)
    entry = archive.find(arguments.exam)
    exam, task, number = entry.exam, lab_task(entry.exam.task), arguments.repetition
    for flag in arguments.flags:
        if flag not in (*_FOR_ANY_TASK, *task.flags):
            raise ConfigError(
                f"{exam.path}: is an exam of {exam.task}, which {flag} is not for; "
                f"check the exam's id, or use {' and '.join(_FOR_ANY_TASK)}"
            )
    if (number or 0) > task.last_number(exam):
        raise DataError(f"{exam.path}: has no number {number}; the last is {task.last_number(exam)}")
    typed, answer = arguments.grade, None
    if arguments.result is not None:
        if (deciding := exam.conclusion.repetition) is None:
            raise DataError(f"{exam.path}: has no repetition that counts; undo a discard with --keep first")
        typed, number = arguments.result, deciding.number
    if arguments.step == ACTIVE and exam.repetitions[number - 1].step != RESISTED:
        raise ConfigError(f"{exam.path}: number {number} was no push; to raise a grade, use --grade")
    if (arguments.held or arguments.unaided) and not exam.repetitions[number - 1].features:
        raise ConfigError(f"{exam.path}: number {number} is no movement; to give it a grade, use --grade")
    if typed is not None:
        answer, allowed = task.spelt(typed), task.answers(exam, number)
        if answer not in allowed:
            hint = suggest(typed, allowed) if allowed else "this task takes none"
            raise ConfigError(f"{typed!r} is no answer for number {number}; {hint}")
    patient = archive.patient_named(arguments.patient, entry.patient.box) if arguments.patient else None
    correction = Correction.now(
        arguments.note,
        box=patient.box if patient else None,
        patient=patient.number if patient else None,
        side=arguments.side,
        examiner=arguments.examiner,
        repetition=number,
        grade=answer,
        discarded=arguments.discarded,
        step=arguments.step,
        held=arguments.held,
        unaided=arguments.unaided,
        final=arguments.result is not None,
        ends_admission=arguments.ends_admission,
    )
    add_correction(archive.folder, exam, correction)
    print(f"{exam.id[:8]}: {correction}")
    if exam.repetitions:
        result = archive.find(arguments.exam).exam.conclusion
        is_overruled = about_repetition and result.box_label not in (None, result.label)
        hint = f"; the box would say {result.box_label}, and --result changes the therapist's"
        common.tell([marked(f"the result is now {result}", hint, is_overruled)])
