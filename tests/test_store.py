import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from mmtbox import grade, read_exam, read_exams
from mmtbox.core.errors import CardError, ExamError
from mmtbox.core.live_exam import Subject
from mmtbox.formats.recording import write_recording
from mmtbox.store.card import Card
from rig import lifts, rig

FIXTURE = Path(__file__).parent / "fixtures/exam-v1.sqlite"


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
