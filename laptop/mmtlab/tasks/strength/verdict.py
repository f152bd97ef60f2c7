"""What the figures mean, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from mmtbox.tasks.strength.model import record_in_words
from mmtlab.core.outputs import DEMO_VERDICT
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.tasks.strength.training_table import TrainingTable

MIN_PEOPLE, MIN_PEOPLE_FOR_A_GRADE = 10, 3
MIN_KAPPA = 0.7  # the low end of published agreement between and within therapists, after stroke
MIN_R2 = 0.5
# A strength model is good if the 95% interval for the share of its sure pushes that get the therapist's grade
# starts here or higher. Source: convention.
MIN_RIGHT = 0.85
# It needs this many people. With fewer, that interval starts lower even if all are right. Source: binomial.
MIN_JUDGED_PEOPLE = 23
MAX_LOSS = 0.05  # of the pushes, against the clinic's model in use; less may be chance

_HEADLINES = {
    TOO_LITTLE_DATA: "Too little data to trust this model.",
    NO_SKILL: "Do not use this model: on new people it is not clearly better than one fixed guess.",
    WEAK: "This model has learnt something, but is not shown to be right often enough on new people.",
    GOOD: "This model holds up on people it has not seen.",
}


def verdict(table: TrainingTable, metrics: Mapping[str, Any]) -> dict[str, Any]:
    grades = table.labels if table.grades is None else table.grades
    are_alike = held_out.is_commonest(grades).mean() > held_out.MOST_ALIKE
    pushes = metrics["pushes"]
    people, needed = (pushes["people"], MIN_JUDGED_PEOPLE) if pushes else (table.person_count, MIN_PEOPLE)
    if are_alike or people < needed:
        code = TOO_LITTLE_DATA
    else:
        code = code_by_pushes(pushes) if pushes else _code(metrics)
    details = [
        *_gains(metrics),
        f"On people it had not seen, its score was off by {metrics['by_person']['mae']:.2f} on average; "
        f"always guessing the mean was off by {metrics['baseline']['mae']:.2f}.",
    ]
    if not pushes and code in (WEAK, GOOD):
        r2, (low, high) = metrics["by_person"]["r2"], metrics["by_person"]["ci95"]["r2"]
        details.append(
            f"Its R² is {r2:.2f}, from {low:.2f} to {high:.2f}; that must start at {MIN_R2} or more."
        )
    if people < needed:
        counted = f"{people} people" + " with a blind grade of a push that a model could decide" * bool(
            pushes
        )
        details.insert(0, f"It has {counted}, and a fair test takes at least {needed}.")
    if table.grades is not None:
        rare = [g for g in (3, 4, 5) if len(set(table.people[table.grades == g])) < MIN_PEOPLE_FOR_A_GRADE]
        if rare:
            details.append(
                f"Fewer than {MIN_PEOPLE_FOR_A_GRADE} people have grade {' or '.join(map(str, rare))}, "
                "so the model is all but untested there."
            )
    if people < needed:
        details.append(f"Add at least {needed - people} more people, and train again.")
    elif code == WEAK and pushes and pushes["ci95"]["right"][0] < MIN_RIGHT < pushes["right"]:
        details.append("More patients would narrow that interval, and might prove it.")
    else:
        details.append(_more_people(metrics["learning_curve"], table.person_count))
    if table.not_for_box:
        details.append(f"The box will refuse it: {table.not_for_box}.")
    elif not (pushes or table.simulated):
        details.append("On a box it only scores. To decide grades, it must be trained on the box's exams.")
    text = TOO_ALIKE if are_alike else _HEADLINES[code]
    if code == WEAK and pushes and _is_outdone(pushes):
        text = "Keep the model that is in use: it gets more pushes right than this one."
    if table.simulated:
        text = DEMO_VERDICT
    return {"code": code, "headline": text, "details": details}


def _gains(metrics: Mapping[str, Any]) -> list[str]:
    pushes, shown = metrics["pushes"], metrics["agreement"].get("shown")
    if pushes and pushes["pushes"]:
        return [
            f"{record_in_words(pushes)}.",
            f"It may decide such pushes only if that interval starts at {MIN_RIGHT:.0%} or more. "
            "The box asks about the others.",
        ]
    if pushes or not shown:
        return []
    return [
        "With no model, the scale and one fixed guess for every push give the right grade "
        f"{metrics['agreement_over_baseline']['baseline']:.0%} of the time; "
        f"with this one, {shown['exact']:.0%}."
    ]


def code_by_pushes(pushes: Mapping[str, Any]) -> str:
    if not held_out.is_clear(pushes["over_guess"]):
        return NO_SKILL
    is_right_enough = pushes["margins"] and pushes["ci95"]["right"][0] >= MIN_RIGHT
    return GOOD if is_right_enough and not _is_outdone(pushes) else WEAK


def _is_outdone(pushes: Mapping[str, Any]) -> bool:
    """Whether the model in use does better. A DEMO decides nothing, so replacing it loses nothing."""
    return not pushes["in_use_is_demo"] and pushes["over_in_use"]["gain"] < -MAX_LOSS


def _code(metrics: Mapping[str, Any]) -> str:
    """Judges a model by its rows. The scale fixes many grades, so a good fit may still improve on none."""
    agreement, skill = metrics["agreement"], metrics["agreement_over_baseline"]
    rated = agreement.get("shown") or agreement.get("raw")
    beats_the_mean = metrics["gain_over_baseline"]["ci95"]["rmse"][0] > 0
    if not beats_the_mean or ("shown" in agreement and not held_out.is_clear(skill)):
        return NO_SKILL
    least_r2 = metrics["by_person"]["ci95"]["r2"][0]
    if not least_r2 >= MIN_R2 or (rated and not rated["ci95"]["kappa"][0] >= MIN_KAPPA):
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
        return "The error has levelled off, so more patients like these are unlikely to lower it much."
    change = f"the RMSE from about {now} to {then}"
    if more is None:
        return f"The error is still falling with no end in sight: {people} more patients might take {change}."
    return f"About {more} more patients might take {change}, after which it levels off."
