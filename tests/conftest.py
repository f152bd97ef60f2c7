"""The fixtures that more than one test file uses."""

import os
import shutil
import time
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
if "PYTEST_XDIST_WORKER" in os.environ:  # Every core has a worker already, so more threads would only wait.
    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1")

pytest.register_assert_rewrite("helpers")
pytest_plugins = ["helpers.selection", "helpers.speedups"]

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def every_screen_that_any_test_draws_fits():
    from mmtbox.app import screen_updater

    def checked(screen, badge, render=screen_updater.render):
        canvas = render(screen, badge)
        assert not canvas.overflowed, screen
        return canvas

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screen_updater, "render", checked)
        yield


@pytest.fixture(scope="session", autouse=True)
def the_users_own_cache_is_left_alone(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def reference_data():
    from helpers.paths import REFERENCE_DATA
    from helpers.selection import NO_REFERENCE_DATA

    if not REFERENCE_DATA.is_dir():
        pytest.skip(NO_REFERENCE_DATA)
    return REFERENCE_DATA


@pytest.fixture(scope="session")
def graded_exams(tmp_path_factory):
    from helpers.cards import fill_box

    return fill_box(tmp_path_factory.mktemp("graded"))


@pytest.fixture
def card(graded_exams, tmp_path):
    """A box's data folder: see `helpers.cards.fill_box`."""
    return Path(shutil.copytree(graded_exams, tmp_path / "card"))


@pytest.fixture
def lab(capsys):
    """Runs `mmtlab`, and returns its exit status, output and messages."""
    from mmtlab.cli import main

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as error:
            status = error.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    from helpers.ssh_server import sshd_in

    with sshd_in(tmp_path_factory.mktemp("ssh")) as running:
        yield running


@pytest.fixture
def box(tmp_path):
    from helpers.boxes_and_laptops import Box

    return Box(tmp_path / "box")


@pytest.fixture
def laptop(tmp_path, lab):
    from helpers.boxes_and_laptops import Laptop

    return Laptop(tmp_path / "laptop", lab)


@pytest.fixture
def other_laptop(tmp_path, lab):
    from helpers.boxes_and_laptops import Laptop

    return Laptop(tmp_path / "other laptop", lab)


@pytest.fixture
def time_zone(monkeypatch):
    """Sets it for the rest of the test."""

    def change(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield change
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def archive(lab, card, tmp_path):
    lab("pull", card, "--archive", tmp_path / "my archive 档案")
    return tmp_path / "my archive 档案"


@pytest.fixture(scope="module")
def broken_off(tmp_path_factory):
    """One exam whose sEMG stops for a second, on a board whose clock is 0.5% slow."""
    from helpers.recordings import lifts, with_a_hole
    from helpers.scripted_box import rig

    folder = tmp_path_factory.mktemp("broken")
    with rig(folder, with_a_hole(lifts((90, 1), (90, 2), (60, 1)), 10, 11)) as r:
        r.bench.board.clock_error = -0.005
        r.therapist.examine()
    return folder


@pytest.fixture
def imu():
    from helpers.chips import Wired, motion_that_tells_time
    from mmtbox.drivers.mpu6050 import Mpu6050
    from mmtbox.sim.chips import SimulatedBus, SimulatedMpu6050

    wired = Wired()
    wired.chip = SimulatedMpu6050(motion_that_tells_time, lambda: wired.now_s)
    wired.driver = Mpu6050(SimulatedBus({0x68: wired.chip}), 0x68)
    return wired


@pytest.fixture
def board():
    from helpers.chips import Wired, sawtooth_mv
    from mmtbox.core.settings import EmgSettings
    from mmtbox.drivers.emg_board import EmgBoard
    from mmtbox.sim.board import SimulatedBoard

    def counting(times_s):
        values = sawtooth_mv(times_s)
        sawtooth_mv.count += len(times_s)
        return values

    sawtooth_mv.count = 0
    wired = Wired()
    wired.chip = SimulatedBoard(counting, gain=1000)
    wired.driver = EmgBoard(EmgSettings(), lambda _: wired.chip.path)
    yield wired
    wired.driver.close()
    wired.chip.unplug()


@pytest.fixture
def import_text(lab, tmp_path):
    """Imports a file, or a folder of them. Returns the recording, or None; and the messages."""
    from mmtbox import read_recording

    def import_text(content, *options):
        files = content if isinstance(content, dict) else {"": content}
        (folder := tmp_path / "in").mkdir(exist_ok=True)
        for name, each in files.items():
            (folder / (name if "." in name[-4:] else f"{name or 'log'}.csv")).write_bytes(
                each if isinstance(each, bytes) else each.encode()
            )
        source = folder if len(files) > 1 else next(folder.iterdir())
        status, _, err = lab("import", source, *options, "--out", tmp_path / "out", "--force")
        assert status == 0 or (status, err.count("\n")) == (2, 1)
        return (None if status else read_recording(tmp_path / "out")), err

    return import_text


@pytest.fixture
def browser(laptop, monkeypatch):
    from helpers.browser import Browser, work_in_the_process

    work_in_the_process(monkeypatch)
    return Browser(laptop.folder)
