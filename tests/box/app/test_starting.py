"""What the screen shows while the box starts, and when it cannot."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from helpers.recordings import lifts
from mmtbox.app.box import Box
from mmtbox.cli import main
from mmtbox.core.settings import ScreenSettings, Settings
from mmtbox.sim.bench import Bench
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import FaultReport

SAYS_STARTING = """
import sys
import mmtbox.app.starting as starting
from mmtbox.cli import main

def note(hardware, settings, screen):
    print(screen.headline, [name for name in ("scipy", "onnxruntime", "mmtbox.tasks") if name in sys.modules])
    sys.exit()

starting._show = note
main(["run"])
"""


def test_starting_is_shown_before_anything_slow_is_loaded():
    done = subprocess.run([sys.executable, "-c", SAYS_STARTING], capture_output=True, text=True)
    assert done.stdout == "Starting []\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs the service on a bench with an SH1106, and returns what its screen was given."""
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    with closing(Bench(Settings(screen=ScreenSettings(controller="sh1106")), lifts())) as bench:
        for module in ("cli.run", "drivers.hardware"):
            monkeypatch.setattr(f"mmtbox.{module}.RaspberryPi", lambda: bench)

        def run(config="", data_dir="data"):
            drawn = []
            monkeypatch.setattr(
                "mmtbox.app.starting.render", lambda screen: drawn.append(screen) or render(screen)
            )
            (tmp_path / "box.toml").write_text(f'[Screen]\ncontroller = "sh1106"\n{config}')
            main(["run", "--config", str(tmp_path / "box.toml"), "--data-dir", str(tmp_path / data_dir)])
            if drawn and isinstance(drawn[-1], FaultReport):
                assert np.array_equal(bench.oled.pixels(), render(drawn[-1]).image)
                assert not render(drawn[-1]).overflowed
            return drawn

        run.bench = bench
        yield run


@pytest.mark.parametrize(
    ("config", "data_dir", "title", "words"),
    [
        ("[emg]\nrate = 1", "data", "Stopped: settings", "box.toml: [emg] has no setting 'rate'"),
        ("address = nonsense", "data", "Stopped: settings", "box.toml: Invalid value (at line 3"),
        ('[storage]\nmodel = "gone.onnx"', "data", "Stopped: model", "gone.onnx"),
        ("", "box.toml/data", "Stopped: card", "data: cannot be written"),
    ],
)
def test_an_error_that_stops_the_start_stays_on_the_screen(start, config, data_dir, title, words):
    starting, trouble = start(config, data_dir)
    assert (starting.headline, trouble.title, trouble.detail[: len(words)]) == ("Starting", title, words)
    assert start(config, data_dir) == [trouble]
    start.bench.pins.press(22, 4, after_s=0.5)
    assert start() == []
    start.bench.pins.press(22, 4, after_s=0.5)
    assert start() == [starting]


def test_a_crash_is_shown_too(start, monkeypatch):
    monkeypatch.setattr(Box, "tick", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        start()
    shown = FaultReport(
        "Stopped: software", "ZeroDivisionError: division by zero", ("Tell your technician", "")
    )
    assert np.array_equal(start.bench.oled.pixels(), render(shown).image)
