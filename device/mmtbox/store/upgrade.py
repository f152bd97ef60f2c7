"""What earlier releases stored on a card, in today's terms. Nothing else on the box knows of them.

An exam's formats:
    1. Repetitions have no step, reason or `at_least`.
    2. Adds a muscle test's steps. The box still asked nothing, and every model decided.
    3. Adds the therapist's entries as marks, each grade's basis, and the result.
    4. Adds the patient's id, without which two holders of one number would be read as one person.
"""

import hashlib
import math
import sqlite3
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec

from mmtbox.core.causes import Cause
from mmtbox.core.dates import NETWORK
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Brief
from mmtbox.core.result import Flag, Result
from mmtbox.core.settings import STRENGTH
from mmtbox.core.streams import ACTIVE, ATTEMPT, RESISTED
from mmtbox.record.listing import ExamName, Listing
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.rules.exam_result import box_result
from mmtbox.tasks.strength.rules.named_movement import RANGE_ERROR_DEG
from mmtbox.tasks.strength.scale import COLLAPSED, Basis, rank
from mmtbox.tasks.task_table import task_named

_ASKING_FORMAT = 3
_EXACT_LABELS = ("0", "2-", "2+", "3-", "5")  # Any other grade of format 1 is an "at least".


def patient_id_from_number(box: str, number: int, simulated: bool, since: str = "") -> str:
    """The id of a patient from before there were ids. Every copy makes the same one.

    It begins with the hash by which those releases' models name the people whom they were trained on.
    `since` tells apart the holders of a number that was given out again.
    """
    label = f"{box}-{number}"
    head, tail = (
        hashlib.sha256(text.encode()).hexdigest() for text in (label, f"{label} {simulated} {since}")
    )
    return head[:12] + tail[:20]


def upgraded_exam(
    version: int, facts: dict[str, Any], results: Sequence[dict[str, Any]]
) -> tuple[dict[str, Any], Sequence[Result]]:
    """Reads an exam's stored facts and results, and adds what its release did not store."""
    patient_id = patient_id_from_number(facts["box"], facts["patient"], facts["simulated"])
    facts = {"patient_id": patient_id, "task": STRENGTH} | facts
    if facts.get("clock_synchronised"):
        facts["date_source"] = NETWORK
    if version >= _ASKING_FORMAT or facts["task"] != STRENGTH:
        read = [task_named(facts["task"]).result.from_json(each) for each in results]
        if _rests_on_an_earlier_model(facts.get("model") or {}, read):
            facts["settings"]["exam"]["trust_model"] = True
        return facts, read
    facts["settings"]["exam"]["trust_model"] = facts["showed_signals"] = True
    repetitions = [upgraded_repetition(Repetition.from_json(each)) for each in results]
    repetitions = _with_superseded_marked(without_lost_references(repetitions))
    # Between equal grades, those releases did not prefer a push.
    as_given = conclude(replace(each, step=ACTIVE) if each.step == RESISTED else each for each in repetitions)
    facts["result"] = replace(as_given, software=facts["software"]).to_json()
    return facts, repetitions


def _rests_on_an_earlier_model(model: dict[str, Any], results: Sequence[Result]) -> bool:
    """Whether the box's grade is that of a model of format 1 or 2. Today that decides only if trusted."""
    kept = [each for each in results if isinstance(each, Repetition) and not each.discarded]
    if "pushes" in (model.get("validation") or {}) or not any(each.basis == Basis.MODEL for each in kept):
        return False
    return box_result(kept).basis == Basis.MODEL


def upgraded_repetition(old: Repetition) -> Repetition:
    """Fills in what formats 1 and 2 left out. One of a later format comes back as it is."""
    if old.therapist_blind and not old.blind_grade:  # Only the latest label was kept.
        old = replace(old, blind_grade=old.therapist_grade)
    if old.step is None and old.fault != Fault(Cause.BY_EYE):
        step = ATTEMPT if old.grade in (0, 1) else ACTIVE
        old = replace(old, step=step, flags=(*old.flags, Flag.STEPS_ASSUMED))
    if old.basis or not old.label:
        return old
    return replace(
        old,
        basis=Basis.MODEL if old.outcome or rank(old.label) > rank("3") else Basis.SCALE,
        at_least=old.label not in _EXACT_LABELS if old.at_least is None else old.at_least,
        reason=old.reason or "steps were not recorded",
    )


def without_lost_references(repetitions: Sequence[Repetition]) -> list[Repetition]:
    """Takes back each push whose reference was struck out with no new reading of the exam."""
    struck = {each.number for each in repetitions if each.discarded or each.fault}

    def taken_back(push: Repetition) -> Repetition:
        # The therapist may have placed a limb that collapsed, and it did not stay up.
        return push.withheld_for(Fault(Cause.PASSIVE)) if push.outcome == COLLAPSED else push.as_step(ACTIVE)

    return [
        taken_back(each) if each.compared_with in struck and not each.discarded else each
        for each in repetitions
    ]


def _with_superseded_marked(repetitions: list[Repetition]) -> list[Repetition]:
    """Flags each lift that format 2 graded by a range which later turned out too short."""
    latest_deg = next((each.available_range_deg for each in repetitions[::-1] if not each.discarded), None)

    def is_superseded(lift: Repetition) -> bool:
        has_grown = (latest_deg or math.inf) > (lift.available_range_deg or 0) + RANGE_ERROR_DEG
        return has_grown and Flag.LIMITED_RANGE in lift.flags and lift.score is not None

    return [
        replace(each, flags=(*each.flags, Flag.SUPERSEDED)) if is_superseded(each) else each
        for each in repetitions
    ]


def upgrade_for_writing(db: sqlite3.Connection) -> None:
    """Gives the marks of a paused exam their column for a value, so that it can be resumed."""
    if db.execute("PRAGMA user_version").fetchone()[0] < _ASKING_FORMAT:
        db.executescript(
            "BEGIN; ALTER TABLE marks ADD value TEXT NOT NULL DEFAULT '';"
            f"PRAGMA user_version = {_ASKING_FORMAT}; COMMIT;"
        )


def listing_from_name(name: ExamName, box: str) -> Listing:
    """Lists an exam of an earlier release, of which only the name is left."""
    return Listing(name=name, box=box, patient_id=patient_id_from_number(box, name.patient, name.simulated))


def upgraded_note(content: bytes, name: ExamName, box: str) -> Listing:
    """Reads a cleared exam's note of format 1, which holds the deciding repetition and no date."""
    listing, stored = listing_from_name(name, box), msgspec.json.decode(content, type=dict[str, Any])
    if stored["format_version"] != 1:
        raise ValueError("not a note of format 1")
    for key, best in stored.items():
        if name.task == STRENGTH and key.startswith("best") and best:
            test = key.removeprefix("best").removeprefix(" of ") or task_named(STRENGTH).default_test
            return msgspec.structs.replace(listing, test=test, finished=True, brief=_brief(best))
    return listing


def _brief(best: dict[str, Any]) -> Brief:
    deciding = upgraded_repetition(Repetition.from_json(best))
    brief = task_named(STRENGTH).brief([deciding], conclude([deciding]))
    return msgspec.structs.replace(brief, at_least=bool(best.get("at_least")))
