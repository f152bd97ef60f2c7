"""Exams and their results as rows of a table."""

from collections.abc import Iterator

from mmtbox.fma.results import Item, scores_of, sums_of
from mmtbox.fma.scale import QUESTIONS
from mmtbox.grading.results import Repetition, Result
from mmtbox.intent.results import Attempt
from mmtbox.store.exam import Exam
from mmtlab.archive.reading import Entry
from mmtlab.exporting.tables import Row
from mmtlab.grades import grade_value


def exam_row(entry: Entry) -> Row:
    exam = entry.exam
    facts = (
        "box",
        "number",
        "started",
        "clock_synchronised",
        "task",
        "side",
        "position",
        "finished",
        "simulated",
    )
    return {
        "person": str(entry.patient),
        "exam": exam.id,
        **{"exam_number" if key == "number" else key: getattr(exam, key) for key in facts},
        "corrections": " | ".join(map(str, entry.corrections)),
    }


def result_rows(entry: Entry) -> Iterator[Row]:
    exam, about_exam = entry.exam, exam_row(entry)
    for result in exam.results:
        model = result.model if isinstance(result, Item) else exam.model
        yield {
            **about_exam,
            **_own_columns(result, exam),
            "start_s": result.start_s,
            "end_s": result.end_s,
            "model": model and model["sha256"][:12],
            "demo": bool(model and model["demo"]),
            "discarded": result.discarded,
            "withheld": result.withheld,
            "flags": " ".join(result.flags),
        }


def _own_columns(result: Result, exam: Exam) -> Row:
    if isinstance(result, Attempt):
        decided = {f"movement_at_{each.fraction}": each.movement or "unsure" for each in result.decisions}
        return {"attempt": result.number, "intended": result.intended, "movement": result.movement, **decided}
    if isinstance(result, Item):
        return {
            "item": result.number,
            "name": QUESTIONS[result.number].name,
            "therapist_score": scores_of(exam.items).get(result.number),
            "therapist_blind": result.therapist_blind,
            "proposed": result.proposed,
            **{f"{name}_score": each.score for name, each in sums_of(exam.items).items()},
        }
    assert isinstance(result, Repetition)
    low, high = result.score_interval or (None, None)
    measures = ("range_deg", "peak_speed_dps", "smoothness", "hold_s", "co_contraction")
    return {
        "repetition": result.number,
        "grade": result.grade,
        "label": result.label,
        "score": result.score,
        "score_low": low,
        "score_high": high,
        "therapist_grade": result.therapist_grade,
        "therapist_value": result.therapist_grade and round(grade_value(result.therapist_grade), 2),
        "therapist_blind": result.therapist_blind,
        **{key: getattr(result, key) for key in measures},
        **{f"{muscle}_{key}": value for muscle, own in result.muscles.items() for key, value in own.items()},
        **result.features,
    }
