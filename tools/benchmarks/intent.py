#!/usr/bin/env python3
"""Intent on real recordings of healthy people: trained on the laptop, and calibrated on the simulated box.

It needs intent-sessions and intent-days, in the folder that MMT_REFERENCE_DATA names. Prints a table.
"""

import argparse
import io
import json
import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
from scipy.signal import resample_poly

from mmtbox import analyse, read_exams, read_recording
from mmtbox.cli import main as mmtbox
from mmtbox.core.streams import EMG, Floats
from mmtbox.sim import Rig
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.dialog import Named, Waiting
from mmtlab.cli import main as mmtlab

DATA = Path(os.environ.get("MMT_REFERENCE_DATA", "../shared/data")).resolve()
# The thresholds were chosen on the first of each pair, but for one rule: see docs/validation.md.
PEOPLE = {"chosen on": ("P02", "P03", "P06"), "others": ("P08", "P10")}
DAYS = {"chosen on": range(6, 11), "others": range(11, 16)}
RATE_HZ = 2000  # the simulated board's, and twice the recordings'
LEAD_S, TAIL_S = 0.6, 0.4  # of the recording, around a marked movement

Answer = tuple[str, dict[str, Any] | None]  # what was meant, and the attempt's JSON


def printed_by(command: Callable[[list[str]], int], *arguments: object) -> Any:
    with redirect_stdout(io.StringIO()) as text:
        if command(list(map(str, arguments))):
            raise SystemExit(f"{arguments} failed")
    return json.loads(text.getvalue())


def index_of(name: str) -> pd.DataFrame:
    index = pd.read_csv(DATA / name / "index.csv")
    return index.assign(recording=[str(DATA / name / each) for each in index.recording])


def train(rows: pd.DataFrame, mains_hz: int, folder: Path, *options: str) -> None:
    rows.to_csv(folder / "index.csv", index=False)
    (folder / "box.toml").write_text(f"[signal]\nmains_hz = {mains_hz}\n")
    source = ("--index", folder / "index.csv", "--patient", rows.person.iloc[0], "--mains", mains_hz)
    printed_by(mmtlab, "intent", "train", *source, "--out", folder, *options)


def replayed(rows: pd.DataFrame, folder: Path) -> Iterator[Answer]:
    for recording, own in rows.groupby("recording"):
        options = ("--model", folder / "model.onnx", "--config", folder / "box.toml", "--json")
        attempts = printed_by(mmtbox, "replay", recording, *options)["attempts"]
        for row in own.itertuples():
            yield (
                row.movement,
                next((a for a in attempts if row.start_s - 1.5 <= a["start_s"] < row.end_s), None),
            )


class Patient:
    """Rests, and makes the next recorded movement of whichever kind the box asks for."""

    def __init__(self, rows: pd.DataFrame) -> None:
        runs = {name: read_recording(name).streams[EMG][0] for name in rows.recording.unique()}
        samples_mv = {name: resample_poly(run.values, 2, 1) for name, run in runs.items()}
        first = rows.recording.iloc[0]
        self.muscles, self._rest_mv = runs[first].stream.channels, samples_mv[first][400:4400]
        self.left: dict[str, list[Floats]] = {name: [] for name in rows.movement}
        for row in rows.itertuples():
            span = slice(round(RATE_HZ * (row.start_s - LEAD_S)), round(RATE_HZ * (row.end_s + TAIL_S)))
            self.left[row.movement].append(samples_mv[row.recording][span])
        self._since_s, self._movement_mv = 0.0, self._rest_mv

    def move(self, name: str, now_s: float) -> None:
        self._since_s, self._movement_mv = round(now_s + 0.5, 1), self.left[name].pop(0)

    def millivolts(self, stream: str, times_s: Floats) -> Floats:
        values: Floats = self._rest_mv[np.floor(RATE_HZ * times_s + 0.25).astype(int) % len(self._rest_mv)]
        places = np.floor(RATE_HZ * (times_s - self._since_s) + 0.25).astype(int)
        is_moving = (places >= 0) & (places < len(self._movement_mv))
        values[is_moving] = self._movement_mv[places[is_moving]]
        return values

    def motion(self, stream: str, times_s: Floats) -> Floats:
        return np.tile([0.0, 0, 1, 0, 0, 0], (len(times_s), 1))


def calibrated(rows: pd.DataFrame, mains_hz: int, folder: Path, longest_s: list[float]) -> Iterator[Answer]:
    """Follows the prompts until a movement runs out. Notes the processor time of the box's slowest turn."""
    patient, config = Patient(rows), folder / "box.toml"
    config.write_text(
        f'[exam]\ntasks = ["intent"]\n[signal]\nmains_hz = {mains_hz}\n'
        f"[intent]\nmovements = {list(patient.left)}\n[emg]\nmuscles = {list(patient.muscles)}\n"
    )
    data_dir, is_moving = tempfile.mkdtemp(dir=folder), False
    with Rig(patient, config, data_dir) as rig:
        while True:
            before_s = time.process_time()
            rig.tick()
            screen = rig.box.screen
            if isinstance(screen, Named) and screen.attempt.calibrates:
                longest_s.append(time.process_time() - before_s)
            if rig.bench.pins.busy or rig.now_s < 1:
                continue
            if isinstance(screen, Waiting) and not is_moving:
                if not patient.left[screen.prompt]:
                    break
                patient.move(screen.prompt, rig.now_s)
                is_moving = True
            elif isinstance(screen, Named) and screen.attempt.over:
                rig.press("ok")
                is_moving = False
            elif rig.asks == "choose":
                rig.press(rig.towards(task=INTENT))
    (exam,) = read_exams(data_dir)
    if list(analyse(exam)) != list(exam.attempts):
        raise SystemExit("the replay differs from the box")
    return (
        (each.intended, each.to_json()) for each in exam.attempts if each.intended and not each.calibrates
    )


def show(title: str, answers: Sequence[Answer]) -> None:
    firsts = [
        (meant, next((d for d in (a or {}).get("decisions", ()) if d["movement"]), None))
        for meant, a in answers
    ]
    are_right = [first["movement"] == meant for meant, first in firsts if first]
    shares = (f"{count} ({count / len(answers):.0%})" for count in map(are_right.count, (True, False)))
    median_s = np.median([first["window_s"] for _, first in firsts if first])
    print("", title, len(answers), *shares, f"{median_s:.2f} s", "", sep=" | ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("trained", "calibrated"))
    parser.add_argument("--model", choices=("lda", "kelm"))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    options = ("--model", arguments.model) if arguments.model else ()
    sessions, days, longest_s = index_of("intent-sessions"), index_of("intent-days"), list[float]()
    print(" | Test | Attempts | Right | Wrong | Median after onset |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for half, people in PEOPLE.items():
            answers: list[Answer] = []
            for own in (sessions[sessions.person == person] for person in people):
                if arguments.part == "trained":
                    train(own[own.session == 1], 60, folder, *options)
                    answers += replayed(own[own.session == 2], folder)
                else:
                    answers += calibrated(own, 60, folder, longest_s)
            show(f"Sessions, {half}", answers)
        if arguments.part == "trained":
            train(days[days.session <= 5], 50, folder, *options)
            for half, later in DAYS.items():
                show(f"Days, {half}", list(replayed(days[days.session.isin(later)], folder)))
        else:
            print(f"The slowest turn of a calibration took {1000 * max(longest_s):.0f} ms of processor time.")


if __name__ == "__main__":
    main()
