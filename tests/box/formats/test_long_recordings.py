"""Reading long recordings in pieces, with the same results and no more memory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmtbox import Recording, read_recording
from mmtbox.core.streams import Block, emg_stream
from mmtbox.formats import lazy, text
from mmtbox.formats.recording import write_recording

ROWS = np.random.default_rng(0).normal(0, 0.1, (400, 2)).round(4)


@given(st.lists(st.integers(1, 60), max_size=12), st.integers(0, 400), st.integers(0, 400))
def test_a_spool_gives_back_any_slice_however_it_was_filled(sizes, first, stop):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "PIECE_ROWS", 16)
        spool, parts = lazy.Spool(2), np.split(ROWS, np.cumsum(sizes, dtype=int))
        for part in parts:
            spool.append(part)
        joined = lazy.end_to_end([lazy.lazy(part) for part in parts])
        for rows in (spool.rows(), joined):
            assert rows[first:stop].ravel().tolist() == ROWS[first:stop].ravel().tolist()


@given(st.integers(16, 3000), st.integers(3, 500), st.sampled_from(["utf-8-sig", "utf-16", "gbk"]))
def test_the_size_of_the_pieces_changes_nothing(tmp_path_factory, piece_bytes, piece_rows, encoding):
    lines = [f"{n / 1000};{a};{b}".replace(".", ",") for n, (a, b) in enumerate(ROWS)]
    lines[100], lines[200:230] = "0,1;;1", ["# 休息", ""]
    folder = tmp_path_factory.mktemp("pieces")
    (folder / "emg.csv").write_text("\n".join(["time;三角肌;b", *lines]), encoding, newline="\r\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "PIECE_BYTES", piece_bytes)
        patch.setattr(lazy, "PIECE_ROWS", piece_rows)
        recording = read_recording(folder)
    runs = recording.streams["emg"]
    assert [(round(run.start_s, 6), run.lost) for run in runs] == [(0, 0), (0.101, 1), (0.23, 30)]
    assert np.vstack([run.values for run in runs]) == pytest.approx(
        np.delete(ROWS, [100, *range(200, 230)], 0)
    )
    assert (recording.muscles[0], "line 102" in recording.notes[0], "line 204" in recording.notes[1]) == (
        "三角肌",
        True,
        True,
    )


@pytest.mark.parametrize("command", ["replay", "import"])
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, command):
    from mmtbox.cli import main as box
    from mmtlab.cli import main as lab

    for module, name, value in (
        (text, "PIECE_BYTES", 1 << 14),
        (lazy, "IN_MEMORY_BYTES", 1),
        (lazy, "STRETCH_ROWS", 256),
    ):
        monkeypatch.setattr(module, name, value)
    peaks = []
    for seconds in (1, 70, 210):  # the first loads the modules
        values = np.random.default_rng(0).normal(0, 0.01, (1000 * seconds, 1))
        write_recording(
            Recording({"emg": (Block(emg_stream(("anterior",), 1000), 0, 0.001, values),)}), tmp_path / "r"
        )
        tracemalloc.start()
        arguments = [command, str(tmp_path / "r")]
        assert (
            box(arguments)
            if command == "replay"
            else lab([*arguments, "--out", str(tmp_path / str(seconds))])
        ) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 140_000 * 2  # half of what the added samples alone would take
