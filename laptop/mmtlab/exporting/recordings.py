"""Exams and their results as rows of a table, and as a recording folder each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from mmtbox.core.errors import append_if
from mmtbox.core.result import Flag, Row
from mmtbox.core.streams import FELT_QUESTION, HELD_QUESTION, PAIN, REST, UNAIDED_QUESTION, YES, Mark
from mmtbox.formats.recording import Samples, write_recording
from mmtbox.record.record import FiledExam
from mmtbox.tasks.strength.results import UNGRADED_STEPS
from mmtbox.tasks.task_table import task_named
from mmtlab.archive.archive import Archive, CorrectedExam, Opener
from mmtlab.core.progress import counted, on_all_cores
from mmtlab.tables.writing import write_table


def exam_row(corrected: CorrectedExam) -> Row:
    exam = corrected.exam
    facts = ("box", "number", "started", "task", "side", "position", "finished", "simulated")
    return {
        "person": str(corrected.patient),
        "exam": exam.id,
        **{"exam_number" if key == "number" else key: getattr(exam, key) for key in facts},
        "test": exam.test,
        "corrections": " | ".join(corrected.corrections),
        "date_source": exam.date_source,
        "low_voltage": exam.low_voltage,
        "examiner": exam.examiner,
        "day": str(exam.when.day),
        "patient_id": exam.patient_id,
    }


def result_rows(corrected: CorrectedExam) -> Iterator[Row]:
    exam, about_exam = corrected.exam, exam_row(corrected)
    columns = task_named(exam.task).columns(exam.results, exam.conclusion)
    for result, own_columns in zip(exam.results, columns, strict=True):
        model = getattr(result, "model", exam.model)  # a task with several names one in each result
        yield {
            **about_exam,
            **own_columns,
            "start_s": result.start_s,
            "end_s": result.end_s,
            "model": model and model["sha256"][:12],
            "demo": bool(model and model["demo"]),
            "discarded": result.discarded,
            "withheld": result.withheld,
            "flags": " ".join(result.flags),
        }


def export_results(archive: Archive, exams: list[FiledExam], table: Path) -> int:
    opened = archive.open_each(counted(exams, "Exporting"))
    return write_table(table, (row for each in opened for row in result_rows(each)))


def _name(corrected: CorrectedExam) -> str:
    exam = corrected.exam
    return append_if(f"{corrected.patient}/{exam.number:06d}-{exam.id[:8]}", "-simulated", exam.simulated)


def export_recordings(archive: Archive, exams: list[FiledExam], folder: Path) -> int:
    written = on_all_cores([partial(_write, archive.opener(each), folder) for each in exams], "Exporting")
    exams = [each for each, has_samples in zip(exams, written, strict=True) if has_samples]
    archive.left_out["exams with no readable samples"] = written.count(False)
    rows = [{"recording": _name(each), **exam_row(each)} for each in archive.open_each(exams)]
    return write_table(folder / "index.csv", rows)


def _write(open_exam: Opener, folder: Path) -> bool:
    corrected = open_exam()
    if (recording := corrected.samples()).streams:
        steps, answers = _steps_as_corrected(corrected, recording), _answers(corrected)
        write_recording(replace(recording, steps=steps, answers=answers), folder / _name(corrected))
    return bool(recording.streams)


def _answers(corrected: CorrectedExam) -> tuple[Mark, ...]:
    """Lists the therapist's answers that still stand, each at the end of its repetition."""
    exam = corrected.exam
    said = {(mark.repetition, mark.action): mark.value for mark in exam.marks}
    answers = []
    for each in (each for each in exam.repetitions if not each.discarded and each.step not in UNGRADED_STEPS):
        given = {
            question: said.get((each.number, question)) for question in (UNAIDED_QUESTION, FELT_QUESTION)
        }
        given[HELD_QUESTION] = each.answer
        answers += [Mark(each.end_s, question, value=answer) for question, answer in given.items() if answer]
    if Flag.PAIN in exam.conclusion.flags:
        answers.append(Mark(exam.repetitions[-1].end_s, PAIN, value=YES))
    return tuple(answers)


def _steps_as_corrected(corrected: CorrectedExam, recording: Samples) -> tuple[Mark, ...]:
    """The recording's steps, changed so that a replay grades no lift that was discarded or helped."""
    if not recording.steps:
        return ()
    asked = {step.start_s: step.action for step in recording.steps}

    def asked_at(time_s: float) -> str:
        return next((step.action for step in recording.steps[::-1] if step.start_s <= time_s), REST)

    for each in corrected.exam.repetitions:
        step = REST if each.discarded else each.step
        if each.reached_deg is not None and step and step != asked_at(each.start_s):
            asked = {at_s: step for at_s, step in asked.items() if not each.start_s <= at_s <= each.end_s}
            asked |= {each.start_s: step, each.end_s: asked_at(each.end_s)}
    first_s, last_s = recording.span_s
    inside = {max(time_s, first_s): step for time_s, step in sorted(asked.items()) if time_s <= last_s}
    return tuple(Mark(time_s, step) for time_s, step in inside.items())
