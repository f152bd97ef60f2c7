"""Files are synced before they replace others, and a folder has one writer."""

import fcntl
import os

import pytest

from mmtbox.formats.durable import sole_writer, write_durably

pytestmark = pytest.mark.quick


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
