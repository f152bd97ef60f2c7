"""Other people's text: its encoding is told from the content, said aloud, and can be overruled."""

import numpy as np
import pytest

from mmtbox import read_recording
from mmtbox.cli import main as mmtbox
from mmtbox.core.errors import DataError
from mmtbox.formats import text
from mmtlab.tables.sheets import read_sheet

MICROVOLTS = np.random.default_rng(0).normal(0, 50, 2000).round(1)


def emg_csv(folder, heading, encoding):
    rows = "".join(f"{n / 1000},{value}\n" for n, value in enumerate(MICROVOLTS))
    folder.mkdir(exist_ok=True)
    (folder / "emg.csv").write_text(f"time_s,{heading}\n{rows}", encoding)
    return folder


@pytest.mark.parametrize(
    ("muscle", "encoding"),
    [("deltoïde", "cp1252"), ("三角肌", "gb18030"), ("дельта", "utf-8"), ("дельта", "utf-16")],
)
def test_only_a_guess_between_code_pages_is_announced(tmp_path, caplog, muscle, encoding):
    recording = read_recording(emg_csv(tmp_path, f"{muscle} (µV)", encoding))
    assert recording.muscles == (muscle,)
    assert recording.streams["emg"][0].values[:, 0] == pytest.approx(MICROVOLTS / 1000)
    assert (f"emg.csv: is read as {encoding}" in caplog.text) == (not encoding.startswith("utf"))


def test_a_stray_byte_in_utf_8_is_not_passed_over_in_silence(tmp_path, caplog):
    (path := tmp_path / "t.csv").write_bytes(b"# \xff\n" + "person,a\nZoé,1\n".encode())
    read_sheet(path, ["person"])
    assert "t.csv: is read as cp1252" in caplog.text


def test_an_accent_beyond_the_sample_asks_for_the_encoding(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "SAMPLED_BYTES", 100)
    (path := tmp_path / "t.csv").write_text("person,a\n" + "P1,1\n" * 50 + "Zoé,2\n", "cp1252")
    with pytest.raises(DataError, match=r"t\.csv: is not all .*--encoding"):
        read_sheet(path, ["person"])
    assert read_sheet(path, ["person"], encoding="cp1252").columns["person"][-1] == "Zoé"
    path.write_text(path.read_text("cp1252"), "utf-8")
    assert read_sheet(path, ["person"]).columns["person"][-1] == "Zoé"


def test_import_and_replay_take_the_stated_encoding(lab, capsys, tmp_path):
    source = emg_csv(tmp_path / "in", "дельта (uV)", "cp1251")
    assert lab("import", source, "--encoding", "cp1251", "--out", tmp_path / "out")[0] == 0
    assert read_recording(tmp_path / "out").muscles == ("дельта",)
    assert mmtbox(["replay", str(source), "--encoding", "ascii"]) == 2
    assert "is not all ascii text" in capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    ["train --label a --person b --table", "intent train --index", "fma train --table",
     "fma train --index"],
)  # fmt: skip
def test_each_training_takes_the_stated_encoding(lab, tmp_path, command):
    (path := tmp_path / "t.csv").write_text("a,b\nZoé,1\n", "utf-8")
    said = lab(*command.split(), path, "--encoding", "ascii", "--out", tmp_path / "out")[2]
    assert "t.csv: is not all ascii text" in said


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_an_unknown_encoding_is_refused(lab, name):
    assert "is not an encoding" in lab("import", "t.csv", "--list", "--encoding", name)[2]
