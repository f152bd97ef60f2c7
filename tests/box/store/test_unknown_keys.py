"""Stored exams with keys and values that this release does not know."""

import copy
import json
import pickle
import sqlite3
from contextlib import closing

import pytest

from helpers.cards import exam_files
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Repetition, grade, read_exam, read_exams
from mmtbox.core.result import Flag


def rewrite(path, table, key_column, key, column, change):
    with closing(sqlite3.connect(path)) as db, db:
        (text,) = db.execute(f"SELECT {column} FROM {table} WHERE {key_column} = ?", (key,)).fetchone()
        change(stored := json.loads(text))
        db.execute(f"UPDATE {table} SET {column} = ? WHERE {key_column} = ?", (json.dumps(stored), key))


def add_settings(settings):
    settings["exam"] |= {"volume": 3, "tasks": ["strength", "gait"]}
    settings["lamp"] = {"colour": "red"}


@pytest.fixture
def later(card):
    path = exam_files(card)[-1]
    rewrite(path, "exam", "key", "settings", "value", add_settings)
    rewrite(path, "streams", "id", 0, "description", lambda stream: stream.update(maker="Acme"))
    rewrite(path, "repetitions", "number", 1, "result", lambda lift: lift.update(power_w=7))
    fault = {"code": "too_warm", "source": "lamp", "size": 2}
    rewrite(path, "repetitions", "number", 2, "result", lambda lift: lift.update(fault=fault))
    return path


def test_unknown_keys_are_kept_and_passed_over(later, graded_exams):
    exam, before = read_exam(later), read_exam(exam_files(graded_exams)[-1])
    assert exam.settings == before.settings
    assert exam.unknown_settings == {
        "exam.volume": 3,
        "exam.tasks": ["strength", "gait"],
        "lamp.colour": "red",
    }
    first, second, *_ = exam.to_json()["repetitions"]
    assert (first["power_w"], second["withheld"]) == (7, "lamp: too warm")
    assert grade(exam) == grade(before)


def test_unknown_steps_bases_causes_and_flags_are_kept():
    names = {"step": "stretched", "basis": "ultrasound", "flags": ["demo", "warm"], "force_fault": "wet"}
    stored = names | {"fault": {"code": "too_warm", "source": None}}
    lift = Repetition.from_json({"number": 1, "start_s": 0, "end_s": 1, "range_deg": 90} | stored)
    assert lift.flags[0] is Flag.DEMO
    for each in (lift, copy.deepcopy(lift), pickle.loads(pickle.dumps(lift))):
        written = json.loads(json.dumps(each.to_json()))
        assert {key: written[key] for key in stored} == stored
        assert (each.withheld, each.fault.remedy) == ("too warm", "Upgrade mmtbox to learn more")


def test_neither_pull_nor_the_box_calls_it_damaged(later, card, lab, tmp_path):
    assert lab("pull", card, "--archive", tmp_path / "archive")[1].endswith(": 6 copied\n")
    assert next((tmp_path / "archive").rglob(later.name)).read_bytes() == later.read_bytes()
    with rig(card, lifts((90, 1))) as r:
        r.therapist.examine()
    assert [exam.number for exam in read_exams(card)] == [1, 2, 3, 4, 5, 6, 7]
