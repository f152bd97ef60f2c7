"""A study's findings as a page and as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmtbox.formats.durable import write_durably
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.core.outputs import writing_to
from mmtlab.pages.rendering import write_page


def write_findings(findings: Mapping[str, Any], folder: Path) -> Path:
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_durably(folder / "metrics.json", f"{json.dumps(findings, indent=2)}\n".encode())
    write_page(folder / "report.html", "agreement.html", m=findings, tests=TESTS)
    return folder / "report.html"
