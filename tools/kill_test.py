#!/usr/bin/env python3
"""Kills a box at random moments, and checks that every repetition it showed is on the card, and right.

The box runs its own threads, on simulated hardware with random faults.
"""

import argparse
import json
import logging
import multiprocessing
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from fault_injector import FaultInjector

from mmtbox import Recording, Repetition, Settings, read_exams
from mmtbox.app.box import Box
from mmtbox.core.result import Result
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.patient import random_person
from mmtbox.sim.scenarios import therapist_for

# Half the kills come at any time. The rest follow a result closely, when a late write would be caught.
ANY_TIME_S, JUST_AFTER_S = 5.0, 0.005
SPEED, FAULT_EVERY_S = 4.0, 4.0


def examine_for_ever(recording: Recording, data_dir: Path, shown: Connection, seed: int) -> None:
    def report(repetition: Result) -> None:
        shown.send((holder.exam_count if (holder := box.card.holder(1)) else 0, repetition))

    logging.disable(logging.WARNING)
    bench = LiveBench(Settings(), recording, SPEED)
    injector = FaultInjector(bench, np.random.default_rng(seed), FAULT_EVERY_S)
    with Box(bench, Settings(), data_dir, report) as box:
        while True:
            therapist = therapist_for(bench, box)
            while not therapist.act():
                box.tick()
                injector.act()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    recording = Bedside(random_person(rng, 3), rng).free_lifts()
    forking = multiprocessing.get_context("fork")  # spares each start the imports
    shown: list[tuple[int, Repetition]] = []
    exits: Counter[int | None] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for kill in range(arguments.kills):
            receiver, sender = forking.Pipe(duplex=False)
            box = forking.Process(target=examine_for_ever, args=(recording, Path(folder), sender, kill))
            box.start()
            sender.close()
            if kill % 2:
                receiver.poll(60)
            time.sleep(rng.uniform(0, JUST_AFTER_S if kill % 2 else ANY_TIME_S))
            box.kill()
            box.join()
            exits[box.exitcode] += 1
            with receiver, suppress(EOFError):
                while True:
                    shown.append(receiver.recv())
        stored = {exam.number: exam.repetitions for exam in read_exams(folder)}
        unreadable = len(list(Path(folder).glob("*/*.sqlite"))) - len(stored)
    result = {
        "kills": exits.pop(-signal.SIGKILL, 0),
        "failed_starts": exits.total(),
        "shown": len(shown),
        "lost": sum(repetition not in stored.get(number, ()) for number, repetition in shown),
        "graded": sum(repetition.label is not None for _, repetition in shown),
        "wrong_grades": sum(repetition.label not in (None, "3") for _, repetition in shown),
        "exams": len(stored),
        "unreadable": unreadable,
    }
    print(json.dumps(result))
    return int(
        bool(result["failed_starts"] or result["lost"] or result["wrong_grades"] or unreadable or not shown)
    )


if __name__ == "__main__":
    sys.exit(main())
