"""Writing files so that a power cut leaves the old one or the new, never a part of either."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PARTIAL, LOCK_FILE = ".partial", ".lock"
# A refused rename or removal is tried again for so long. Source: pip waits 1 s and 3 s.
PATIENCE_S = 3.0


def patiently(change: Callable[..., object], *arguments: object, **options: object) -> None:
    """Renames or removes a file that a virus scanner or a sync program may be holding for a moment."""
    end_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < end_s:
        with suppress(PermissionError):
            change(*arguments, **options)
            return
        time.sleep(0.05)
    change(*arguments, **options)


def sync_folder(folder: Path) -> None:
    """Makes a folder's renames durable, if it can: Windows and some network drives cannot."""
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
    """Makes a missing folder that its group may write, whatever the maker's umask."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        share(folder, 0o070)


def share(path: Path, group_bits: int = 0o060) -> None:
    # Only where it is needed: the service may not even keep a folder's setgid bit through a chmod.
    if (mode := path.stat().st_mode) & group_bits != group_bits:
        path.chmod(mode | group_bits)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Locks a folder against other writers, and removes the drafts that a killed one left.

    The lock is on the folder itself where it can be, since a lock file would belong to one of two users.
    """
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
        for leftover in folder.glob(f".*{PARTIAL}"):
            patiently(leftover.unlink)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a file that takes the place of `path` when the block ends well, and vanishes if it does not."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        patiently(draft.replace, path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_durably(path: Path, content: bytes, shared: bool = False) -> None:
    """Writes a whole file. With `shared`, its group may read it, whatever the writer's umask."""
    with replacing(path) as file:
        if shared:
            Path(file.name).chmod(0o664)
        file.write(content)
