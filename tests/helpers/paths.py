"""Where the checkout, the stored fixtures and the reference recordings are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
REFERENCE_DATA = Path(os.environ.get("MMT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
