"""Exam files on the card, through kills, damage and jumps of the clock."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from functools import partial
from types import SimpleNamespace

import pytest

from helpers.paths import FIXTURES
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings, grade, read_exam, read_exams
from mmtbox.core.errors import CardError, DamagedExamError, ExamError
from mmtbox.core.live_exam import Subject
from mmtbox.formats.recording import write_recording
from mmtbox.store.card import Card

pytestmark = pytest.mark.quick


FIXTURE = FIXTURES / "exam-v1.sqlite"
SYNCHRONOUS_FULL = 2


def take_exam(data_dir, range_deg=90):
    with rig(data_dir, lifts((range_deg, 1))) as r:
        r.therapist.examine()
        return r.box.screen


def test_an_exam_of_format_1_opens_whole():
    exam = read_exam(FIXTURE)
    assert (exam.patient, exam.side, exam.position, exam.simulated) == (7, "right", "seated", True)
    (stored,) = exam.repetitions
    assert (stored.grade, stored.therapist_grade) == (3, "3+")
    assert stored.range_deg == pytest.approx(90, abs=1)
    assert exam.load_models()[0].sha256 == exam.model["sha256"]
    assert [each.score for each in grade(exam)] == pytest.approx([stored.score], abs=0.05)


def test_a_kill_loses_no_repetition_that_was_shown(tmp_path):
    write_recording(lifts(*[(90, 1)] * 8), tmp_path / "recording")
    command = ["run", "--simulate", tmp_path / "recording", "--speed", "10", "--json", "--data-dir", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "mmtbox", *command], stdout=subprocess.PIPE) as box:
        shown = [json.loads(box.stdout.readline()) for _ in range(2)]
        box.send_signal(signal.SIGKILL)
    (exam,) = read_exams(tmp_path)
    assert not exam.finished
    assert [each.score for each in exam.repetitions[:2]] == [each["score"] for each in shown]
    assert grade(exam) == list(exam.repetitions)
    assert take_exam(tmp_path).previous is None  # An unfinished exam is not the last grade.
    assert [path.suffix for path in (tmp_path / "exams").iterdir()] == [".sqlite"] * 2


@pytest.mark.parametrize("kept_bytes", [0, 50, 5000])
def test_a_damaged_file_costs_one_exam(tmp_path, caplog, kept_bytes):
    take_exam(tmp_path)
    (path,) = (tmp_path / "exams").iterdir()
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert take_exam(tmp_path).previous is None
    assert [exam.number for exam in read_exams(tmp_path)] == [2]
    assert f"{path}: is" in caplog.text
    assert (tmp_path / "damaged" / path.name).stat().st_size == kept_bytes


def test_a_wall_clock_that_jumps_changes_neither_order_nor_identity(tmp_path, monkeypatch):
    previous = []
    for year, range_deg in ((2030, 30), (1970, 60), (1970, 90), (2026, 30)):
        clock = SimpleNamespace(now=partial(datetime, year, 1, 1, 0, 0, 0, 0))
        monkeypatch.setattr("mmtbox.app.calendar.datetime", clock)
        previous.append(take_exam(tmp_path, range_deg).previous)
    assert [each and each.label for each in previous] == [None, "2+", "3-", "3"]
    exams = list(read_exams(tmp_path))
    assert [(exam.number, exam.started[:4]) for exam in exams] == [
        (1, "2030"),
        (2, "1970"),
        (3, "1970"),
        (4, "2026"),
    ]
    assert (len({exam.id for exam in exams}), len({exam.box for exam in exams})) == (4, 1)


def test_a_newer_format_is_refused_by_name(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path / "what? 100% 新.sqlite")
    assert read_exam(path).patient == 7
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 5")
    with pytest.raises(ExamError, match="upgrade mmtbox"):
        read_exam(path)


def test_a_real_box_does_not_see_simulated_exams(tmp_path):
    take_exam(tmp_path)
    with closing(Card(tmp_path, simulated=False, min_free_mb=1)) as card:
        assert (card.holder(1), next(card.earlier_exams(Subject(1, "left")), None)) == (None, None)


def test_two_boxes_cannot_share_a_data_folder(tmp_path):
    with closing(Card(tmp_path, True, 1)), pytest.raises(CardError, match="another mmtbox"):
        Card(tmp_path, True, 1)


def start_exam(card):
    assert card.obstacle() is None
    return closing(card.new_exam(Subject(1, "left"), Settings(), None))


def test_an_open_exam_syncs_every_commit(tmp_path, monkeypatch):
    # A kill cannot show this, since the kernel still writes what it holds. So SQLite is asked.
    opened = []

    def connect(*arguments, real=sqlite3.connect, **options):
        opened.append(real(*arguments, **options))
        return opened[-1]

    monkeypatch.setattr(sqlite3, "connect", connect)
    with closing(Card(tmp_path, True, 1)) as card, start_exam(card):
        assert opened[-1].execute("PRAGMA journal_mode").fetchone()[0] == "wal"
        assert opened[-1].execute("PRAGMA synchronous").fetchone()[0] >= SYNCHRONOUS_FULL


@pytest.mark.parametrize("key", ["id", "box"])
def test_an_exam_whose_identity_is_unfit_for_a_file_name_is_damaged(tmp_path, key):
    path = shutil.copy(FIXTURES / "exam-v1.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE exam SET value = ? WHERE key = ?", (json.dumps("../elsewhere"), key))
    with pytest.raises(DamagedExamError, match=rf"matching regex .* at `\$\.{key}`"):
        read_exam(path)


def test_the_number_of_an_exam_that_was_set_aside_is_not_given_again(tmp_path):
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged/000041-p1-left-0123abcd-simulated.sqlite").touch()
    with closing(Card(tmp_path, True, 1)) as card, start_exam(card) as writer:
        assert read_exam(writer.path).number == 42
