"""A file on the desktop that opens the archive."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from mmtbox.formats.durable import write_durably
from mmtlab.core.outputs import writing_to

_OPEN = re.compile(r'(-m"? "?mmtlab"? "?open"?)')


def make_shortcut(arguments: Sequence[str], platform: str = sys.platform) -> Path:
    """Writes a shortcut that runs `mmtlab open` with these arguments, and returns its path."""
    command = [sys.executable, "-m", "mmtlab", "open", *arguments]
    suffix, text = {"win32": _for_windows, "darwin": _for_macos}.get(platform, _for_linux)(command)
    path = platformdirs.user_desktop_path() / f"mmtbox{suffix}"
    with writing_to(path):
        if not arguments and path.exists():  # It keeps its own, so that an upgrade opens the same archive.
            earlier = _OPEN.split(path.read_bytes().decode(errors="replace"), maxsplit=1)
            text = "".join([*_OPEN.split(text, maxsplit=1)[:2], *earlier[2:]])
        path.parent.mkdir(parents=True, exist_ok=True)
        write_durably(path, text.encode())
        path.chmod(0o755)
    return path


def _for_windows(command: list[str]) -> tuple[str, str]:
    words = " ".join('"' + word.replace("%", "%%").replace('"', '""') + '"' for word in command)
    return ".cmd", f'@chcp 65001 >nul\r\n@start "mmtbox" /min {words}\r\n'


def _for_macos(command: list[str]) -> tuple[str, str]:
    return ".command", f"#!/bin/sh\nexec {shlex.join(command)}\n"


def _for_linux(command: list[str]) -> tuple[str, str]:
    """A desktop entry. Its specification quotes each word, and then escapes the whole line once more."""
    words = " ".join('"' + re.sub(r'(["`$\\])', r"\\\1", word) + '"' for word in command)
    line = words.replace("\\", "\\\\").replace("%", "%%").replace("\n", "\\n")
    entry = f"[Desktop Entry]\nType=Application\nName=mmtbox\nIcon=x-office-document\nExec={line}\n"
    return ".desktop", entry
