"""Writing files so that a power cut leaves the old one or the new, never a part of either."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

PARTIAL, LOCK_FILE = ".partial", ".lock"


def sync_folder(folder: Path) -> None:
    """Windows cannot open a folder, and some network drives cannot sync one; there a rename must do."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def make_shared_folder(folder: Path) -> None:
    """If it is missing: one that its group may write, whatever the maker's umask."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        share(folder, 0o070)


def share(path: Path, group_bits: int = 0o060) -> None:
    # Only where it is needed: the service may not even keep a folder's setgid bit through a chmod.
    if (mode := path.stat().st_mode) & group_bits != group_bits:
        path.chmod(mode | group_bits)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Waits for any other, and removes the drafts that a killed one left."""
    with _locked(folder):
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The folder itself where that can be, since a lock file would belong to one of the box's two users."""
    with ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
        except (ImportError, PermissionError):
            from filelock import FileLock

            stack.enter_context(FileLock(folder / LOCK_FILE))
        else:
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends well, and vanishes if it does not."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_durably(path: Path, content: bytes, shared: bool = False) -> None:
    """With `shared`, the file's group may read it, whatever the writer's umask."""
    with replacing(path) as file:
        if shared:
            Path(file.name).chmod(0o664)
        file.write(content)
