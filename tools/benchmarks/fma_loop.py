#!/usr/bin/env python3
"""The whole Fugl-Meyer loop on simulated hardware: assess by button, pull, train, deploy, assess again."""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from mmtbox import load_settings, read_exams
from mmtbox.app.box import Box
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import AssessedPatient
from mmtbox.sim.therapists import FmaTherapist
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_NAMES
from mmtlab.cli import main as mmtlab

CONFIG = '[exam]\ntasks = ["fma"]\n[imu]\nsecond = true\n[bend]\nenabled = true\n'


def assess(folder: Path, number: int, patient: AssessedPatient, scores: dict[int, int]) -> None:
    settings = load_settings(folder / "box.toml")
    with closing(Bench(settings, patient.action(None))) as bench, Box(bench, settings, folder / "box") as box:
        FmaTherapist(bench, box, Wish(number), action_of=patient.action, scores=scores).examine()


def run(folder: Path, patients: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "box.toml").write_text(CONFIG)
    for number, recovery in enumerate(np.linspace(0, 1, patients), 1):
        patient = AssessedPatient(number, recovery)
        assess(folder, number, patient, patient.scores)
    box, archive, out, config = (str(folder / name) for name in ("box", "archive", "out", "box.toml"))
    for command in (
        ["pull", box, "--archive", archive],
        ["fma", "train", "--archive", archive, "--out", out],
        ["deploy", out, box, "--config", config],
    ):
        if mmtlab(command):
            raise SystemExit(f"mmtlab {command[0]} failed")
    patient = AssessedPatient(1000, 0.6)
    unseen = {n: s for n, s in patient.scores.items() if not QUESTIONS[n].streams and n not in STAGE_NAMES}
    assess(folder, 1, patient, unseen)
    *_, exam = read_exams(box)
    proposed = [item for item in exam.items if item.proposed is not None]
    right = sum(item.proposed == patient.scores[item.number] for item in proposed)
    print(
        f"New simulated patient: {len(proposed)} proposals, {right} as simulated. {exam.to_json()['totals']}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=20)
    parser.add_argument("--keep", type=Path, metavar="D", help="leave the exams, models and report here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run(arguments.keep or Path(scratch), arguments.patients)


if __name__ == "__main__":
    main()
