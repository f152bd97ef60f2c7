"""Correct a grade, a patient, a side or a date in the archive. The pulled exam stays as it was."""

import argparse
from typing import Any

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError, append_if
from mmtbox.core.settings import SIDES
from mmtbox.core.streams import (
    ACTIVE,
    ANSWERS,
    ASSISTED,
    DISCARD,
    HELD_QUESTION,
    PASSIVE,
    UNAIDED_QUESTION,
    Mark,
)
from mmtbox.tasks.strength.marks import GRADE, KEEP, RESULT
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
    parser.add_argument(
        "--patient", metavar="N|BOX-N", help="the right patient; this also settles an undecided exam"
    )
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="the day on which it was really taken")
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
    for flag in arguments.flags:
        if flag not in (*_FOR_ANY_TASK, *lab_task(name.task).flags):
            raise ConfigError(
                f"{name}: is an exam of {name.task}, which {flag} is not for; "
                f"check the exam's id, or use {' and '.join(_FOR_ANY_TASK)}"
            )
    archive.add(entries := entries_of(archive, filed, correction))
    print(f"{name.short_id}: {'; '.join(words for _, words in trail_of(entries))}")
    if (now := archive.record.exams.get(filed.key)) and now.is_sound and now.listing.test:
        result = archive.open(now).exam.conclusion
        is_overruled = arguments.repetition and result.box_label not in (None, result.label)
        hint = f"; the box would say {result.box_label}, and --result changes the therapist's"
        common.tell([append_if(f"the result is now {result}", hint, is_overruled)])


def _marks(arguments: argparse.Namespace) -> list[Mark]:
    said = [(GRADE, arguments.grade), (arguments.step, arguments.step and "")]
    said += [(HELD_QUESTION, arguments.held), (UNAIDED_QUESTION, arguments.unaided)]
    said += [] if arguments.discarded is None else [(DISCARD if arguments.discarded else KEEP, "")]
    marks = [Mark(0.0, action, arguments.repetition, value) for action, value in said if value is not None]
    if bool(marks) != bool(arguments.repetition):
        raise ConfigError(
            "--repetition N goes with --grade, --step, --held, --unaided, --discard or --keep; give both"
        )
    if marks and arguments.result is not None:
        raise ConfigError("--result is for the whole exam; correct the repetition in a command of its own")
    return marks if arguments.result is None else [Mark(0.0, RESULT, value=arguments.result)]
