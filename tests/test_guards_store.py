"""What keeps the card's files whole through a power cut, and a wrong file from being believed."""

import fcntl
import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mmtbox import Settings, load_model, read_exam
from mmtbox.core.errors import DamagedExamError, ModelError
from mmtbox.core.live_exam import Subject
from mmtbox.formats.durable import sole_writer, write_durably
from mmtbox.store.card import Card
from mmtbox.store.models import ModelStore

FIXTURES = Path(__file__).parent / "fixtures"
SYNCHRONOUS_FULL = 2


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


def test_a_file_is_synced_whole_before_it_replaces_the_old_and_its_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "list", []
    path.write_bytes(b"old")

    def note(descriptor):
        found = os.fstat(descriptor)
        synced.append((found.st_ino, found.st_size, path.read_bytes()))

    monkeypatch.setattr(os, "fsync", note)
    write_durably(path, b"newer")
    folder = tmp_path.stat()
    assert synced == [(path.stat().st_ino, 5, b"old"), (folder.st_ino, folder.st_size, b"newer")]


def test_a_folder_is_locked_for_as_long_as_it_has_a_writer(tmp_path):
    other = os.open(tmp_path, os.O_RDONLY)
    try:
        with sole_writer(tmp_path), pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    finally:
        os.close(other)


@pytest.mark.parametrize("key", ["id", "box"])
def test_an_exam_whose_identity_is_unfit_for_a_file_name_is_damaged(tmp_path, key):
    path = shutil.copy(FIXTURES / "exam-v1.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE exam SET value = ? WHERE key = ?", (json.dumps("../elsewhere"), key))
    with pytest.raises(DamagedExamError, match="no valid identity"):
        read_exam(path)


def test_the_number_of_an_exam_that_was_set_aside_is_not_given_again(tmp_path):
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged/000041-p1-left-0123abcd-simulated.sqlite").touch()
    with closing(Card(tmp_path, True, 1)) as card, start_exam(card) as writer:
        assert read_exam(writer.path).number == 42


def test_a_sound_model_in_the_place_of_the_installed_one_is_refused(tmp_path):
    model_store, model = ModelStore(tmp_path), load_model()
    model_store.install([model], Settings())
    assert model_store.load(model.sha256, Settings()).onnx_bytes == model.onnx_bytes
    (installed,) = tmp_path.glob("models/*.onnx")
    shutil.copy(FIXTURES / "model-v1.onnx", installed)
    with pytest.raises(ModelError, match="has changed since it was installed"):
        model_store.load(model.sha256, Settings())
