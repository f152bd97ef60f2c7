"""What the figures mean, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from mmtlab.core.outputs import DEMO_VERDICT
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.tasks.strength.training_table import TrainingTable

MIN_PEOPLE, MIN_PEOPLE_FOR_A_GRADE = 10, 3
MIN_KAPPA = 0.7  # the low end of published agreement between and within therapists, after stroke
MIN_R2 = 0.5
MAX_LOSS = 0.05  # of the exams, against the clinic's model in use; less may be chance

_HEADLINES = {
    TOO_LITTLE_DATA: "Too little data to trust this model.",
    NO_SKILL: "Do not use this model: on new people it is not clearly better than one fixed guess.",
    WEAK: "This model has learnt something, but errs too much on new people to be relied on.",
    GOOD: "This model holds up on people it has not seen.",
}


def verdict(table: TrainingTable, metrics: Mapping[str, Any]) -> dict[str, Any]:
    grades = table.labels if table.grades is None else table.grades
    are_alike = held_out.is_commonest(grades).mean() > held_out.MOST_ALIKE
    exams = metrics["exam_results"]
    people = exams["people"] if exams else table.person_count
    if are_alike or people < MIN_PEOPLE:
        code = TOO_LITTLE_DATA
    else:
        code = _exam_code(exams) if exams else _code(metrics)
    details = [
        *_gains(metrics),
        f"On people it had not seen, its score was off by {metrics['by_person']['mae']:.2f} on average; "
        f"always guessing the mean was off by {metrics['baseline']['mae']:.2f}.",
    ]
    if people < MIN_PEOPLE:
        counted = f"{people} people with a blind grade" if people < table.person_count else f"{people} people"
        details.insert(0, f"It has {counted}, and a fair test takes at least {MIN_PEOPLE}.")
    if table.grades is not None:
        rare = [g for g in (3, 4, 5) if len(set(table.people[table.grades == g])) < MIN_PEOPLE_FOR_A_GRADE]
        if rare:
            details.append(
                f"Fewer than {MIN_PEOPLE_FOR_A_GRADE} people have grade {' or '.join(map(str, rare))}, "
                "so the model is all but untested there."
            )
    details.append(_more_people(metrics["learning_curve"], table.person_count))
    if table.not_for_box:
        details.append(f"The box will refuse it: {table.not_for_box}.")
    text = TOO_ALIKE if are_alike else _HEADLINES[code]
    if code == WEAK and exams and _is_outdone(exams):
        text = "Keep the model that is in use: it gets more results right than this one."
    if table.simulated:
        text = DEMO_VERDICT
    return {"code": code, "headline": text, "details": details}


def _gains(metrics: Mapping[str, Any]) -> list[str]:
    exams, shown = metrics["exam_results"], metrics["agreement"].get("shown")
    if exams and exams["exams"]:
        scale, outcome, in_use = (exams[f"over_{name}"] for name in ("scale", "outcome", "in_use"))
        low, high = (round(100 * each) for each in scale["ci95"]["gain"])
        return [
            f"Its gain is {round(100 * scale['gain']):+d} right results in 100 exams "
            f"(95% interval {low} to {high}): {exams['exact']:.0%} match the therapist's blind grade, "
            f"against {scale['baseline']:.0%} for the scale and one fixed guess for every push.",
            f"How each push seemed to end gives {outcome['baseline']:.0%} by itself, and the "
            f"{'DEMO ' * exams['in_use_is_demo']}model in use {in_use['baseline']:.0%}.",
        ]
    if exams or not shown:
        return []
    return [
        "With no model, the scale and one fixed guess for every push give the right grade "
        f"{metrics['agreement_over_baseline']['baseline']:.0%} of the time; "
        f"with this one, {shown['exact']:.0%}."
    ]


def _exam_code(exams: Mapping[str, Any]) -> str:
    if not held_out.is_clear(exams["over_scale"]):
        return NO_SKILL
    return GOOD if exams["ci95"]["kappa"][0] >= MIN_KAPPA and not _is_outdone(exams) else WEAK


def _is_outdone(exams: Mapping[str, Any]) -> bool:
    """Whether the model in use does better. A DEMO decides nothing, so replacing it loses nothing."""
    return not exams["in_use_is_demo"] and exams["over_in_use"]["gain"] < -MAX_LOSS


def _code(metrics: Mapping[str, Any]) -> str:
    """Judges a model by its rows. The scale fixes many grades, so a good fit may still improve on none."""
    agreement, skill = metrics["agreement"], metrics["agreement_over_baseline"]
    rated = agreement.get("shown") or agreement.get("raw")
    beats_the_mean = metrics["gain_over_baseline"]["ci95"]["rmse"][0] > 0
    if not beats_the_mean or ("shown" in agreement and not held_out.is_clear(skill)):
        return NO_SKILL
    if not metrics["by_person"]["r2"] >= MIN_R2 or (rated and not rated["ci95"]["kappa"][0] >= MIN_KAPPA):
        return WEAK
    return GOOD if skill is None or held_out.is_clear(skill) else WEAK


def _more_people(curve: Mapping[str, Any], people: int) -> str:
    if curve["slope"] is None:
        return "There are too few people to tell how many more are needed."

    def rmse_with(count: int) -> float:
        return math.sqrt(curve["floor_mse"] + curve["slope"] / count)

    more = curve["more_people"]
    now, then = (f"{rmse_with(count):.2f}" for count in (people, people + (more or people)))
    if more == 0 or now == then:
        if people < MIN_PEOPLE:
            return f"Add at least {MIN_PEOPLE - people} more people, and train again."
        return "The error has levelled off, so more patients like these are unlikely to lower it much."
    change = f"the RMSE from about {now} to {then}"
    if more is None:
        return f"The error is still falling with no end in sight: {people} more patients might take {change}."
    return f"About {more} more patients might take {change}, after which it levels off."
