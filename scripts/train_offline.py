#!/usr/bin/env python3
"""The same as `mmtlab train`. Without --out, it remakes the starter model and its card in models/."""

import sys
from pathlib import Path

from mmtlab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]], starter_dir=Path(__file__).resolve().parents[1] / "models"))
