"""On PYTHONPATH, this takes from Python what Windows lacks, and makes files as stubborn as they are there."""

import errno
import os
import shutil
import sys
import tempfile
import warnings

import platformdirs  # noqa: F401, since it knows Windows by its name alone, and would miss getuid

disk = shutil.disk_usage(".")
shutil.disk_usage = lambda path: disk  # Windows has this without `statvfs`.
for module in ("fcntl", "termios", "tty", "pty", "pwd", "grp", "resource"):
    sys.modules[module] = None
for (
    name
) in "fchmod fchown chown getuid geteuid statvfs sync fdatasync openpty O_DIRECTORY O_NOFOLLOW".split():  # noqa: SIM905
    delattr(os, name)
shutil._use_fd_functions = tempfile._O_TMPFILE_WORKS = False
warnings.filterwarnings("error", category=EncodingWarning, module="mmt")
real_open, real_rename, real_replace = os.open, os.rename, os.replace


def refuse(path):
    raise PermissionError(errno.EACCES, "Access is denied", os.fspath(path))


def is_open(path):
    return any(os.path.realpath(each) == os.path.realpath(path) for each in os.scandir("/proc/self/fd"))


def open_no_folder(path, *arguments, **options):
    return refuse(path) if os.path.isdir(path) else real_open(path, *arguments, **options)  # noqa: PTH112


def replace(source, target):
    if os.path.isdir(target) or is_open(source) or is_open(target):  # noqa: PTH112
        refuse(target)
    real_replace(source, target)


def rename(source, target):
    if os.path.lexists(target):
        raise FileExistsError(errno.EEXIST, "Cannot create a file when it already exists", os.fspath(target))
    replace(source, target)


os.open, os.rename, os.replace = open_no_folder, rename, replace
