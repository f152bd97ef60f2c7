import os
import shutil
import time
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
if "PYTEST_XDIST_WORKER" in os.environ:  # Every core has a worker already, so more threads would only wait.
    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1")

pytest_plugins = ["quicker"]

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
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MMT_REFERENCE_DATA", default))
    if not folder.is_dir():
        pytest.skip("no reference recordings; set MMT_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session")
def graded_exams(tmp_path_factory):
    from clinic import fill_box

    return fill_box(tmp_path_factory.mktemp("graded"))


@pytest.fixture
def card(graded_exams, tmp_path):
    """A box's data folder: see `clinic.fill_box`."""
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
    from sshd import sshd_in

    with sshd_in(tmp_path_factory.mktemp("ssh")) as running:
        yield running


@pytest.fixture
def box(tmp_path):
    from wards import Box

    return Box(tmp_path / "box")


@pytest.fixture
def laptop(tmp_path, lab):
    from wards import Laptop

    return Laptop(tmp_path / "laptop", lab)


@pytest.fixture
def other_laptop(tmp_path, lab):
    from wards import Laptop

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
