"""Exams and their results as rows of a table."""

from collections.abc import Iterator

from mmtbox.core.result import Row
from mmtbox.tasks.table import task_named
from mmtlab.archive.archive import CorrectedExam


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
    for result, own_columns in zip(
        exam.results, task_named(exam.task).columns(exam.results, exam.conclusion), strict=True
    ):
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
