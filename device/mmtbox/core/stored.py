"""Values as they are stored in JSON, to which a later release may have added keys and names."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass
from enum import StrEnum
from functools import cache
from types import UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints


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
    return {
        each.name: _plain(getattr(stored, each.name)) for each in fields(stored) if each.name not in left_out
    }


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return declared_values(value) if is_dataclass(value) else deepcopy(value)


def known_fields(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Reads what `stored` has for this dataclass's fields, with its tuples, names and dataclasses rebuilt."""
    return {name: _rebuilt(declared, stored[name]) for name, declared in _types(kind) if name in stored}


@cache
def _types(kind: Any) -> list[tuple[str, Any]]:
    """Lists each field with its type, less any `| None`."""
    hints = get_type_hints(kind)
    declared = ((spec.name, hints[spec.name]) for spec in fields(kind))
    return [(name, get_args(hint)[0] if isinstance(hint, UnionType) else hint) for name, hint in declared]


def _rebuilt(declared: Any, value: Any) -> Any:
    if isinstance(value, list):
        element = get_args(declared)[0] if get_origin(declared) is tuple else None
        return tuple(_rebuilt(element, each) for each in value)
    if value is None or not isinstance(declared, type):
        return value
    if is_dataclass(declared):
        return declared(**known_fields(declared, value))
    return declared(value) if issubclass(declared, StoredName) else value
