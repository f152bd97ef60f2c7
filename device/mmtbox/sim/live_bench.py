"""The bench on the wall clock, so that the box runs its threads as it does on a Pi."""

import threading
import time

from mmtbox.core.settings import Settings
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench

BOARD_STEP_S = 0.004


class LiveBench(Bench):
    """The boards send whether anyone reads or not, and the bus serves one transfer at a time, in turn."""

    real_time = True

    def __init__(self, settings: Settings, recording: Recording, speed: float = 1.0) -> None:
        self._origin_s = time.monotonic()
        super().__init__(settings, recording, speed)
        self._bus_free_s, self._booking = 0.0, threading.Lock()
        self._closing = threading.Event()
        self._boards = threading.Thread(target=self._keep_sending, name="simulated boards", daemon=True)
        self._boards.start()

    def now_s(self) -> float:
        return (time.monotonic() - self._origin_s) * self.speed

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s / self.speed)

    def close(self) -> None:
        self._closing.set()
        self._boards.join()
        super().close()

    def _occupy_bus(self, duration_s: float) -> None:
        with self._booking:
            self._bus_free_s = end_s = max(self._bus_free_s, self.now_s()) + duration_s
        self.sleep(max(0.0, end_s - self.now_s()))

    def _keep_sending(self) -> None:
        while not self._closing.wait(BOARD_STEP_S):
            self._run_boards()
