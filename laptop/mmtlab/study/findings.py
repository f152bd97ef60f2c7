"""How well the box's grades agree with the therapists': the figures, their meaning, and the report."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.errors import TooFewError, plural
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import STRENGTH
from mmtbox.formats.durable import write_durably
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.strength.scale import whole_grade
from mmtbox.tasks.strength.scores import SCORES
from mmtlab.archive.archive import Archive
from mmtlab.archive.upkeep import hash_of
from mmtlab.core.outputs import writing_to
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_LITTLE_DATA, WEAK
from mmtlab.learning.stats import for_json, kappa_by_group
from mmtlab.pages.rendering import write_page
from mmtlab.study.reliability import BETWEEN_EXAMINERS, RETEST, bests_of, reliability_figures
from mmtlab.study.selection import TRAINED_ON, Pair, Selection, select
from mmtlab.tasks.strength.verdict import MIN_KAPPA, MIN_PEOPLE

WITHHELD = 6  # the confusion table's last column
FORMAT_VERSION = 1
MOST_WITHHELD = 0.2
LEAST_RIGHT_ABOVE_THREE = 0.5
HOW_TO_COLLECT = 'set mode = "collect" under [exam] on the box, grade each test when it asks, and pull again'

_ARMS = {True: "affected", False: "unaffected", None: None}
_SIMULATED_HEADLINE = "Simulated people: these figures say nothing about patients."
_HEADLINES = {
    TOO_LITTLE_DATA: "Too little data to say whether the box agrees with your therapists.",
    NO_SKILL: "The box does not agree with your therapists clearly better than chance.",
    WEAK: "The box agrees with your therapists in part, and not well enough to be relied on.",
    GOOD: "The box agrees with your therapists as well as therapists agree with each other.",
}


def agreement_figures(pairs: Sequence[Pair]) -> dict[str, Any]:
    """Kappa, of the exams that the box graded; and shares, of all the exams, withheld ones too."""
    therapist = np.array([whole_grade(pair.therapist) for pair in pairs], int)
    box = np.array([whole_grade(pair.box.label) if pair.box.label else WITHHELD for pair in pairs], int)
    patients, is_graded = np.array([str(pair.case.patient) for pair in pairs]), box != WITHHELD
    confusion = np.zeros((6, 7), int)
    np.add.at(confusion, (therapist, box), 1)
    return {
        "exams": len(pairs),
        "patients": len(set(patients.tolist())),
        **kappa_by_group(therapist[is_graded], box[is_graded], patients[is_graded]),
        "exact": np.mean(box == therapist),
        "within_one": np.mean(is_graded & (np.abs(box - therapist) <= 1)),
        "withheld": np.mean(~is_graded),
        "at_least": np.mean([pair.box.at_least for pair in pairs]),
        "box_fives": np.count_nonzero(box == 5),
        "false_fives": np.count_nonzero((box == 5) & (therapist < 5)),
        "above_three": {
            "exams": np.count_nonzero(therapist > 3),
            "exact": np.count_nonzero((therapist > 3) & (box == therapist)),
        },
        "confusion": confusion,
        "withheld_for": dict(Counter(pair.box.withheld for pair in pairs if pair.box.withheld).most_common()),
    }


def by_group(pairs: Sequence[Pair]) -> dict[str, Any]:
    """The agreement over all, and for each test, each basis of the box's grade and each kind of arm."""
    of_test = {test: [pair for pair in pairs if pair.case.test == test] for test in TESTS}
    return {
        "all": agreement_figures(pairs),
        "by_test": {
            test: agreement_figures(own) | {"by_basis": _figures_by(own, lambda pair: pair.box.basis)}
            for test, own in of_test.items()
            if own
        },
        "by_basis": _figures_by(pairs, lambda pair: pair.box.basis),
        "by_arm": _figures_by(pairs, lambda pair: _ARMS[pair.case.patient.facts.is_affected(pair.case.side)]),
    }


def _figures_by(pairs: Sequence[Pair], key: Callable[[Pair], str | None]) -> dict[str, Any]:
    names = sorted(set(filter(None, map(key, pairs))))
    return {name: agreement_figures([pair for pair in pairs if key(pair) == name]) for name in names}


def study_findings(
    archive: Archive, within_days: int, test: str | None, model: Path | None, simulated: bool
) -> dict[str, Any]:
    """The report's figures, ready for JSON. Raises `DataError` if the archive has nothing to compare."""
    exams = archive.select(STRENGTH, simulated)
    selection = select(archive, exams, test, model)
    own = [each for patient in archive.record.patients.values() for each in archive.record.exams_of(patient)]
    # Real and simulated people are never mixed, and real ones come first.
    kinds = [each.listing.name.simulated for each in exams or own]
    is_simulated = simulated or all(kinds)
    measured = (each for each in own if each.listing.name.simulated == is_simulated)
    bests = [best for each in measured for best in bests_of(each) if test in (None, best.test)]
    reliability = reliability_figures(selection.cases, within_days, bests)
    if not selection.pairs and selection.left_out[TRAINED_ON]:
        raise TooFewError(
            f"{archive.folder}: the model was trained on all of these patients, so it would flatter itself; "
            "see its training's report, or examine new patients"
        )
    if not (selection.pairs or reliability[RETEST] or reliability[BETWEEN_EXAMINERS]):
        raise TooFewError(f"{archive.folder}: has no muscle test with a blind grade; {HOW_TO_COLLECT}")
    agreement = for_json(by_group(selection.pairs)) if selection.pairs else None
    return {
        "format_version": FORMAT_VERSION,
        "verdict": _verdict(agreement, is_simulated),
        "made": date.today().isoformat(),
        "made_from": hash_of(archive.record),
        "simulated": is_simulated,
        "exams": len(selection.pairs) + selection.left_out.total(),
        "model": model.name if model else None,
        "left_out": dict(selection.left_out + archive.left_out),
        "patients": for_json(_patients(selection.pairs)),
        "agreement": agreement,
        "reliability": for_json(reliability),
        "notes": _notes(selection),
    }


