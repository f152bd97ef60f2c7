"""List the stored exams."""

import argparse
import json
import logging

from mmtbox.cli import common
from mmtbox.core.settings import STRENGTH
from mmtbox.store.exam import Exam
from mmtbox.store.exam_folder import read_exams
from mmtbox.tasks.task_table import task_named

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_storage_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print every exam, with its repetitions, as JSON")


def execute(arguments: argparse.Namespace) -> None:
    _, data_dir = common.settings_and_data_dir(arguments)
    exams = read_exams(data_dir) if arguments.data_dir or data_dir.exists() else iter(())
    if arguments.json:
        print("[" + ",\n".join(json.dumps(exam.to_json()) for exam in exams) + "]")
    elif lines := [_describe(exam) for exam in exams]:
        print("exam  started           patient  side   kind        count     result  file", *lines, sep="\n")
    else:
        log.warning("%s: no exams yet", data_dir)


def _describe(exam: Exam) -> str:
    task = task_named(exam.task)
    brief = task.brief(exam.results, exam.conclusion)
    outcome = f">={brief.label}" if brief.at_least else brief.label
    kind = exam.position if exam.task == STRENGTH else exam.task
    started = f"{exam.when.day} {exam.when.time}"
    holds = {
        "SIMULATED": exam.simulated,
        "DEMO": exam.demo,
        "unfinished": not exam.finished,
        "low_voltage": exam.low_voltage,
    }
    marks = [exam.test] if exam.test and (exam.task, exam.test) != (STRENGTH, task.default_test) else []
    marks += [mark for mark in holds if holds[mark]]
    return (
        f"{exam.number:4d}  {started:<16}  {exam.patient:7d}  {exam.side:<5}  "
        f"{kind:<10}  {len(exam.results):5d}  {outcome or '-':>9}  "
        f"{exam.path}  {' '.join(marks)}"
    ).rstrip()
