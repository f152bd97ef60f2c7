"""Reading settings from a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.settings import ScreenSettings, Settings
from mmtbox.core.stored import known_fields
from mmtbox.formats.text import read_text

FORMAT_VERSION = 1
SYSTEM_CONFIG = Path("/etc/mmtbox/mmtbox.toml")
SYSTEM_DATA_DIR = Path("/var/lib/mmtbox")

# A settings file larger than this is refused. Source: convention.
MAX_BYTES = 1_000_000

_SECTIONS: dict[str, Any] = {section.name: section.type for section in fields(Settings)}
_HOME_OF = {key.name: name for name, section in _SECTIONS.items() for key in fields(section)}


def load_settings(path: str | Path | None = None) -> Settings:
    """Reads a configuration file.

    Args:
        path: A TOML file. With none, /etc/mmtbox/mmtbox.toml if it exists, and else the defaults.

    Raises:
        MmtError: The file cannot be read, or a setting is unknown or out of range.
    """
    if path is None and not SYSTEM_CONFIG.exists():
        return Settings()
    path = Path(path or SYSTEM_CONFIG)
    text = read_text(path, MAX_BYTES, ConfigError)
    try:
        settings = settings_from(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(
            f'{path}: {error}; write name = 1.5, name = true or name = "text", each name once'
        ) from None
    except RecursionError:
        raise ConfigError(f"{path}: brackets are nested too deeply; this is not a configuration") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    # Paths in the file mean the same whichever folder the box is started from.
    paths = {key: getattr(settings.storage, key) for key in ("data_dir", "model")}
    placed: dict[str, Any] = {k: str(path.parent / Path(v).expanduser()) for k, v in paths.items() if v}
    return replace(settings, storage=replace(settings.storage, **placed))


def screen_settings(path: Path | None) -> ScreenSettings:
    """Whatever can be made out, line by line, so that a mistake in the file can be shown on the screen."""
    screen, section = ScreenSettings(), ""
    with suppress(ConfigError):
        for line in read_text(path or SYSTEM_CONFIG, MAX_BYTES, ConfigError).lower().splitlines():
            with suppress(ValueError, TypeError, RecursionError):
                parsed = tomllib.loads(line)
                if line.lstrip().startswith("["):
                    section = next(iter(parsed))
                else:
                    screen = replace(screen, **(parsed if section == "screen" else parsed.get("screen", {})))
    return screen


def settings_from(tables: Mapping[str, Any]) -> Settings:
    """Settings from nested mappings, as in a configuration. What is absent takes its default."""
    tables = _lower_keys(tables)
    version = tables.pop("version", FORMAT_VERSION)
    if not isinstance(version, int):
        raise ConfigError(f"version is {version!r}; it must be a whole number, without quotes")
    if version != FORMAT_VERSION:
        raise ConfigError(f"version is {version!r}, and this mmtbox reads {FORMAT_VERSION}; upgrade mmtbox")
    sections: dict[str, Any] = {}
    for name, table in tables.items():
        if name in _HOME_OF and not isinstance(table, Mapping):
            raise ConfigError(f"'{name}' is outside any section; move it under [{_HOME_OF[name]}]")
        if name not in _SECTIONS:
            candidates = _SECTIONS if isinstance(table, Mapping) else _HOME_OF
            raise ConfigError(f"unknown name '{name}'; {suggest(name, candidates)}")
        if not isinstance(table, Mapping):
            raise ConfigError(f"'{name}' is a section; write [{name}] on a line of its own")
        try:
            sections[name] = _section_from(name, _lower_keys(table))
        except ConfigError as error:
            raise ConfigError(f"[{name}] {error}") from None
    return Settings(**sections)


def stored_settings(tables: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """An exam's settings, and by "section.name" those that only a later release understands."""
    sections, unknown = {}, {}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            unknown[name] = table
            continue
        understood = _understood(_SECTIONS[name], table) if name in _SECTIONS else {}
        unknown |= {f"{name}.{key}": value for key, value in table.items() if key not in understood}
        if understood:
            sections[name] = _SECTIONS[name](**understood)
    together = _understood(Settings, sections)
    unknown |= {name: tables[name] for name in sections if name not in together}
    return Settings(**together), unknown


def _understood(section: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    """As many as the section accepts together. A later release may also allow more values than this one."""
    known = known_fields(section, table)
    for count in range(len(known), 0, -1):
        for keys in combinations(known, count):
            with suppress(ConfigError):
                section(**(chosen := {key: known[key] for key in keys}))
                return chosen
    return {}


def _section_from(name: str, table: dict[str, Any]) -> Any:
    known = [spec.name for spec in fields(_SECTIONS[name])]
    for key in table:
        if key not in known:
            hint = f"move it under [{_HOME_OF[key]}]" if key in _HOME_OF else suggest(key, known)
            raise ConfigError(f"has no setting '{key}'; {hint}")
    return _SECTIONS[name](**table)


def _lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise ConfigError("a name is given twice, in different letter case; remove one")
    return lowered


def data_dir_of(settings: Settings) -> Path:
    """Where exams go: the configured folder, an installed box's, or the user's own."""
    if settings.storage.data_dir:
        return Path(settings.storage.data_dir)
    if SYSTEM_DATA_DIR.is_dir():
        return SYSTEM_DATA_DIR
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "mmtbox"
