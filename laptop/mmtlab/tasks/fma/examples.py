"""Scored actions for each item, from an archive or an index, prepared by the box's own code."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from mmtbox.core.errors import DataError, ExamError
from mmtbox.core.settings import STREAMS_OF_TASK
from mmtbox.core.streams import Floats
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.actions import Action, ActionCutter, whole_action
from mmtbox.tasks.fma.model import sequence_of
from mmtbox.tasks.fma.results import scores_of
from mmtbox.tasks.fma.scale import QUESTIONS
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.core.outputs import left_out_notes
from mmtlab.core.progress import on_all_cores
from mmtlab.tables.index import read_index, require_filled, stretches

ANY_ITEM = 0  # an index that names none
RECORDABLE = tuple(number for number, question in QUESTIONS.items() if question.streams)
MAX_NOTES = 20


@dataclass(frozen=True, eq=False)
class Example:
    """One scored item. `sequences` has each usable sensor's part, and is empty if none was recorded."""

    score: int
    group: str
    assessment: str  # which of the group's it is from
    sequences: dict[str, Floats]
    duration_s: float
    given: Mapping[int, int] = field(default_factory=dict)  # that assessment's scores, by item


@dataclass
class Examples:
    held_out: str
    mains_hz: int
    by_item: dict[int, list[Example]] = field(default_factory=lambda: defaultdict(list))
    simulated: bool = False
    notes: list[str] = field(default_factory=list)


def streams_of(item: int) -> tuple[str, ...]:
    return QUESTIONS[item].streams if item else STREAMS_OF_TASK[FMA]


def _prepared(action: Action, method: str, mains_hz: int) -> dict[str, Floats] | str:
    """Gives an action's sequence for each usable sensor, or why there is none."""
    faults = {stream: action.fault((stream,)) for stream in streams_of(action.item)}
    usable = [stream for stream, fault in faults.items() if not fault]
    if not usable or (action.item and faults[streams_of(action.item)[0]]):
        return str(next(iter(faults.values())))
    return {stream: sequence_of(action, (stream,), method, mains_hz) for stream in usable}


def index_examples(
    path: Path,
    group: str | None,
    items: Collection[int],
    method: str,
    mains_hz: int,
    encoding: str | None = None,
) -> Examples:
    sheet = read_index(path, [group] if group else [], encoding)
    group = group or sheet.find("person", "patient", "subject", "set")
    if not group:
        raise DataError(f"{path}: has no column person; add one, or name what to hold out with --group")
    groups, scores = require_filled(sheet, group), sheet.numbers("score")
    if len(items) > 1 and not sheet.find("item"):
        raise DataError(f"{path}: has no column item, so it is one item's; give --item once")
    numbers = sheet.numbers("item") if sheet.find("item") else [max(items, default=ANY_ITEM)] * len(scores)
    assessments = sheet.identities(name) if (name := sheet.find("assessment", "exam")) else [""] * len(groups)
    examples = Examples(sheet.heading(group).lower(), mains_hz)
    problems = []
    given: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for person, assessment, number, score in zip(groups, assessments, numbers, scores, strict=True):
        if number in RECORDABLE and score in (0, 1, 2):
            given[person, assessment][int(number)] = int(score)
    for row, recording, span_s in stretches(
        sheet, examples.notes, key=["item"] if sheet.find("item") else []
    ):
        number = numbers[row]
        if sheet.find("item") and number not in RECORDABLE:
            problems.append(sheet.describe_cell("item", row, "an item that a sensor can see"))
        elif scores[row] not in (0, 1, 2):
            problems.append(sheet.describe_cell("score", row, "0, 1 or 2"))
        elif not items or number in items:
            action = whole_action(int(number), recording, span_s)
            found = _prepared(action, method, mains_hz)
            if isinstance(found, str):
                problems.append(f"{sheet.place(row)}: {found}")
                found = {}
            key = groups[row], assessments[row]
            example = Example(int(scores[row]), *key, found, action.duration_s, given[key])
            examples.by_item[int(number)].append(example)
    examples.notes += [f"{problem}; that row is left out" for problem in problems[:MAX_NOTES]]
    examples.notes += left_out_notes({"more rows like those": max(0, len(problems) - MAX_NOTES)})
    return examples


def archive_examples(
    archive: Archive, exams: list[CorrectedExam], items: Collection[int], method: str
) -> Examples:
    if not exams:
        raise DataError(
            f"{archive.folder}: has no Fugl-Meyer assessment; take some on the box, and pull them"
        )
    mains_hz = exams[0].exam.settings.signal.mains_hz
    examples = Examples("person", mains_hz, simulated=exams[0].exam.simulated)
    jobs = [partial(_of_exam, corrected, items or RECORDABLE, method, mains_hz) for corrected in exams]
    left_out = archive.left_out.copy()
    for found, reasons in on_all_cores(jobs, "Preparing"):
        left_out.update(reasons)
        for item, example in found.items():
            examples.by_item[item].append(example)
    examples.notes += left_out_notes(left_out)
    answers = [item for corrected in exams for item in corrected.exam.items if item.score is not None]
    proposed = [item for item in answers if item.model and item.proposed is not None]
    if sighted := sum(not item.therapist_blind for item in proposed):
        examples.notes.append(
            f"{sighted} scores were entered after the box's proposal was shown, which can inflate agreement; "
            "use collect mode"
        )
    return examples


def _of_exam(
    corrected: CorrectedExam, items: Collection[int], method: str, mains_hz: int
) -> tuple[dict[int, Example], Counter[str]]:
    cutter, found, left_out = ActionCutter(), {}, Counter[str]()
    try:
        actions = {action.item: action for action in map(cutter.push, corrected.exam.events()) if action}
    except ExamError:
        return {}, Counter({"assessments whose samples are damaged": 1})
    given = {n: score for n, score in scores_of(corrected.exam.items).items() if n in RECORDABLE}
    for item in (item for item in corrected.exam.items if item.number in items):
        if item.score is None or item.discarded:
            left_out["items skipped or discarded"] += 1
            continue
        sequences = _prepared(actions[item.number], method, mains_hz) if item.recorded else "scored by eye"
        if isinstance(sequences, str):
            left_out[f"items with no usable action ({sequences})"] += 1
            sequences = {}
        key = str(corrected.patient), corrected.exam.id
        found[item.number] = Example(item.score, *key, sequences, item.end_s - item.start_s, given)
    return found, left_out
