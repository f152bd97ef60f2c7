"""Exams and their results as rows of a table."""

from collections.abc import Iterator

from mmtlab.archive.reading import Entry
from mmtlab.exporting.tables import Row
from mmtlab.grades import grade_value


def exam_row(entry: Entry) -> Row:
    exam = entry.exam
    facts = ("box", "number", "started", "clock_synchronised", "side", "position", "finished", "simulated")
    return {
        "person": str(entry.patient),
        "exam": exam.id,
        **{"exam_number" if key == "number" else key: getattr(exam, key) for key in facts},
        "corrections": " | ".join(map(str, entry.corrections)),
    }


def result_rows(entry: Entry) -> Iterator[Row]:
    model, about_exam = entry.exam.model, exam_row(entry)
    for each in entry.exam.repetitions:
        low, high = each.score_interval or (None, None)
        measures = (
            "start_s",
            "end_s",
            "range_deg",
            "peak_speed_dps",
            "smoothness",
            "hold_s",
            "co_contraction",
        )
        yield {
            **about_exam,
            "repetition": each.number,
            "grade": each.grade,
            "label": each.label,
            "score": each.score,
            "score_low": low,
            "score_high": high,
            "model": model["sha256"][:12],
            "demo": model["demo"],
            "therapist_grade": each.therapist_grade,
            "therapist_value": each.therapist_grade and round(grade_value(each.therapist_grade), 2),
            "therapist_blind": each.therapist_blind,
            "discarded": each.discarded,
            "withheld": each.withheld,
            "flags": " ".join(each.flags),
            **{key: getattr(each, key) for key in measures},
            **{
                f"{muscle}_{key}": value for muscle, own in each.muscles.items() for key, value in own.items()
            },
            **each.features,
        }
