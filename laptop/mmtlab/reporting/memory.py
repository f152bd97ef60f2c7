"""What the last report was made from, so that the next redoes only the pages that would change."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmtbox.core import version
from mmtbox.formats.durable import write_durably
from mmtlab.archive.reading import stamp_of

FILE_NAME = ".made.json"


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


class Memory:
    """It is void after any change to the program, and losing it costs only time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        tops = (Path(module).parents[1] for module in (version.__file__, __file__))
        files = sorted(path for top in tops for path in top.rglob("*") if path.suffix in (".py", ".html"))
        self._program = digest([stamp_of(path) for path in files])
        self.exams: dict[str, list[Any]] = {}  # see `Archive.known`
        self._pages: dict[str, dict[str, Any]] = {}
        with suppress(OSError, KeyError, TypeError, ValueError):
            stored = json.loads((folder / FILE_NAME).read_bytes())
            if stored["program"] == self._program and stored["check"] == digest(stored["content"]):
                self.exams, self._pages = stored["content"]

    def row_of(self, page: str, sources: str) -> str | None:
        """The page's row in the index, if the page is as it was made, and from the same sources."""
        known = self._pages.get(page, {})
        is_same = (known.get("sources"), known.get("stamp")) == (sources, stamp_of(self._folder / page))
        return known["row"] if is_same else None

    def save(self, rows: dict[str, str], sources: dict[str, str]) -> None:
        pages = {
            page: {"row": row, "sources": sources[page], "stamp": stamp_of(self._folder / page)}
            for page, row in rows.items()
        }
        content = [self.exams, pages]
        stored = {"program": self._program, "check": digest(content), "content": content}
        write_durably(self._folder / FILE_NAME, json.dumps(stored).encode())
