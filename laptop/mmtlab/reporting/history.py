"""A patient's latest admission in brief, with all that it lacks or doubts, for a page and as text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mmtbox.core.errors import append_if, plural
from mmtbox.record.record import FiledExam, Patient, Record
from mmtlab.archive.archive import Archive, Opener
from mmtlab.archive.naming import title_of
from mmtlab.tasks.fma.history import FmaHistory
from mmtlab.tasks.strength.day_scores import ScoreHistory
from mmtlab.tasks.strength.history import BriefTest, StrengthHistory
from mmtlab.tasks.task_table import LAB_TASKS

MOST_NAMED = 6  # exams that are named one by one, so that the summary keeps to its page


@dataclass(frozen=True)
class Dossier:
    """All that a patient's pages are made from. It can be sent to another process.

    `counted` are the exams of the latest admission that has any, whose results stand.
    """

    patient: Patient
    counted: list[Opener]
    readable: list[Opener]  # of every admission, with the unfinished and cancelled ones
    has_earlier_stays: bool
    has_ended: bool
    caveats: list[str]

    @classmethod
    def of(cls, archive: Archive, patient: Patient) -> "Dossier":
        record = archive.record
        stays = [list(filter(_is_not_cancelled, stay.exams)) for stay in record.stays_of(patient)]
        latest = max((index for index, exams in enumerate(stays) if any(e.patient for e in exams)), default=0)
        exams = [each for stay in stays[latest:] for each in stay]
        return cls(
            patient=patient,
            counted=[archive.opener(each) for each in exams if each.stands],
            readable=[archive.opener(each) for each in record.exams_of(patient) if each.is_sound],
            has_earlier_stays=any(stays[:latest]),
            has_ended=latest < len(stays) - 1,
            caveats=[*_left_out(exams), *_doubts(record, patient, [each for each in exams if each.stands])],
        )


class History:
    """A dossier's counted exams, opened. `of_task` has what each task makes of its own."""

    def __init__(self, dossier: Dossier) -> None:
        self.dossier, self.patient = dossier, dossier.patient
        self.models: dict[str, dict[str, Any]] = {}
        self.of_task = {name: task.history() for name, task in LAB_TASKS.items() if task.history}
        self.whens = []
        for corrected in (open_exam() for open_exam in dossier.counted):
            exam = corrected.exam
            self.whens.append(exam.when)
            if exam.task in self.of_task:
                self.of_task[exam.task].add(corrected)
            if exam.model:
                self.models[exam.model["sha256"]] = exam.model


def _is_not_cancelled(exam: FiledExam) -> bool:
    return not (exam.brief and exam.brief.is_cancelled)


def _named(exam: FiledExam) -> str:
    day = f"on {exam.when}" if exam.when else "day not known"
    return f"{title_of(exam)}, {exam.side}, {day} (exam {exam.listing.name.short_id})"


def _left_out(exams: Sequence[FiledExam]) -> list[str]:
    """A line for each exam that does not count, the latest first; but none for one since done again."""
    lines, finished = [], set()
    for exam in reversed(exams):
        test = (exam.listing.name.task, exam.listing.test, exam.side)
        if exam.stands:
            finished.add(test)
        elif exam.doubt:
            lines.append(f"{_named(exam)} may be this patient's. It is undecided, and is left out.")
        elif not exam.is_sound:
            lines.append(f"{_named(exam)} is {exam.listing.condition}, and is left out.")
        elif test not in finished:
            lines.append(f"{_named(exam)} is unfinished, and is left out.")
    return _shortened(lines, "are left out too")


