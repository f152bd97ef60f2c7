"""A board that is not what it was, or not what the box can read."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mmtbox.core.settings import DELTOID, EmgSettings, Settings
from mmtbox.core.streams import Block, Gap, emg_stream
from mmtbox.drivers import emg_board
from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.tasks.intent.recogniser import Recogniser

TEN_BITS = emg_board.Greeting(
    emg_board.VERSION, 3, bits=10, rate_mhz=2_000_000, step_nv=4_000_000, overruns=0
)
TWELVE_BITS = replace(TEN_BITS, bits=12, step_nv=1_000_000)
FRAMES = 8


def samples(number, count):
    """Packet `number` of an unbroken run, with `count` on every channel."""
    values = np.full((FRAMES, 3), count, "<u2").tobytes()
    return emg_board.packet(emg_board.SAMPLES, emg_board.SEQUENCE.pack(number * FRAMES) + values)


@pytest.fixture
def listen(monkeypatch):
    """Gives the driver one piece at each poll. Returns each block's level, each gap's cause, and it."""
    waiting = []
    port = SimpleNamespace(read=lambda size: waiting.pop() if waiting else b"", write=len)
    monkeypatch.setattr("serial.Serial", lambda *arguments, **options: port)

    def run(*pieces):
        driver, events = EmgBoard(EmgSettings(), lambda _: "port"), []
        for number, piece in enumerate(pieces, 1):
            waiting.append(piece)
            events += driver.poll(0.004 * number)
        heard = [e.cause if isinstance(e, Gap) else round(float(e.values.mean()), 4) for e in events]
        return heard, driver

    return run


@pytest.mark.parametrize("version", [emg_board.VERSION - 1, emg_board.VERSION + 1])
def test_a_board_with_another_protocol_is_named_and_not_used(listen, version):
    heard, driver = listen(replace(TEN_BITS, version=version).pack(), samples(0, 612))
    assert heard == []
    assert driver.problem == f"speaks protocol {version}, not {emg_board.VERSION}; update its firmware"


def test_a_repeated_greeting_breaks_nothing_though_it_counts_more_overruns(listen):
    heard, driver = listen(
        TEN_BITS.pack() + samples(0, 612), replace(TEN_BITS, overruns=5).pack() + samples(1, 612)
    )
    assert (heard, driver.overruns) == ([0.4, 0.4], 5)


def test_a_change_of_mode_is_a_reset_and_no_sample_is_read_on_the_wrong_scale(listen):
    heard, _ = listen(
        TEN_BITS.pack() + samples(0, 512 + 100),
        samples(1, 512 + 100) + TWELVE_BITS.pack() + samples(2, 2048 + 300),
    )
    assert heard == [0.4, "sensor_reset", 0.3]  # in mV: 100 steps of 4 μV, then 300 of 1 μV


@pytest.mark.parametrize(("step_mv", "withheld"), [(None, None), (0.001, "sEMG board: sensor reset")])
def test_an_attempt_during_which_the_board_changes_mode_is_withheld(step_mv, withheld):
    emg_mv = np.random.default_rng(0).normal(0, 0.005, (8000, 3))
    emg_mv[3000:5000, 0] *= 8
    blocks = [
        Block(emg_stream(DELTOID, 1000), 0, 0.001, emg_mv[:4000]),
        Block(emg_stream(DELTOID, 1000, step_mv), 4, 0.001, emg_mv[4000:]),
    ]
    recogniser = Recogniser(Settings(), None)
    attempts = [each for block in blocks for each in recogniser.push(block)] + recogniser.finish()
    assert [each.withheld for each in attempts] == [withheld]
