#!/usr/bin/env python3
"""Correct, fast and low repetitions of Yurtman and Barshan's recordings, as scores 2, 1 and 0.

The recordings mark no repetition. Each has its three kinds in turn, so the box's own finder cuts them, and
the time at which one starts gives its kind. One person is left out at a time.

Two people's upper-arm accelerometers are faulty: with the arm still they read from 0.8 to 1.5 g. The box's
checks leave those actions out. `--item 20` reads the second sensor alone, which is sound in all five.
"""

import argparse
import csv
import tempfile
from pathlib import Path

from mmtbox import grade, read_recording
from mmtlab.cli import main as mmtlab

SCORE_BY_SPAN_S = {(0, 100): 2, (100, 160): 1, (160, 240): 0}
EACH, LONGEST_S, MARGIN_S = 10, 10.0, 0.3  # anything longer is the person resting or shifting


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="abduction-quality, with a recording for each person")
    parser.add_argument("--item", default="15")
    parser.add_argument("--model", default="kernels")
    arguments = parser.parse_args()
    folder, options = arguments.folder.resolve(), ["--item", arguments.item, "--model", arguments.model]
    with tempfile.TemporaryDirectory() as scratch:
        with Path(scratch, "index.csv").open("w", newline="") as file:
            index = csv.writer(file)
            index.writerow(["recording", "person", "score", "start_s", "end_s"])
            for person in sorted(path for path in folder.iterdir() if path.is_dir()):
                recording = read_recording(person)
                lifts = [each for each in grade(recording) if each.end_s - each.start_s < LONGEST_S]
                last_s = recording.streams["imu"][-1].end_s
                for (first_s, stop_s), score in SCORE_BY_SPAN_S.items():
                    for lift in [each for each in lifts if first_s <= each.start_s < stop_s][:EACH]:
                        span_s = max(lift.start_s - MARGIN_S, 0), min(lift.end_s + MARGIN_S, last_s)
                        index.writerow([person, person.name, score, *span_s])
        return mmtlab(["fma", "train", "--index", file.name, *options, "--out", scratch])


if __name__ == "__main__":
    raise SystemExit(main())
