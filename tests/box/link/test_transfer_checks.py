"""What each end of a transfer checks for itself, whatever the other end says."""

import hashlib
import io
import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from helpers.cards import exam_files, tree
from mmtbox import load_model, read_exam
from mmtbox.core.errors import TransferError
from mmtbox.link.transfer import answer_requests
from mmtbox.link.wire import VERSION, Wire
from mmtbox.store.recorder import ExamWriter
from mmtlab.archive.archive import Archive
from mmtlab.archive.pulling import ATTEMPTS, BoxCopy
from mmtlab.archive.remote import Connection

EXAM = "000001-p1-left-0123abcd.sqlite"
NOT_EXAMS = [f"../{EXAM}", f"models/{EXAM}", f"exams/../../{EXAM}", "exams/notes.sqlite"]


def lines(*messages):
    return b"".join(json.dumps(message).encode() + b"\n" for message in messages)


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def last_answer(card, request, then=b"", outgoing=None):
    outgoing = outgoing or io.BytesIO()
    answer_requests(Wire(io.BytesIO(lines(request | {"data_dir": str(card)}) + then), outgoing))
    return json.loads(outgoing.getvalue().splitlines()[-1])


def box_that_says(*answers):
    return Connection(Wire(io.BytesIO(lines(*answers)), io.BytesIO()), VERSION, None, None)


def alter_unseen(path):
    """Changes one sample, and leaves the size and the time as they were, as a failing card would."""
    before = path.stat()
    with closing(sqlite3.connect(path)) as db, db:
        seq, samples = db.execute("SELECT seq, samples FROM blocks").fetchone()
        db.execute(
            "UPDATE blocks SET samples = ? WHERE seq = ?", (bytes([samples[0] ^ 1]) + samples[1:], seq)
        )
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.mark.parametrize(
    ("altered", "reason"),
    [
        ("card/exams", "changed since it was pulled"),
        ("archive/boxes/*/exams", "the copy here is damaged or missing; pull with --verify"),
    ],
    ids=["on the box", "in the archive"],
)
def test_an_exam_that_differs_from_its_copy_by_one_sample_is_not_cleared(
    lab, card, tmp_path, altered, reason
):
    lab("pull", card, "--archive", tmp_path / "archive")
    first = exam_files(card)[0]
    alter_unseen(*tmp_path.glob(f"{altered}/{first.name}"))
    assert f"1 kept ({reason}), 5 cleared" in lab("clear", card, "--archive", tmp_path / "archive")[1]
    assert exam_files(card) == [first]


def test_an_open_exam_is_not_cleared_though_its_file_has_the_right_hash(card):
    path = exam_files(card)[0]
    with closing(ExamWriter(path)):
        request = {"do": "clear", "file": f"exams/{path.name}", "sha256": sha256(path.read_bytes())}
        assert last_answer(card, request) == {"kept": "still open"}
    assert path.exists()


@pytest.mark.parametrize("name", NOT_EXAMS)
@pytest.mark.parametrize("action", ["send", "clear"])
def test_the_box_sends_and_clears_nothing_but_its_exams(card, tmp_path, action, name):
    path = card / name
    path.parent.mkdir(exist_ok=True)
    shutil.copy(exam_files(card)[0], path)
    before = tree(tmp_path)
    answer = last_answer(card, {"do": action, "file": name, "sha256": sha256(path.read_bytes())})
    assert answer == {"error": f"{name}: is not an exam; use `mmtlab pull`", "trouble": "other"}
    assert tree(tmp_path) == before


@pytest.mark.parametrize("name", NOT_EXAMS)
def test_the_laptop_refuses_a_list_with_anything_but_exams(tmp_path, name):
    box = box_that_says({"box": "0123456789ab"}, {"files": {f"exams/{EXAM}": {}, name: {}}})
    with pytest.raises(TransferError, match="has exams of a newer format"):
        BoxCopy(Archive(tmp_path, may_be_empty=True), box)


@pytest.mark.parametrize("identity", ["../elsewhere", "0123456789ab/..", ""])
def test_the_laptop_refuses_an_identity_that_is_unfit_for_a_folders_name(identity):
    with pytest.raises(TransferError, match="gave no valid identity"):
        box_that_says({"box": identity})


def test_an_exam_that_changes_while_it_is_sent_is_not_called_steady(card):
    path = exam_files(card)[0]

    class GrowsTheExam(io.BytesIO):
        def write(self, sent):
            if not self.tell():
                with path.open("ab") as file:
                    file.write(bytes(4096))
            return super().write(sent)

    request = {"do": "send", "file": f"exams/{path.name}"}
    assert last_answer(card, request, outgoing=GrowsTheExam()) == {"steady": False}


def test_an_exam_that_has_lost_a_result_never_replaces_the_fuller_copy(lab, card, tmp_path):
    archive, path = tmp_path / "archive", exam_files(card)[0]
    lab("pull", card, "--archive", archive)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM repetitions WHERE number = 2")
    assert "damaged on the box" in lab("pull", card, "--archive", archive)[2]
    kept = {copy.parent.name: len(read_exam(copy).results) for copy in archive.glob(f"boxes/*/*/{path.name}")}
    assert kept == {"exams": 2, "damaged": 1}


def test_a_model_that_fails_its_checksum_is_not_installed_though_it_would_load(card):
    sent = load_model().onnx_bytes
    arrived = lines({"bytes": len(sent)}) + sent + lines({"sha256": sha256(sent + b"lost")})
    answer = last_answer(card, {"do": "install", "names": ["new.onnx"]}, then=arrived)
    assert answer == {"error": "new.onnx: arrived damaged; deploy it again", "trouble": "broken_off"}
    assert list(card.glob("models/*")) == []


def test_an_open_exam_that_changes_while_it_is_read_is_not_sent(card, monkeypatch):
    path, read_bytes = exam_files(card)[0], Path.read_bytes
    log = path.with_name(f"{path.name}-wal")
    log.touch()

    def while_the_box_writes(file):
        log.write_bytes(read_bytes(log) + b"more")
        return read_bytes(file)

    request = {"do": "send", "file": f"exams/{path.name}"}
    monkeypatch.setattr(Path, "read_bytes", while_the_box_writes)
    assert last_answer(card, request) == {"steady": False}


def test_the_laptop_keeps_no_exam_that_changed_at_every_try(card, tmp_path):
    path, sent = exam_files(card)[0], io.BytesIO()
    box, stamps = Wire(io.BytesIO(), sent), {"": [path.stat().st_size, 1]}
    box.send(box="0123456789ab")
    box.send(files={f"exams/{path.name}": stamps})
    for _ in range(ATTEMPTS):
        box.send(stamps=stamps)
        box.send_file(io.BytesIO(path.read_bytes()))
        box.send(steady=False)
    box.send(erased=0, still_open=0)
    (archive := tmp_path / "archive").mkdir()
    connection = Connection(Wire(io.BytesIO(sent.getvalue()), io.BytesIO()), VERSION, None, None)
    (error,) = BoxCopy(Archive(archive, may_be_empty=True), connection).pull().errors
    assert ("kept changing" in str(error), list((tmp_path / "archive").rglob("*.sqlite"))) == (True, [])
