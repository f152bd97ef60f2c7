"""Rebuilding values from JSON that a later release may have added keys to."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any


def known_fields(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """What `stored` has for this dataclass's fields, with lists as tuples."""
    values = {spec.name: stored[spec.name] for spec in fields(kind) if spec.name in stored}
    return {key: tuple(value) if isinstance(value, list) else value for key, value in values.items()}
