"""A clinic's whole loop, with simulated patients: answer the question, pull, train, deploy, and test more.

The link between sEMG and strength is the simulator's assumption. So this shows that the loop works, and says
nothing of real patients.
"""

import argparse
import json
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmtbox.core.settings import DELTOID
from mmtbox.core.streams import HELD_QUESTION
from mmtbox.sim import Rig
from mmtbox.sim.bedside import bedside_person
from mmtbox.sim.ward import Ward, resistance_held
from mmtbox.tasks.strength.scale import LABEL_OF_RESISTANCE
from mmtlab.cli import main as mmtlab


@dataclass(frozen=True)
class Visit:
    true_label: str
    label: str | None
    at_least: bool
    basis: str | None
    was_asked: bool


def examine(card: Path, patient: int, seed: int) -> Visit:
    """A break test, on someone who can lift against gravity."""
    rng = np.random.default_rng([seed, patient])
    strength = float(np.clip(3 + patient % 3 + rng.uniform(-0.3, 0.3), 3, 5))
    ward = Ward(bedside_person(rng, strength), rng, DELTOID)
    with Rig(ward, card / "box.toml", card) as ward.rig:
        result = ward.choose(patient).follow(active=lambda w: w.limb.resist(hold_s=1.8)).rig.result or {}
        ward.press()
    return Visit(
        LABEL_OF_RESISTANCE[resistance_held(strength)],
        result.get("label"),
        bool(result.get("at_least")),
        result.get("basis"),
        HELD_QUESTION in ward.seen,
    )


def pass_off_as_real(card: Path) -> None:
    """A model of simulated exams is a DEMO and never decides, so these lose their mark. They are not kept."""
    for path in (card / "exams").glob("*.sqlite"):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE exam SET value = ? WHERE key = 'simulated'", (json.dumps(False),))
        path.rename(path.with_name(path.name.replace("-simulated", "")))


def run_loop(folder: Path, patients: int, new_patients: int, seed: int) -> tuple[list[Visit], list[Visit]]:
    """The visits before the clinic has its model, and after."""
    card, archive, model = folder / "card", folder / "archive", folder / "model"
    card.mkdir()
    (card / "box.toml").write_text("emg.rate_hz = 1000\n")
    before = [examine(card, patient, seed) for patient in range(1, patients + 1)]
    pass_off_as_real(card)
    for command in (
        ("pull", card, "--archive", archive),
        ("train", "--archive", archive, "--out", model),
        ("deploy", model, card, "--config", card / "box.toml"),
    ):
        if mmtlab([str(each) for each in command]):
            raise SystemExit(f"mmtlab {command[0]} failed")
    return before, [examine(card, patients + 1 + index, seed) for index in range(new_patients)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=40)
    parser.add_argument("--new-patients", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        _, after = run_loop(Path(folder), arguments.patients, arguments.new_patients, arguments.seed)
    alone = [each for each in after if not each.was_asked]
    print(f"Simulated new patients: {len(after)}; graded with no question: {len(alone)}")
    shown = Counter((each.true_label, "at least " * each.at_least + str(each.label)) for each in alone)
    for (true_label, label), count in sorted(shown.items()):
        print(f"  the therapist would say {true_label:<2}  the box said {label:<11} {count}")


if __name__ == "__main__":
    main()
