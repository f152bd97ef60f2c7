"""From the events of an exam to a recording."""

from collections.abc import Iterable

import numpy as np

from mmtbox.core.streams import STEPS, Block, Event, Gap, Mark
from mmtbox.formats.lazy import Spool
from mmtbox.formats.recording import Samples
from mmtbox.formats.runs import STEADY_WITHIN_S, LazyRun


class _Joiner:
    """One sensor's blocks. A board that came back in another mode is left out from there on."""

    def __init__(self, first: Block) -> None:
        self._stream, self._spool = first.stream, Spool(len(first.stream.channels), np.float32)
        self._starts: list[tuple[int, float, int]] = []  # of each run: its row, its time, and what was lost
        self._ends_s: list[float] = []
        self.is_broken = True

    def add(self, block: Block) -> None:
        if block.stream != self._stream:
            return
        if self.is_broken or block.lost or abs(block.start_s - self._ends_s[-1]) > STEADY_WITHIN_S:
            self._starts.append((self._spool.length, block.start_s, block.lost))
            self._ends_s.append(block.end_s)
        self._ends_s[-1], self.is_broken = block.end_s, False
        self._spool.append(block.values)

    def runs(self) -> list[LazyRun]:
        values = self._spool.rows()
        stops = [first for first, _, _ in self._starts[1:]] + [len(values)]
        return [
            LazyRun(self._stream, start_s, (end_s - start_s) / (stop - first), values.part(first, stop), lost)
            for (first, start_s, lost), stop, end_s in zip(self._starts, stops, self._ends_s, strict=True)
        ]


def samples_of(events: Iterable[Event]) -> Samples:
    joiners: dict[str, _Joiner] = {}
    steps: list[Mark] = []
    for event in events:
        if isinstance(event, Gap) and event.stream in joiners:
            joiners[event.stream].is_broken = True
        elif isinstance(event, Mark) and event.action in STEPS and not event.repetition:
            steps.append(event)
        elif isinstance(event, Block) and len(event):
            if event.stream.name not in joiners:
                joiners[event.stream.name] = _Joiner(event)
            joiners[event.stream.name].add(event)
    return Samples({name: joiner.runs() for name, joiner in joiners.items()}, steps=tuple(steps))
