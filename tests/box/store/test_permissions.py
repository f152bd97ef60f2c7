"""One card shared by the service and a login user. Changing user needs root."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from mmtbox.cli import main
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import Settings
from mmtbox.link.transfer import _Session, sha256_of
from mmtbox.store.card import Card
from mmtbox.store.exam_folder import read_exams
from mmtbox.tasks.fma.results import Item

GROUP = 60_000
SERVICE, ANN, CAUTIOUS, STRANGER = (60_001, 0o007), (60_002, 0o022), (60_003, 0o077), (60_004, 0o022)


@contextmanager
def acting_as(user):
    (number, umask), groups = user, os.getgroups()
    old_umask = os.umask(umask)
    os.setgroups([] if user is STRANGER else [GROUP])
    os.setresgid(number, number, 0)
    os.setresuid(number, number, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(0, 0, 0)
        os.setgroups(groups)
        os.umask(old_umask)


@pytest.fixture
def data_dir():
    """As the installer makes it."""
    if os.geteuid():
        pytest.skip("changing user needs root")
    main(["exams", "--data-dir", "/nonexistent"])  # Python's own files may be root's alone
    folder = Path(tempfile.mkdtemp())
    os.chown(folder, SERVICE[0], GROUP)
    folder.chmod(0o2770)
    yield folder
    shutil.rmtree(folder)


def assess(data_dir, number, end):
    """Answers one item, of the paused assessment if there is one."""
    with closing(Card(data_dir, True, 1)) as card:
        assert card.obstacle() is None
        paused = card.paused(Subject(1, "left", task="fma"))
        exam = paused.reopen() if paused else card.new_exam(Subject(1, "left", task="fma"), Settings(), None)
        exam.add(Item(number=number, start_s=0, end_s=0, score=2, answered=True))
        exam.finish(end)


def leave_expecting_a_log(data_dir):
    """As the first release left an exam that it abandoned."""
    (path,) = data_dir.glob("exams/*")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")
    return path


@pytest.mark.parametrize(("first", "second"), [(ANN, SERVICE), (CAUTIOUS, SERVICE), (SERVICE, CAUTIOUS)])
def test_either_may_begin_and_the_other_resumes_and_clears(data_dir, first, second):
    with acting_as(first):
        assess(data_dir, 1, end=False)
    with acting_as(second):
        assess(data_dir, 2, end=True)
        (exam,) = read_exams(data_dir)
        assert len(exam.items) == 2
        assert _Session(None, None, data_dir)._clear(exam.path, sha256_of(exam.path)) is None
        assess(data_dir, 1, end=True)
    with acting_as(first):
        (later,) = read_exams(data_dir)
        assert _Session(None, None, data_dir)._clear(later.path, sha256_of(later.path)) is None
    assert (later.number, later.box) == (2, exam.box)


def test_listing_an_abandoned_exam_leaves_nothing_behind(tmp_path):
    assess(tmp_path, 1, end=False)
    path = leave_expecting_a_log(tmp_path)
    assert [len(exam.items) for exam in read_exams(tmp_path)] == [1]
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_of_another_users_is_not_called_a_broken_card(data_dir):
    with acting_as(ANN):
        (data_dir / "exams").mkdir()
    with acting_as(SERVICE), closing(Card(data_dir, True, 1)) as card:
        assert card.obstacle() == "not allowed"


@pytest.mark.parametrize("command", ["exams", "exams --json", "model list", "selftest", "status"])
def test_a_user_outside_the_group_is_told_to_join_it(data_dir, capsys, monkeypatch, command):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(data_dir))
    monkeypatch.setattr("mmtbox.formats.config.SYSTEM_DATA_DIR", data_dir)
    capsys.readouterr()
    with acting_as(STRANGER):
        status = main(command.split())
    said = capsys.readouterr().err
    if command == "model list":  # it can still name the starter
        assert "join the mmtbox group" in said
    else:
        assert (status, said.count("\n"), "join the mmtbox group" in said) == (2, 1, True)


def test_any_other_refusal_is_one_line_too(data_dir, capsys):
    capsys.readouterr()
    with acting_as(STRANGER):
        assert main(["replay", str(data_dir / "recording")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
