"""Values as they are stored in JSON, to which a later release may have added keys and names."""

import json
from collections.abc import Mapping
from dataclasses import fields
from enum import StrEnum
from typing import Any, Self

import msgspec


class StoredName(StrEnum):
    """An enum that is stored as its string. A string from a later release is kept, though it is no member."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if not isinstance(value, str):
            return None
        unknown = str.__new__(cls, value)
        unknown._name_ = unknown._value_ = value
        return unknown

    def __reduce_ex__(self, protocol: object) -> tuple[type[Self], tuple[str]]:
        return type(self), (str(self),)  # Some versions of Python copy by name, which only a member has.

    def __repr__(self) -> str:
        return repr(str(self))


def declared_values(stored: Any, *left_out: str) -> dict[str, Any]:
    """Gives each field of this dataclass by name, in the plain form that JSON has for it."""
    values = {each.name: getattr(stored, each.name) for each in fields(stored) if each.name not in left_out}
    return dict(json.loads(json.dumps(values, default=declared_values)))


def known_fields(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Reads this dataclass's fields from `stored`. Raises `TypeError` if one is missing or mistyped."""
    try:
        return dict(vars(msgspec.convert(stored, kind)))
    except msgspec.ValidationError as error:
        raise TypeError(str(error)) from None
