"""Random faults of wires, power and timing, for the endurance tools."""

import errno
import termios
from collections import Counter
from collections.abc import Callable
from unittest import mock

import numpy as np

from mmtbox.sim.bench import Bench

Action = Callable[[], object]


def _setting(part: object, name: str, broken: object, sound: object) -> tuple[Action, Action]:
    return lambda: setattr(part, name, broken), lambda: setattr(part, name, sound)


def _vanish(*_: object) -> None:
    raise termios.error(errno.EIO, "Input/output error")


class FaultInjector:
    """Breaks one thing at a time, and mends it a moment later."""

    def __init__(self, bench: Bench, rng: np.random.Generator, every_s: float) -> None:
        self._bench, self._rng, self._every_s = bench, rng, every_s
        self._due_s = every_s
        self._mend: Action | None = None
        self._dying_port = mock.patch("termios.tcflush", _vanish)
        self.faults: Counter[str] = Counter()

    def act(self) -> None:
        now_s = self._bench.now_s()
        if now_s < self._due_s:
            return
        if self._mend:
            self.mend()
            self._due_s = now_s + 2 + self._rng.exponential(self._every_s)
            return
        faults = self._faults()
        name = str(self._rng.choice(list(faults)))
        self.faults[name] += 1
        cause, self._mend = faults[name]
        cause()
        self._due_s = now_s + self._rng.uniform(0.1, 3)

    def mend(self) -> None:
        if self._mend:
            self._mend()
        self._mend = None

    def _faults(self) -> dict[str, tuple[Action, Action]]:
        bench, board, imu, rng = self._bench, self._bench.board, self._bench.imu, self._rng
        return {
            "imu wire": _setting(imu, "plugged_in", False, True),
            "imu brown-out": (imu.reset, int),
            "imu short read": _setting(imu, "next_read_short_by", int(rng.integers(1, 12)), 0),
            "imu half a frame": _setting(imu, "half_written", 6, 0),
            "imu dead axis": _setting(imu, "stuck_counts", {int(rng.integers(6)): 0}, {}),
            "stuck bus": _setting(bench.bus, "is_stuck", True, False),
            "screen wire": _setting(bench.oled, "plugged_in", False, True),
            "screen brown-out": (bench.oled.reset, int),
            "low voltage": _setting(bench, "voltage_is_low", True, False),
            "board cable": (board.unplug, board.plug_in),
            "board gone as it opens": (self._plug_in_a_dying_port, self._dying_port.stop),
            "board restart": (board.restart, int),
            "floating input": _setting(board, "floating", int(rng.integers(3)), None),
            "line noise": _setting(board, "wire", self._garble, bytes),
            "stall": (lambda: bench.sleep(rng.uniform(0.3, 1.5)), int),
        }

    def _plug_in_a_dying_port(self) -> None:
        self._bench.board.unplug()
        self._bench.board.plug_in()
        self._dying_port.start()

    def _garble(self, data: bytes) -> bytes:
        at = int(self._rng.integers(len(data) + 1))
        return data[:at] + self._rng.bytes(int(self._rng.integers(3))) + data[at + 1 :]
