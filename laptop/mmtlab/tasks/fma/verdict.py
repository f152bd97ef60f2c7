"""What the figures of items and stages mean, in plain words. The worst of them decides."""

from collections.abc import Mapping
from typing import Any

from mmtlab.core.outputs import DEMO_VERDICT
from mmtlab.learning.skill import CODES, GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK, code_of
from mmtlab.tasks.fma.stages import DEPLOYED

MIN_GROUPS, GOOD_ACCURACY, GOOD_RECALL = 10, 0.8, 0.6

_HEADLINES = {
    TOO_LITTLE_DATA: TOO_ALIKE,
    NO_SKILL: "Do not use all of these models: some are not clearly better than naming the commonest answer.",
    WEAK: "These models are too often wrong on new people to be relied on.",
    GOOD: "These models hold up on people they have not seen.",
}


def verdict(metrics: Mapping[str, Any]) -> dict[str, Any]:
    codes, details = [], []
    if metrics["accuracy"] is not None:
        figures, skill = metrics["models"][metrics["model"]], metrics["over_baseline"]
        codes.append(_code(figures, skill))
        details.append(
            f"With each {metrics['held_out']} held out, {figures['accuracy']:.0%} of {metrics['actions']} "
            "actions got the given score; always naming an item's commonest score gets "
            f"{skill['baseline']:.0%}."
        )
        items = metrics["items"]
        idle = [n for n, each in items.items() if each[metrics["model"]]["accuracy"] <= each["commonest"]]
        if idle and len(items) > 1:
            codes.append(NO_SKILL)
            details.append(f"No better than that: item {', '.join(idle)}. Leave those files out.")
    for name, stage in metrics["stages"].items():
        figures, skill = stage[DEPLOYED], stage["over_baseline"]
        codes.append(_code(figures, skill))
        details.append(
            f"The {name} stage was right in {figures['accuracy']:.0%} of {stage['assessments']} cases; "
            f"always naming the commonest is right in {skill['baseline']:.0%}."
        )
    code = min(codes, key=CODES.index)
    headline = _HEADLINES[code]
    if min([metrics["people"], *(stage["people"] for stage in metrics["stages"].values())]) < MIN_GROUPS:
        code, headline = TOO_LITTLE_DATA, f"Too little data: a fair test takes {MIN_GROUPS} people."
    return {"code": code, "headline": DEMO_VERDICT if metrics["simulated"] else headline, "details": details}


def _code(figures: Mapping[str, float], skill: dict[str, Any]) -> str:
    return code_of(skill, figures["accuracy"] >= GOOD_ACCURACY and figures["recall"] >= GOOD_RECALL)