def _verdict(agreement: Mapping[str, Any] | None, is_simulated: bool) -> dict[str, Any]:
    if agreement is None:
        details = [f"To get them, {HOW_TO_COLLECT}."]
        return {"code": TOO_LITTLE_DATA, "headline": "No exam has a blind grade.", "details": details}
    # Unaffected arms are nearly all 5, and easy to agree on.
    judged = agreement["by_arm"].get("affected") or agreement["all"]
    (low, high), above = judged["ci95"], judged["above_three"]
    which = "exams" if judged is agreement["all"] else "exams of affected limbs"
    details = [
        f"In {judged['exams']} {which} of {judged['patients']} patients, the box alone gave the therapist's "
        f"whole grade in {judged['exact']:.0%}, and no grade in {judged['withheld']:.0%}."
    ]
    if low is not None:
        details.append(f"Weighted kappa is {judged['kappa']:z.2f} (95% interval {low:z.2f} to {high:z.2f}).")
    if strong := above["exams"]:
        details.append(f"Of the {strong} that the therapist graded 4 or 5, it matched {above['exact']}.")
    if fives := judged["box_fives"]:
        details.append(f"It gave {fives} exams a 5, and {judged['false_fives']} of them wrongly.")
    if judged["more_patients"]:
        details.append(f"About {judged['more_patients']} more patients would narrow the interval to ±0.1.")
    if (code := _code(judged)) == WEAK:
        details.append(
            f"The target is an interval from {MIN_KAPPA}, at most {MOST_WITHHELD:.0%} with no grade, "
            f"and {LEAST_RIGHT_ABOVE_THREE:.0%} of the 4s and 5s matched."
        )
    headline = _SIMULATED_HEADLINE if is_simulated else _HEADLINES[code]
    return {"code": code, "headline": headline, "details": details}


def _code(figures: Mapping[str, Any]) -> str:
    low, above = figures["ci95"][0], figures["above_three"]
    if figures["patients"] < MIN_PEOPLE or low is None:
        return TOO_LITTLE_DATA
    if low <= 0:
        return NO_SKILL
    # The grades up to 3 are far apart, and can give a high kappa though every 4 and 5 is missed.
    knows_above_three = above["exact"] >= LEAST_RIGHT_ABOVE_THREE * above["exams"]
    return GOOD if low >= MIN_KAPPA and knows_above_three and figures["withheld"] <= MOST_WITHHELD else WEAK


def _patients(pairs: Sequence[Pair]) -> dict[str, Any]:
    facts = [patient.facts for patient in dict.fromkeys(pair.case.patient for pair in pairs)]
    described: dict[str, Any] = {"count": len(facts)}
    for name in ("age", "weeks_since_stroke"):
        values = [value for each in facts if (value := getattr(each, name)) is not None]
        quartiles = np.percentile(values, [25, 50, 75]) if values else None
        described[name] = {"known": len(values), "quartiles": quartiles} if values else None
    for name in ("sex", "affected_side"):
        described[name] = dict(Counter(value for each in facts if (value := getattr(each, name))))
    return described


def _notes(selection: Selection) -> list[str]:
    cases, notes = [pair.case for pair in selection.pairs], []
    if corrected := sum(case.is_corrected for case in cases):
        notes.append(f"Exams count as they were on the box, though the laptop has corrected {corrected}")
    if sighted := sum(case.showed_signals for case in cases):
        notes.append(f"In {plural(sighted, 'exam')} collect mode showed the angle and the sEMG")
    if answered := sum(not case.is_collected for case in cases):
        notes.append(
            f"In {plural(answered, 'exam')} the box is compared with the therapist's answer, "
            "which only grades from 3 up have"
        )
    if selection.has_unknown_training:
        notes.append(
            "A model does not say whom it was trained on. If it was these patients, the figures flatter it"
        )
    if undated := sum(case.day is None for case in selection.cases):
        notes.append(f"Reliability leaves out {plural(undated, 'exam')} with no date that can be trusted")
    return notes


def write_findings(findings: Mapping[str, Any], folder: Path) -> Path:
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_durably(folder / "metrics.json", f"{json.dumps(findings, indent=2)}\n".encode())
    write_page(folder / "report.html", "agreement.html", m=findings, tests=TESTS | JOINTS | SCORES)
    return folder / "report.html"
