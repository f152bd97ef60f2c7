#!/usr/bin/env python3
"""Takes simulated people through each row of the grade table, and counts right, withheld and wrong results.

The counts show that the code follows the table. They are no error rate for patients.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmtbox import Conclusion, conclude, grade, load_model
from mmtbox.core.settings import SEATED, SIDE_LYING, SUPINE
from mmtbox.core.streams import ACTIVE, ASSISTED, PASSIVE, RESISTED
from mmtbox.sim.bedside import ALL, ANTAGONIST, Act, Bedside, bedside_person
from mmtbox.tasks.strength.scale import GRADE_LABELS

Steps = list[tuple[str, Act]]
Draw = Callable[[float, float], float]
NONE = "none"
STARTER = load_model()  # Given by name, it decides the grade of a push.


@dataclass(frozen=True)
class Row:
    """`steps` follow the passive one. No grade is right only where `right` has `NONE`."""

    name: str
    steps: Callable[[Bedside, Draw], Steps]
    right: tuple[str, ...]
    positions: tuple[str, ...] = (SEATED, SUPINE)
    traits: dict[str, tuple[float, float]] = field(default_factory=dict)
    rests_at_deg: float = 0.0


def free(bedside: Bedside) -> Steps:
    return [(ACTIVE, bedside.lift(bedside.top_deg))]


def pushed(
    bedside: Bedside, effort: float, sink_deg: float = 0, sink_s: float = 1, placed: bool = False
) -> Steps:
    return [*free(bedside), (RESISTED, bedside.push(effort, sink_deg, sink_s, placed))]


ANY, SITTING, LEVEL = (SEATED, SUPINE, SIDE_LYING), (SEATED,), (SIDE_LYING,)
STIFF, RELAXED = {"passive_deg": (52.0, 80.0)}, {"tone": (0.0, 0.0)}
ROWS = (
    Row("Silent on the prompts", lambda b, _: b.attempts(0), ("0",), ANY, RELAXED),
    Row(
        "Silent, with a stretch reflex",
        lambda b, _: b.attempts(0),
        ("0",),
        ANY,
        RELAXED | {"reflex": (0.8, 2.0)},
    ),
    Row(
        "Silent, with tone that may hide a flicker",
        lambda b, _: b.attempts(0),
        ("0", NONE),
        ANY,
        {"tone": (0.05, 0.25)},
    ),
    Row("Only the antagonist fires", lambda b, draw: b.attempts(draw(0.2, 1), ANTAGONIST), ("0", NONE), ANY),
    Row("A flicker", lambda b, draw: b.attempts(b.flicker(draw(2, 6))), ("1",), ANY, RELAXED),
    Row(
        "A contraction over tone",
        lambda b, draw: b.attempts(draw(0.5, 0.9), ALL),
        ("1",),
        ANY,
        {"tone": (0.1, 0.25)},
    ),
    Row(
        "Gravity eliminated, part", lambda b, draw: [(ACTIVE, b.lift(draw(18, 66)))], ("2-",), LEVEL, RELAXED
    ),
    Row("Gravity eliminated, all", lambda b, _: free(b), ("2",), LEVEL, RELAXED),
    Row("Under half", lambda b, draw: [(ACTIVE, b.lift(draw(18, 39)))], ("2+",)),
    Row("Over half", lambda b, draw: [(ACTIVE, b.lift(draw(51, 68)))], ("3-",)),
    Row("Thrown up", lambda b, _: [(ACTIVE, b.thrown())], ("3-",), SITTING),
    Row("Dropped", lambda b, _: [(ACTIVE, b.dropped())], ("3-",), SITTING),
    Row("Under control", lambda b, _: free(b), ("3",)),
    Row("From a pillow", lambda b, _: free(b), ("3",), SITTING, rests_at_deg=28),
    Row(
        "Straining, not resisted", lambda b, draw: [*free(b), (ACTIVE, b.lift(b.top_deg, draw(2, 4)))], ("3",)
    ),
    Row("Helped, then alone", lambda b, _: [(ASSISTED, b.lift(b.top_deg, 0.35)), *free(b)], ("3",)),
    Row("Only helped", lambda b, _: [(ASSISTED, b.lift(b.top_deg, 0.6))], (NONE,)),
    Row("Pushed down", lambda b, draw: pushed(b, draw(1.5, 3.5), draw(65, 100), draw(0.6, 4)), ("3+",)),
    Row(
        "Gives way, at 2 to 4 times",
        lambda b, draw: pushed(b, draw(2, 4), draw(16, 35), draw(0.6, 4)),
        ("4",),
    ),
    Row("Holds, at 1 time", lambda b, draw: pushed(b, draw(0.9, 1.1)), ("3",)),
    Row("Holds, at 1.7 times", lambda b, draw: pushed(b, draw(1.65, 1.8)), ("4",)),
    Row("Holds, at 3 to 5 times", lambda b, draw: pushed(b, draw(3, 5)), ("5",)),
    Row("Placed, then holds", lambda b, draw: pushed(b, draw(3, 5), placed=True), ("5",)),
    Row("Lifts through", lambda b, draw: [*free(b), (RESISTED, b.lift(b.top_deg, draw(3, 5)))], ("5",)),
    Row("Stiff and strong", lambda b, draw: pushed(b, draw(3, 5)), ("5",), traits=STIFF),
    Row("Lifted limp", lambda b, draw: [(ACTIVE, b.passive(draw(40, 110)))], (NONE,), ANY),
    Row("Placed, and falls", lambda b, _: [(ACTIVE, b.placed_and_dropped())], (NONE,), SITTING),
    Row("Another plane", lambda b, draw: [(ACTIVE, b.sideways(draw(70, 100)))], (NONE,), ANY),
    Row("Backward", lambda b, draw: [(ACTIVE, b.lift(-draw(25, 50)))], (NONE,), (SEATED, SIDE_LYING)),
    Row("A turn about its length", lambda b, draw: [(ACTIVE, b.turned(draw(30, 90)))], (NONE,), ANY),
    Row("A contracture of over half", lambda b, _: free(b), (NONE,), ANY, {"passive_deg": (20, 40)}),
)


def examine(row: Row, seed: int) -> Conclusion:
    rng = np.random.default_rng([seed, *row.name.encode()])
    drawn: dict[str, Any] = {name: rng.uniform(*limits) for name, limits in row.traits.items()}
    position = row.positions[seed % len(row.positions)]
    bedside = Bedside(replace(bedside_person(rng, 3), **drawn), rng, position)
    passive = bedside.passive(rng.uniform(30, 70), row.rests_at_deg)
    return conclude(
        grade(
            bedside.exam([(PASSIVE, passive), *row.steps(bedside, rng.uniform)]),
            position=position,
            model=STARTER,
        )
    )


def mark(row: Row, result: Conclusion) -> str:
    if (result.label or NONE) in row.right:
        return "right"
    if result.label is None:
        return "withheld"
    # "At least 3" for a 5 is true, but has withheld the rest.
    is_lower_bound = result.at_least and row.right[0] in GRADE_LABELS[GRADE_LABELS.index(result.label) :]
    return "withheld" if is_lower_bound else "wrong"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=20, help="for each row")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    totals: Counter[str] = Counter()
    print("| Row | Right | Withheld without need | Wrong |\n|---|---|---|---|")
    for row in ROWS:
        results = {
            seed: examine(row, seed)
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.people)
        }
        counts = Counter(mark(row, result) for result in results.values())
        totals += counts
        misses = "".join(
            f" {seed}: {result}." for seed, result in results.items() if mark(row, result) != "right"
        )
        print(
            f"| {row.name} | {counts['right']} | {counts['withheld']} | {counts['wrong']} |{misses}",
            flush=True,
        )
    print(f"| All | {totals['right']} | {totals['withheld']} | {totals['wrong']} |")
    return 1 if totals["wrong"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