def _doubts(record: Record, patient: Patient, counted: Sequence[FiledExam]) -> Iterator[str]:
    unreadable = {each.about for each in record.unreadable}
    lines = []
    for exam in reversed(counted):
        if exam.key in unreadable:
            lines.append(f"{_named(exam)} has a correction that cannot be read, and is shown without it.")
        if record.is_comparison_outdated(exam):
            lines.append(
                f"{_named(exam)} was compared with an exam of the other side "
                "that has since been moved or erased. Check its grade."
            )
    yield from _shortened(lines, "need checking too")
    if not unreadable.isdisjoint(patient.ids):
        yield "Something that was entered about this patient, such as a new admission, cannot be read."
    if len(counted) > 1 and any(map(record.may_be_of_a_clone, counted)):
        yield "Two boxes used copies of one card, so these exams may be of two people. Check each one."
    if patient.shares_label:
        yield f"Another patient also has the number {patient.number}. Their exams are not on this page."


def _shortened(lines: list[str], rest: str) -> list[str]:
    if len(lines) <= MOST_NAMED + 1:
        return lines
    return [*lines[:MOST_NAMED], f"{plural(len(lines) - MOST_NAMED, 'earlier exam')} {rest}."]


def record_text(history: History) -> str:
    lines = ["SIMULATED PATIENT"] if history.patient.simulated else []
    for name, own in history.of_task.items():
        lines += LAB_TASKS[name].text_lines(own)
        if isinstance(own, StrengthHistory):
            lines += _muscle_tests(own)
        elif isinstance(own, FmaHistory):
            lines += _fugl_meyer(own)
    lines += [f"Note: {caveat}" for caveat in history.dossier.caveats]
    lines.append(f"Measured with mmtbox, a research tool; patient {history.patient.short_label}.")
    # Some record systems take nothing but ASCII.
    return "\n".join(lines).replace("−", "-").replace("°", " deg").replace("\N{NO-BREAK SPACE}", " ")


def _muscle_tests(history: StrengthHistory) -> Iterator[str]:
    for test in history.tests():
        for side in ("left", "right"):
            if visit := test.latest().get(side):
                since = [
                    f" Since {when}: {', '.join(each.text for each in changes)}."
                    for when, changes in test.since(side)
                ]
                yield f"{visit.when} {test.title}, {side}: {_finding(visit)}.{''.join(since)}"
            if withheld := test.withheld(side):
                why = _with_observed(withheld.reason, withheld)
                yield f"{withheld.when} {test.title}, {side}: no grade ({why})."
    for scores in history.scores():
        yield from _scores(scores)


def _scores(history: ScoreHistory) -> Iterator[str]:
    score = history.score
    for side in history.sides:
        if totals := history.totals(side):
            *earlier, now = totals
            total = append_if(f"{now.total} of {score.maximum}", " (DEMO model)", now.demo)
            was = "".join(f" Was {each.total} on {each.when}." for each in earlier[-1:])
            yield f"{now.when} {score.title}, {side}: {total}, added up from MRC grades.{was}"
        if day := history.left_open(side):
            yield f'{day.when} {score.title}, {side}: no total, since a grade is only "at least".'


def _finding(visit: BriefTest) -> str:
    parts = [
        f"MMT {'at least ' * visit.at_least}{visit.label}/5{' (DEMO model)' * visit.demo}",
        visit.position.replace("by-eye", "by eye"),
    ]
    parts += [visit.ranges] if visit.ranges else []
    parts += [f"force {visit.force_n:.0f} N"] if visit.force_n else []
    return _with_observed(", ".join(parts), visit)


def _with_observed(text: str, visit: BriefTest) -> str:
    return append_if(text, f"; {visit.observed}", visit.observed)


def _fugl_meyer(history: FmaHistory) -> Iterator[str]:
    for side, each in history.latest().items():
        total = each.sums["total"]
        score = f"{total.points}/{total.maximum}"
        if total.missing:
            score = f"{total.points} so far, {total.missing} items missing"
        since = "".join(f" Since {when}: {points:+d} points." for when, points in history.since(side))
        yield f"{each.when} Fugl-Meyer upper limb, {side}: {score}.{since}"
        if (newest := history.newest()[side]) is not each:
            yield f"{newest.when} Fugl-Meyer upper limb, {side}: items are missing, so it has no total."
