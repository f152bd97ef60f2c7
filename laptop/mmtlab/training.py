"""From a table to a checked model and its files."""

import json
import os
from pathlib import Path

from mmtbox.errors import DataError
from mmtbox.grading.model import Model
from mmtlab import svr
from mmtlab.onnx_export import export
from mmtlab.table import TrainingTable

MIN_PEOPLE = 2


def train(table: TrainingTable, seed: int) -> Model:
    if table.person_count < MIN_PEOPLE or len(table.rows) < svr.FOLDS:
        raise DataError(
            f"{len(table.rows)} usable repetitions of {table.person_count} people are too few; add people"
        )
    return export(svr.fit(table), table, svr.validate(table, seed), seed)


def metrics_json(model: Model) -> str:
    return json.dumps(model.metadata["training"] | model.metadata["validation"], indent=2) + "\n"


def write_atomically(path: Path, content: bytes) -> None:
    """A reader finds the old file or the new one, never a part of either."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
