"""The model card: what a model is, and what its figures do and do not show."""

import hashlib
from collections.abc import Mapping
from typing import Any

from mmtbox.tasks.strength.features import feature_units
from mmtlab.pages.rendering import render
from mmtlab.tasks.strength.table import TrainingTable


def model_card(table: TrainingTable, metrics: Mapping[str, Any], onnx_bytes: bytes) -> str:
    units = feature_units(table.muscles)
    features = [
        (name, units.get(name, ""), values.min(), values.max())
        for name, values in zip(table.features, table.rows.T, strict=True)
    ]
    sha256 = hashlib.sha256(onnx_bytes).hexdigest()
    return render("card.md", table=table, metrics=metrics, features=features, sha256=sha256)
