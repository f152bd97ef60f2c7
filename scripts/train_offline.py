#!/usr/bin/env python3
"""The same as `mmtlab train`. With no arguments, it remakes the starter model and its card in models/."""

import shutil
import sys
import tempfile
from pathlib import Path

from mmtlab.cli import main

MODELS = Path(__file__).resolve().parents[1] / "models"
STARTER_PEOPLE = 240


def remake_starter() -> int:
    with tempfile.TemporaryDirectory() as folder:
        status = main(["train", "--simulated", str(STARTER_PEOPLE), "--out", folder])
        if status == 0:
            shutil.copyfile(Path(folder, "model.onnx"), MODELS / "starter.onnx")
            shutil.copyfile(Path(folder, "model.md"), MODELS / "README.md")
    return status


if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]) if sys.argv[1:] else remake_starter())
