"""Boards that print text, and how either kind of board starts up."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from helpers.chips import Wired
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox.core.settings import EmgSettings, Settings
from mmtbox.drivers.sensor_table import emg_driver
from mmtbox.drivers.serial_board import is_envelope
from mmtbox.drivers.text_board import LineReader, parse_line
from mmtbox.formats.recording import read_recording
from mmtbox.sim.board import SimulatedBoard, SimulatedTextBoard, print_counts
from mmtbox.store.replay import grade
from mmtbox.ui.screens import Notice

pytestmark = pytest.mark.quick


TEXT = EmgSettings(protocol="text", rate_hz=1000)
STEP_MV = 5000 / 1024


def tones_mv(times_s):
    return 0.2 * np.sin(2 * np.pi * np.outer(times_s, [70, 90, 110]))


def squares(counts):
    return print_counts((counts - 512) ** 2)


def wire_up(chip, settings):
    wired = Wired()
    wired.chip, wired.driver = chip, emg_driver(settings, lambda _: chip.path)
    with closing(wired.driver):
        yield wired
    chip.unplug()


@pytest.fixture
def text():
    yield from wire_up(SimulatedTextBoard(tones_mv, TEXT), TEXT)


@pytest.fixture
def binary():
    yield from wire_up(SimulatedBoard(tones_mv, gain=1000), EmgSettings())


@pytest.mark.parametrize(
    ("line", "row"),
    [
        (b"512, 3,\t-7.25 ", (512, 3, -7.25)),
        (b"Squared Data: 12", (12,)),
        (b"A0=1 A1=2", (1, 2)),
        (b"MyoWare Example_01_analogRead_SINGLE", ()),
        (b"Version 2", ()),
        (b"51\xff,3", ()),
        (b"5x2,3", ()),
        (b"nan,inf", ()),
        (b"1 " * 200, ()),
    ],
)
def test_a_line_gives_all_its_numbers_or_none(line, row):
    assert parse_line(line) == row


@given(
    rows=st.lists(st.lists(st.integers(-4000, 4000).map(lambda n: n / 4), min_size=1, max_size=6).map(tuple)),
    separator=st.sampled_from([",", ", ", " ", "\t", ";"]),
    label=st.sampled_from(["", "ch1:", "Raw Data: ", "A0="]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    junk=st.binary(max_size=600),
    size=st.integers(1, 50),
)
def test_rows_survive_any_layout_and_cutting_after_any_junk(rows, separator, label, ending, junk, size):
    lines = (separator.join(f"{label}{value:g}" for value in row) + ending for row in rows)
    data, reader = junk + b"\n" + "".join(lines).encode(), LineReader()
    read = [row for at in range(0, len(data), size) for row in reader.feed(data[at : at + size])]
    assert read == LineReader().feed(junk + b"\n") + rows


@pytest.mark.parametrize("fractions", [False, True])
def test_text_becomes_millivolts(text, fractions):
    if fractions:
        text.chip.sketch = lambda counts: [" ".join(f"{n - 511.75:.2f}" for n in row) for row in counts]
    text.run(4)
    values = np.concatenate([block.values for block in text.blocks])
    times_s = 0.04 + (text.chip._sent - len(values) + np.arange(len(values))) / 1000
    np.testing.assert_allclose(values, tones_mv(times_s), atol=0.009)
    assert len(values) == pytest.approx(2900, abs=100)
    assert (text.causes, text.driver.lost, text.blocks[0].stream.steps is None) == ([], 0, fractions)


def test_garbled_and_partial_lines_are_counted_as_lost(text):
    text.run(2)
    text.chip.sketch = lambda counts: ["5\x7f2,1,1", "512,5", *print_counts(counts[2:])]
    text.run(0.4)
    text.chip.sketch = print_counts
    text.run(1)
    assert (text.causes, text.driver.lost) == (["lost_samples"] * 10, 20)
    assert text.blocks[-1].end_s == pytest.approx(text.now_s, abs=0.005)


def test_a_text_board_comes_back(text):
    text.run(2)
    text.chip.unplug()
    text.run(1)
    text.chip.plug_in()
    text.run(2)
    assert (text.causes, text.driver.problem) == (["unplugged"], None)
    assert text.driver.delivered + text.driver.lost == pytest.approx(
        1000 * (5 - text.blocks[0].start_s), abs=5
    )


@pytest.mark.parametrize(
    ("name", "value", "cause", "words"),
    [
        ("rate_hz", 25, "too_slow", "samples a second, and sEMG needs 1000"),
        ("rate_hz", 890, "too_slow", "sends 89"),
        ("rate_hz", 1500, "wrong_rate", "not 1000; check [emg] rate_hz"),
        ("channels", 1, "wrong_channels", "1 channels for 3 muscles"),
        ("sketch", squares, "envelope", "not raw sEMG"),
    ],
)
def test_an_unfit_board_is_named_and_not_used(text, name, value, cause, words):
    setattr(text.chip, name, value)
    if name == "sketch":
        rng = np.random.default_rng(0)
        text.chip._emg_mv = lambda times_s: rng.normal(0, 0.1, (len(times_s), 3))
    text.run(7)
    assert (text.causes, text.blocks) == ([cause], [])
    assert words in text.driver.problem


def test_a_rate_that_falls_is_measured_and_named(text):
    text.run(3.1)
    text.chip.sketch = lambda counts: print_counts(counts[::2])
    text.run(2.2)
    assert text.causes == ["too_slow"]
    assert "sends 500 samples a second" in text.driver.problem


@pytest.mark.parametrize("channels", [[0], [1], [2], [0, 1, 2]], ids=str)
def test_real_semg_is_raw_and_what_is_made_from_it_is_not(reference_data, channels):
    (block,) = read_recording(reference_data / "deltoid-flexion").streams["emg"]
    rate_hz = round(block.stream.rate_hz)
    counts = np.rint(block.values[:, channels] * 1000 / STEP_MV).clip(-512, 511)
    # Sensors and sketches take out the electrodes' offset before they amplify or rectify.
    centred = signal.sosfiltfilt(signal.butter(2, 10, "highpass", fs=rate_hz, output="sos"), counts, axis=0)
    smoothed = signal.sosfilt(signal.butter(1, 3, fs=rate_hz, output="sos"), np.abs(centred), axis=0)

    def verdicts(counts):
        starts = range(0, len(counts) - rate_hz, rate_hz // 4)
        return [is_envelope(np.rint(counts[at : at + rate_hz]) * STEP_MV, rate_hz) for at in starts]

    for raw in (counts, counts + 512, (counts + 307).clip(0), (8 * centred + 512).clip(0, 1023)):
        assert True not in verdicts(raw)
    for made in (smoothed, 4 * smoothed, np.abs(centred), centred**2):
        told = [verdict for verdict in verdicts(made) if verdict is not None]
        assert set(told) == {True}
        assert len(told) > len(verdicts(made)) / 2


def test_an_exam_on_a_text_board_replays_to_the_same_scores(tmp_path):
    with rig(tmp_path, lifts((90, 1.0), (90, 2.0)), Settings(emg=EmgSettings(protocol="text"))) as box:
        box.wait(1)
        box.until(box.therapist.act, 60)
    (exam,) = box.exams()
    scores = [repetition.score for repetition in box.shown]
    assert len(scores) == 2
    assert None not in scores
    assert [repetition.score for repetition in grade(exam)] == scores


def test_the_screen_names_an_envelope(tmp_path):
    with rig(tmp_path, lifts((90, 1.0)), Settings(emg=TEXT)) as box:
        box.bench.board.sketch = squares
        box.wait(3)
        box.press("ok ok ok")
        box.wait(4)
        assert isinstance(box.box.screen, Notice)
        assert (box.box.screen.headline, box.shown) == ("not raw sEMG", [])


def test_silence_then_junk_then_a_restarted_counter_is_a_clean_start(binary):
    rng = np.random.default_rng(0)
    for wire in (lambda _: b"", lambda _: rng.bytes(200) + b"\xa5\x5a"):
        binary.chip.wire = wire
        binary.run(1)
    assert binary.blocks == []
    binary.chip.wire = bytes
    binary.chip.restart()
    binary.run(1)
    assert (binary.causes, binary.driver.lost, binary.driver.problem) == ([], 0, None)
    assert binary.driver.delivered == pytest.approx(1920, abs=20)


def test_a_port_that_appears_later_is_found(binary):
    binary.chip.unplug()
    binary.run(6)
    assert "no USB serial port" in binary.driver.problem
    binary.chip.plug_in()
    binary.run(1)
    assert (binary.causes, binary.driver.problem) == (["unplugged"], None)
    assert binary.blocks[-1].end_s == pytest.approx(binary.now_s, abs=0.02)
