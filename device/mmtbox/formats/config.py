"""Reading settings from a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.settings import ScreenSettings, SettingError, Settings
from mmtbox.formats.text import read_bytes, read_text

FORMAT_VERSION = 1
SYSTEM_CONFIG = Path("/etc/mmtbox/mmtbox.toml")
SYSTEM_DATA_DIR = Path("/var/lib/mmtbox")

# A settings file larger than this is refused. The shipped one has 4 kB. Source: convention.
MAX_BYTES = 100_000
# A line of settings with more dots than this is refused, since the memory that TOML takes grows with the
# square of a name's dots. Source: convention.
MAX_DOTS = 100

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
        settings = _settings_from(_parse_toml(text))
    except tomllib.TOMLDecodeError as error:
        remedy = 'write name = 1.5, name = true or name = "text", each name once'
        raise ConfigError(f"{path}: {error}; {remedy}") from None
    except RecursionError:
        raise ConfigError(f"{path}: brackets are nested too deeply; this is not a configuration") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except ValueError:
        raise ConfigError(f"{path}: holds a number with thousands of digits; correct it") from None
    # Paths in the file mean the same whichever folder the box is started from.
    paths = {key: getattr(settings.storage, key) for key in ("data_dir", "model")}
    try:
        placed: dict[str, Any] = {k: str(path.parent / Path(v).expanduser()) for k, v in paths.items() if v}
    except RuntimeError:
        raise ConfigError(f"{path}: [storage] names the home of an unknown user; write it in full") from None
    return replace(settings, storage=replace(settings.storage, **placed))


def screen_settings(path: Path | None) -> ScreenSettings:
    """Reads what it can of [screen], line by line, so that a mistake in the file can be shown there."""
    screen, section = ScreenSettings(), ""
    with suppress(ConfigError):
        content = read_bytes(path or SYSTEM_CONFIG, MAX_BYTES, ConfigError)
        # The mistake may be the file's encoding, and these settings are all in ASCII.
        for line in content.replace(b"\0", b"").decode("ascii", "ignore").lower().splitlines():
            with suppress(ValueError, TypeError, RecursionError):
                parsed = _parse_toml(line)
                if line.lstrip().startswith("["):
                    section = next(iter(parsed))
                else:
                    screen = replace(screen, **(parsed if section == "screen" else parsed.get("screen", {})))
    return screen


def _parse_toml(text: str) -> dict[str, Any]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MAX_DOTS and not line.lstrip().startswith("#"):
            raise ConfigError(f"line {number} has more than {MAX_DOTS} dots; this is not a configuration")
    return tomllib.loads(text)


def _settings_from(tables: Mapping[str, Any]) -> Settings:
    """Makes settings from a file's tables. What is absent takes its default."""
    tables = _lower_keys(tables)
    version = tables.pop("version", FORMAT_VERSION)
    if not isinstance(version, int):
        raise ConfigError(f"version is {version!r:.60}; it must be a whole number, without quotes")
    if version != FORMAT_VERSION:
        raise ConfigError(
            f"version is {version!r:.60}, and this mmtbox reads {FORMAT_VERSION}; upgrade mmtbox"
        )
    sections: dict[str, Any] = {}
    for name, table in tables.items():
        if name in _HOME_OF and not isinstance(table, Mapping):
            raise ConfigError(f"'{name}' is outside any section; move it under [{_HOME_OF[name]}]")
        if name not in _SECTIONS:
            candidates = _SECTIONS if isinstance(table, Mapping) else _HOME_OF
            raise ConfigError(f"unknown name {name!r:.60}; {suggest(name, candidates)}")
        if not isinstance(table, Mapping):
            raise ConfigError(f"'{name}' is a section; write [{name}] on a line of its own")
        try:
            sections[name] = _section_from(name, _lower_keys(table))
        except ConfigError as error:
            raise ConfigError(f"[{name}] {error}") from None
    return Settings(**sections)


def stored_settings(tables: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """Reads an exam's settings. What only a later release understands comes second, by "section.name"."""
    sections, unknown = {}, {}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            unknown[name] = table
            continue
        if name in _SECTIONS:
            sections[name], table = _build(_SECTIONS[name], table)
        unknown |= {f"{name}.{key}": value for key, value in table.items()}
    settings, refused = _build(Settings, sections)
    return settings, unknown | {name: tables[name] for name in refused}


def _build(kind: Any, stored: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Makes the dataclass, with defaults in place of what it refuses. Also returns what was not used."""
    used = {spec.name: stored[spec.name] for spec in fields(kind) if spec.name in stored}
    while True:
        try:
            return kind(**used), {key: value for key, value in stored.items() if key not in used}
        except SettingError as error:
            if used.keys().isdisjoint(error.names):
                raise
            used = {key: value for key, value in used.items() if key not in error.names}


def _section_from(name: str, table: dict[str, Any]) -> Any:
    known = [spec.name for spec in fields(_SECTIONS[name])]
    for key in table:
        if key not in known:
            hint = f"move it under [{_HOME_OF[key]}]" if key in _HOME_OF else suggest(key, known)
            raise ConfigError(f"has no setting {key!r:.60}; {hint}")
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


def runtime_dir() -> Path | None:
    """The folder in memory that systemd gives the service. None when the box is run by hand."""
    folder = os.environ.get("RUNTIME_DIRECTORY")
    return Path(folder) if folder else None
