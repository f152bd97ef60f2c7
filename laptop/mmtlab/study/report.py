"""A study's findings as a page and as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmtbox.core.errors import ConfigError
from mmtbox.formats.durable import write_durably
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.core.outputs import writing_to
from mmtlab.pages.rendering import write_page


def page_in(out: Path) -> Path:
    """`out` is the page itself, or a folder."""
    if out.suffix.lower() in (".pdf", ".json", ".csv"):
        raise ConfigError(f"{out}: the report is a web page; give a folder, or end its name in .html")
    return out if out.suffix.lower() in (".html", ".htm") else out / "agreement.html"


def write_findings(findings: Mapping[str, Any], page: Path) -> None:
    with writing_to(page):
        page.parent.mkdir(parents=True, exist_ok=True)
        write_durably(page.with_suffix(".json"), f"{json.dumps(findings, indent=2)}\n".encode())
    write_page(page, "agreement.html", m=findings, tests=TESTS)
