"""Deciding which channels are muscles, and which is a force."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import FORCE_CHANNELS
from mmtbox.formats.cells import TIME, name_and_unit, names_no_muscle
from mmtbox.formats.sensor_csv import MAX_COLUMNS
from mmtbox.formats.units import EMG_UNITS, FORCE_UNITS
from mmtlab.importing.channel import NO_SENSOR, Channel, pick, slug_of

_DELTOID_HEADS = {"anterior": "ant|front", "middle": "mid|med|lat", "posterior": "post|rear"}
_MUSCLE = re.compile(
    "emg|muscle|delt(?!a)|anterior|middle|posterior|bicep|tricep|brachi|trapez|pector|flexor|extensor|spinatus"
    "|latissimus|serratus|pronator|supinator|pollicis|carpi|digitorum"
)
_AXIS = re.compile(r"(?<![a-z])(?:acc[a-z]*|gyr[a-z]*|[agfmc]?[xyz]|q[wxyz]?|roll|pitch|yaw)(?![a-z])")
MIN_LEVELS = 8
MIN_LIVELINESS = 0.015  # a step's size beside the whole swing; 80 Hz sampled at 10 kHz gives 0.05


def muscles_among(
    channels: Sequence[Channel], mapped: Mapping[str, str], slow: Sequence[Channel] = ()
) -> dict[str, Channel]:
    """Those that are mapped; with none, every live sEMG channel under a name made from its own.

    A channel with no telling name counts if it behaves like sEMG, unless it is among the `slow`.
    """
    if mapped:
        names = [str(channel) for channel in channels]
        return {
            _muscle_name(muscle): channels[pick(typed, names, "channel")] for muscle, typed in mapped.items()
        }
    possible = [channel for channel in channels if _may_be_a_muscle(channel)]
    possible = [channel for channel in possible if len(np.unique(channel.values.sample())) > 1]
    has_marked = any(channel.is_emg or "emg" in channel.name.lower() for channel in possible)
    found = [
        channel
        for channel in possible
        if channel.is_emg
        or _MUSCLE.search(channel.name.lower())
        or (not has_marked and channel not in slow and _behaves_like_a_muscle(channel))
    ]
    if len(found) >= MAX_COLUMNS:
        raise DataError(
            f"has {len(found)} sEMG channels, and a recording holds {MAX_COLUMNS - 1}; "
            "see --list, and choose with --muscle NAME=CHANNEL"
        )
    # The shortest name that no other channel would also get.
    options = [_names_for(channel, number) for number, channel in enumerate(found, 1)]
    uses = Counter(name for each in options for name in set(each))
    return {next(n for n in each if uses[n] == 1): c for each, c in zip(options, found, strict=True)}


def _may_be_a_muscle(channel: Channel) -> bool:
    if channel.is_emg is not None:
        return channel.is_emg
    is_in_anothers_file = channel.path.stem.isalpha() and names_no_muscle(channel.path.stem)
    is_named_otherwise = names_no_muscle(channel.name) or _AXIS.search(channel.name.lower())
    if is_in_anothers_file and "emg" not in channel.name.lower():
        return False
    return channel.unit in ("", *EMG_UNITS) and not is_named_otherwise


def _behaves_like_a_muscle(channel: Channel) -> bool:
    """A trigger has a few levels, and a force or an angle moves slowly."""
    sample = channel.values.sample()
    if len(np.unique(sample)) < MIN_LEVELS:
        return False
    steps = np.abs(np.diff(sample))
    steps = steps[steps <= np.percentile(steps, 99)]  # a noisy trigger's edges
    return bool(np.sqrt(np.mean(steps**2)) > MIN_LIVELINESS * sample.std())


def _muscle_name(typed: str) -> str:
    if not _is_fit_name(name := slug_of(typed)):
        raise DataError(f"a muscle cannot be called {typed!r}; use --muscle NAME=CHANNEL")
    return name


def _is_fit_name(name: str) -> bool:
    return bool(name) and name_and_unit(name)[0] != TIME and not names_no_muscle(name)


def _names_for(channel: Channel, number: int) -> list[str]:
    whole = slug_of(str(channel))
    heads = [
        h
        for h, words in _DELTOID_HEADS.items()
        if "delt" in whole and re.search(f"(^|_|delt)({words})", whole)
    ]
    bare = re.sub(r"(^|_)(im_)?emg_?\d*(?=_|$)", "", whole).strip("_")
    names = [*heads[:1], bare, whole, f"{whole}_{number}", f"muscle_{number}"]
    return list(filter(_is_fit_name, names))


def _force_unit(channel: Channel) -> str | None:
    unit = channel.unit or slug_of(channel.name).rpartition("_")[2]
    is_stated = bool(channel.unit) or slug_of(channel.name).startswith("force_")
    return unit if is_stated and unit in FORCE_UNITS else None


def pad_among(channels: Sequence[Channel], typed: str | None) -> dict[str, Channel]:
    """The one that is named; with none, the only one in a unit of force. Its unit is empty if not known."""
    found = [channel for channel in channels if _force_unit(channel)]
    if typed and typed != NO_SENSOR:
        found = [channels[pick(typed, [str(channel) for channel in channels], "channel")]]
    if typed == NO_SENSOR or len(found) != 1:
        return {}
    return {FORCE_CHANNELS[0]: replace(found[0], unit=_force_unit(found[0]) or "")}
