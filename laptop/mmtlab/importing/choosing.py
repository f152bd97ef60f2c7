"""Deciding which channels are muscles, which are motion sensors, and which is a force."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import FORCE_CHANNELS, FOREARM_IMU, IMU, IMU_CHANNELS, TRUNK_IMU
from mmtbox.formats.numeric_csv import TIME, name_and_unit
from mmtbox.formats.units import EMG_UNITS, FORCE_UNITS
from mmtlab.importing.channel import Channel

NO_SENSOR = "none"

_AXIS = re.compile(r"(?<![a-z])(?:(a)(?:cc[a-z]*)?|(g)(?:yr[a-z]*)?)[ _.-]*(?:a|g)?([xyz])(?![a-z])")
_DELTOID_HEADS = {"anterior": "ant|front", "middle": "mid|med|lat", "posterior": "post|rear"}


def _slug(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def _pick(typed: str, names: Sequence[str], what: str) -> int:
    """By its whole name, or by a part that only one has."""
    wanted, slugs = _slug(typed), [_slug(name) for name in names]
    for fits in (wanted.__eq__, lambda slug: f"_{wanted}_" in f"_{slug}_", lambda slug: wanted in slug):
        if len(found := [index for index, slug in enumerate(slugs) if wanted and fits(slug)]) == 1:
            return found[0]
        if found:
            raise DataError(
                f"{typed!r} fits several {what}s; choose from {', '.join(names[i] for i in found)}"
            )
    raise DataError(f"has no {what} {typed!r}; {suggest(typed, names)}")


def muscles_among(channels: Sequence[Channel], mapped: Mapping[str, str]) -> dict[str, Channel]:
    """Those that are mapped; with none, every live sEMG channel under a name made from its own."""
    if mapped:
        names = [str(channel) for channel in channels]
        return {
            _muscle_name(muscle): channels[_pick(typed, names, "channel")] for muscle, typed in mapped.items()
        }
    found = [
        channel
        for channel in channels
        if channel.is_emg
        or (
            channel.is_emg is None
            and channel.unit in ("", *EMG_UNITS)
            and not _AXIS.search(channel.name.lower())
            and not _force_unit(channel)
        )
    ]
    found = [channel for channel in found if channel.unit] or found
    found = [channel for channel in found if channel.is_emg or "emg" in channel.name.lower()] or found
    found = [channel for channel in found if np.nanmax(channel.values) > np.nanmin(channel.values)]
    # The shortest name that no other channel would also get.
    options = [_names_for(channel, number) for number, channel in enumerate(found, 1)]
    uses = Counter(name for each in options for name in set(each))
    return {next(n for n in each if uses[n] == 1): c for each, c in zip(options, found, strict=True)}


def _muscle_name(typed: str) -> str:
    if not (name := _slug(typed)) or name_and_unit(name)[0] == TIME:
        raise DataError(f"a muscle cannot be called {typed!r}; use --muscle NAME=CHANNEL")
    return name


def _names_for(channel: Channel, number: int) -> list[str]:
    whole = _slug(str(channel))
    heads = [
        h
        for h, words in _DELTOID_HEADS.items()
        if "delt" in whole and re.search(f"(^|_|delt)({words})", whole)
    ]
    bare = re.sub(r"(^|_)(im_)?emg_?\d*(?=_|$)", "", whole).strip("_")
    names = [*heads[:1], bare, whole, f"{whole}_{number}"]
    return [name for name in names if name and name_and_unit(name)[0] != TIME]


def _force_unit(channel: Channel) -> str | None:
    unit = channel.unit or _slug(channel.name).rpartition("_")[2]
    is_stated = bool(channel.unit) or _slug(channel.name).startswith("force_")
    return unit if is_stated and unit in FORCE_UNITS else None


def pad_among(channels: Sequence[Channel], typed: str | None) -> dict[str, Channel]:
    """The one that is named; with none, the only one in a unit of force."""
    found = [channel for channel in channels if _force_unit(channel)]
    if typed and typed != NO_SENSOR:
        found = [channels[_pick(typed, [str(channel) for channel in channels], "channel")]]
    if typed == NO_SENSOR or len(found) != 1:
        return {}
    if not (unit := _force_unit(found[0])):
        raise DataError(f"{found[0]} states no unit of force; put (N), (kgf) or (lbf) after its name")
    return {FORCE_CHANNELS[0]: replace(found[0], unit=unit)}


def sensors_among(
    channels: Sequence[Channel], upper_arm: str | None, forearm: str | None, trunk: str | None = None
) -> dict[str, dict[str, Channel]]:
    """Each chosen sensor's six channels, by stream."""
    axes: dict[str, dict[str, Channel]] = defaultdict(dict)
    for channel in channels:
        if axis := _AXIS.search(name := channel.name.lower()):
            axes[_slug(f"{channel.sensor} {_AXIS.sub('', name)}")]["".join(axis.groups(""))] = channel
    complete = {name or IMU: found for name, found in axes.items() if len(found) == len(IMU_CHANNELS)}
    names = list(complete)
    if not complete and (forearm or trunk or upper_arm not in (None, NO_SENSOR)):
        raise DataError("has no sensor with three axes each of acceleration and gyro; leave out --imu")
    chosen = {
        stream: names[_pick(typed, names, "motion sensor")]
        for stream, typed in ((IMU, upper_arm), (FOREARM_IMU, forearm), (TRUNK_IMU, trunk))
        if typed not in (None, NO_SENSOR) and typed
    }
    if upper_arm is None:
        if not forearm and len(names) == 2 and "forearm" in names:
            chosen[FOREARM_IMU] = "forearm"
        if not trunk and "trunk" in names and len(names) > 1:
            chosen[TRUNK_IMU] = "trunk"
        others = [name for name in names if name not in chosen.values()]
        if len(others) > 1:
            raise DataError(
                f"has several motion sensors; give --imu with one of {', '.join(others)}, or none"
            )
        chosen |= dict(zip([IMU], others, strict=False))
    return {stream: {axis: complete[name][axis] for axis in IMU_CHANNELS} for stream, name in chosen.items()}
