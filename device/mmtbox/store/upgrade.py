"""What earlier releases stored on a card, in today's terms."""

import hashlib
from typing import Any

import msgspec

from mmtbox.core.records import Brief
from mmtbox.core.settings import STRENGTH
from mmtbox.record.listing import ExamName, Listing
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review.final_result import conclude
from mmtbox.tasks.table import task_named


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


def upgraded_facts(facts: dict[str, Any]) -> dict[str, Any]:
    """An exam's facts, with those that its release did not store."""
    patient_id = patient_id_from_number(facts["box"], facts["patient"], facts["simulated"])
    return {"patient_id": patient_id} | facts


def listing_from_name(name: ExamName, box: str) -> Listing:
    """For an exam of an earlier release, of which only the name is left."""
    return Listing(name=name, box=box, patient_id=patient_id_from_number(box, name.patient, name.simulated))


def upgraded_note(content: bytes, name: ExamName, box: str) -> Listing:
    """Reads a cleared exam's note of format 1, which holds the deciding repetition and no date."""
    listing = listing_from_name(name, box)
    for key, best in msgspec.json.decode(content, type=dict[str, Any]).items():
        if name.task == STRENGTH and key.startswith("best") and best:
            test = key.removeprefix("best").removeprefix(" of ") or task_named(STRENGTH).default_test
            return msgspec.structs.replace(listing, test=test, finished=True, brief=_brief(best))
    return listing


def _brief(best: dict[str, Any]) -> Brief:
    deciding = Repetition.from_json(best)
    brief = task_named(STRENGTH).brief([deciding], conclude([deciding]))
    return msgspec.structs.replace(brief, at_least=bool(deciding.at_least))
