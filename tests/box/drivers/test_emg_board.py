"""The sEMG board's driver, with lost bytes, resets and changes of mode."""

import errno
import termios
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox.core.settings import EmgSettings, Settings
from mmtbox.core.streams import Gap
from mmtbox.drivers import emg_board
from mmtbox.drivers.emg_board import EmgBoard

pytestmark = pytest.mark.quick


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


def assert_every_sample_is_in_its_place(blocks, step=0):
    index = np.concatenate([[1 + block.lost] + [1] * (len(block) - 1) for block in blocks]).cumsum()
    counts = np.rint(np.concatenate([block.values for block in blocks]) * 1024 / 5) + 500
    first = counts[: step + 1, 0].sum() / (step + 1) - step / 2
    expected = (first + index - index[0])[:, None] + [0, 100, 200]
    assert np.abs((counts - expected + 500) % 1000 - 500).max() <= step


@pytest.mark.parametrize("rate_hz", [1000, 2000, 10_000])
def test_the_board_takes_the_mode_and_every_sample_arrives(board, rate_hz):
    board.driver = EmgBoard(EmgSettings(rate_hz=rate_hz), lambda _: board.chip.path)
    board.run(3)
    assert {block.stream.rate_hz for block in board.blocks} == {rate_hz}
    assert_every_sample_is_in_its_place(board.blocks, 3 if rate_hz > 5000 else 0)  # 8 bits, as the firmware
    assert board.driver.delivered > 2.8 * rate_hz
    assert (board.causes, board.driver.lost) == ([], 0)


def test_dropped_and_flipped_bytes_become_counted_gaps(board):
    rng = np.random.default_rng(0)

    def damage(data):
        data = bytearray(data)
        data[rng.integers(len(data))] ^= 0x10
        del data[rng.integers(len(data))]
        return bytes(data)

    board.run(1)
    board.chip.wire = damage
    board.run(2)
    board.chip.wire = bytes
    board.run(1)
    assert set(board.causes) == {"lost_samples"}
    assert board.driver.lost >= 50 * 8
    assert_every_sample_is_in_its_place(board.blocks)


@pytest.mark.parametrize("cause", ["unplugged", "sensor_reset"])
def test_the_board_comes_back(board, cause):
    board.run(2)
    if cause == "unplugged":
        board.chip.unplug()
        board.run(1)
        board.chip.plug_in()
    else:
        board.chip.restart()
    board.run(1)
    assert (board.causes, board.driver.problem) == ([cause], None)
    assert board.blocks[-1].end_s == pytest.approx(board.now_s, abs=0.02)


def test_a_board_with_other_channels_is_named_and_not_used(board):
    board.chip.channels, board.chip.obeys_mode = 2, False
    board.run(2)
    assert board.blocks == []
    assert "2 channels for 3 muscles" in board.driver.problem


def test_10_khz_fits_the_kernels_4_kb(tmp_path):
    with rig(tmp_path, lifts(), Settings(emg=EmgSettings(rate_hz=10_000))) as r:
        before = r.box.status()["sensors"]["emg"]
        r.wait(3)
        after = r.box.status()["sensors"]["emg"]
        assert (after["lost"], after["delivered"] > 30_000) == (before["lost"], True)
        r.bench.sleep(0.15)
        r.wait(1)
        assert r.box.status()["sensors"]["emg"]["lost"] > after["lost"]


@pytest.mark.parametrize(("rate_hz", "longest_s"), [(10_000, 0.03), (2000, 0.08)])
def test_the_port_is_emptied_before_a_quarter_of_that_has_gathered(tmp_path, rate_hz, longest_s):
    with rig(tmp_path, lifts(), Settings(emg=EmgSettings(rate_hz=rate_hz))) as r:
        assert longest_s / 2 < r.box._sensors[0].watch_s <= longest_s


def test_a_port_that_vanishes_while_it_opens_is_tried_again(tmp_path, monkeypatch):
    def vanish(*_):
        raise termios.error(errno.EIO, "Input/output error")

    with rig(tmp_path, lifts()) as r:
        with monkeypatch.context() as patch:
            patch.setattr(termios, "tcflush", vanish)
            r.bench.board.unplug()
            r.wait(0.5)
            r.bench.board.plug_in()
            r.wait(1)
            assert "Input/output error" in r.box.status()["sensors"]["emg"]["problem"]
        r.wait(2)
        assert r.box.status()["sensors"]["emg"]["problem"] is None
