"""Deciding which channels are muscles, which are motion sensors, and which is a force."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import FORCE_CHANNELS, FOREARM_IMU, GRAVITY_M_S2, IMU, IMU_CHANNELS, TRUNK_IMU
from mmtbox.formats.cells import TIME, name_and_unit, names_no_muscle
from mmtbox.formats.lazy import side_by_side
from mmtbox.formats.sensor_csv import MAX_COLUMNS
from mmtbox.formats.units import ACCEL_UNITS, EMG_UNITS, FORCE_UNITS, GYRO_UNITS
from mmtlab.importing.channel import Channel

T = TypeVar("T")

NO_SENSOR = "none"
_DELTOID_HEADS = {"anterior": "ant|front", "middle": "mid|med|lat", "posterior": "post|rear"}
_MUSCLE = re.compile(
    "emg|muscle|delt(?!a)|anterior|middle|posterior|bicep|tricep|brachi|trapez|pector|flexor|extensor|spinatus"
    "|latissimus|serratus|pronator|supinator|pollicis|carpi|digitorum"
)
_AXIS = re.compile(r"(?<![a-z])(?:acc[a-z]*|gyr[a-z]*|[agfmc]?[xyz]|q[wxyz]?|roll|pitch|yaw)(?![a-z])")
MIN_LEVELS = 8
MIN_LIVELINESS = 0.015  # a step's size beside the whole swing; 80 Hz sampled at 10 kHz gives 0.05


def slug_of(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def _pick(typed: str, options: Sequence[T], what: str) -> T:
    """Finds the option that the user typed: by its whole name, or by a part that only one has."""
    wanted = slug_of(typed)
    for fits in (wanted.__eq__, lambda slug: f"_{wanted}_" in f"_{slug}_", lambda slug: wanted in slug):
        if len(found := [each for each in options if wanted and fits(slug_of(str(each)))]) == 1:
            return found[0]
        if found:
            raise DataError(f"{typed!r} fits several {what}s; choose from {', '.join(map(str, found))}")
    raise DataError(f"has no {what} {typed!r}; {suggest(typed, list(map(str, options)))}")


def muscles_among(
    channels: Sequence[Channel], mappings: Sequence[str], slow: Sequence[Channel]
) -> dict[str, Channel]:
    """Gives the sEMG channels by muscle: those mapped as NAME=CHANNEL, or else every live one.

    A channel with no telling name counts if it behaves like sEMG, unless it is among the `slow`.
    """
    if mapped := {name: typed or name for name, _, typed in (each.partition("=") for each in mappings)}:
        return {_muscle_name(muscle): _pick(typed, channels, "channel") for muscle, typed in mapped.items()}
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
    """Whether it varies as sEMG does. A trigger has a few levels, and a force or an angle moves slowly."""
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
    heads = [head for head, words in _DELTOID_HEADS.items() if re.search(f"(^|_|delt)({words})", whole)]
    bare = re.sub(r"(^|_)(im_)?emg_?\d*(?=_|$)", "", whole).strip("_")
    names = [*(heads[:1] if "delt" in whole else ()), bare, whole, f"{whole}_{number}", f"muscle_{number}"]
    return list(filter(_is_fit_name, names))


def _force_unit(channel: Channel) -> str | None:
    unit = channel.unit or slug_of(channel.name).rpartition("_")[2]
    is_stated = bool(channel.unit) or slug_of(channel.name).startswith("force_")
    return unit if is_stated and unit in FORCE_UNITS else None


def pad_among(channels: Sequence[Channel], typed: str | None) -> dict[str, Channel]:
    """Gives the force channel: the one named, or the only one in a unit of force. An unknown unit is ""."""
    found = [channel for channel in channels if _force_unit(channel)]
    if typed and typed != NO_SENSOR:
        found = [_pick(typed, channels, "channel")]
    if typed == NO_SENSOR or len(found) != 1:
        return {}
    return {FORCE_CHANNELS[0]: replace(found[0], unit=_force_unit(found[0]) or "")}


ACCELERATION, TURN, GRAVITY = "acceleration", "gyro", "gravity"

_NEITHER = re.compile(r"mag|compass|bias|drift")
_KINDS = {
    GRAVITY: re.compile(r"\bgrav|motiongravity"),
    TURN: re.compile(r"gyr|angular ?(vel|rate)|rotation ?rate|\b(g|w|as)$"),
    ACCELERATION: re.compile(r"acc|\b(a|gf)$"),
}
_SAYS_NOTHING_OF_THE_SENSOR = re.compile(
    r"(total|user|linear|motion|motionuser|free)?acc\w*|gyr\w*|(motion)?(gravity|rotation\w*)|uncal\w*"
    r"|a|g|gf|w|as|axis|angular\w*|velocity|rate|linear|free|total|raw|cal|ln|wr"
)


Axes = tuple[Channel, ...]


@dataclass(frozen=True, eq=False)
class Triple:
    """Three channels whose names differ only in x, y and z."""

    kind: str
    sensor: str
    axes: Axes


def sensors_among(
    channels: Sequence[Channel], upper_arm: str | None, forearm: str | None, trunk: str | None
) -> dict[str, dict[str, Channel]]:
    """Each chosen sensor's six channels, by stream."""
    complete = _complete_sensors(triples_among(channels))
    names = list(complete)
    if not complete and (forearm or trunk or upper_arm not in (None, NO_SENSOR)):
        raise DataError("has no sensor with three axes each of acceleration and gyro; leave out --imu")
    chosen = {
        stream: _pick(typed, names, "motion sensor")
        for stream, typed in ((IMU, upper_arm), (FOREARM_IMU, forearm), (TRUNK_IMU, trunk))
        if typed and typed != NO_SENSOR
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
    return {stream: dict(zip(IMU_CHANNELS, complete[name], strict=True)) for stream, name in chosen.items()}


def triples_among(channels: Sequence[Channel]) -> list[Triple]:
    triples = [
        Triple(kind, _sensor_in(f"{axes[0].sensor} {rest}"), axes)
        for rest, axes in _axes_among(channels)
        if (kind := _kind_of(rest, axes[0]))
    ]
    files = Counter(key[:2] for key in {(each.kind, each.sensor, each.axes[0].path) for each in triples})
    if max(files.values(), default=1) == 1:
        return triples
    # Several files have the same columns, so their names tell the sensors apart.
    paths = [each.axes[0].path.absolute() for each in triples]
    common = os.path.commonpath([path.parent for path in paths])
    stems = [
        re.sub(r"[\d.]+hz|\bimu\b", "", str(p.relative_to(common).with_suffix("")).lower()) for p in paths
    ]
    return [
        replace(t, sensor=_sensor_in(f"{stem} {t.sensor}")) for t, stem in zip(triples, stems, strict=True)
    ]


def _axes_among(channels: Sequence[Channel]) -> Iterator[tuple[str, Axes]]:
    """Finds channels whose names differ only in x, y and z, and gives each three with what they share."""
    uses = Counter(str(channel).lower() for channel in channels)
    named = {(c.path if uses[str(c).lower()] > 1 else None, c.sensor, c.name.lower()): c for c in channels}
    for file, sensor, name in named:
        for found in re.finditer("x", name):
            before, after = name[: found.start()], name[found.end() :]
            keys = [(file, sensor, f"{before}{axis}{after}") for axis in "xyz"]
            if all(key in named for key in keys):
                yield " ".join(_words(f"{before} {after}")), tuple(named[key] for key in keys)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", text.lower())


def _kind_of(rest: str, channel: Channel) -> str | None:
    """Tells what an axis measures from its unit and name, or its file's name if it is a bare x, y or z."""
    words = " ".join(_words(channel.path.stem)) if rest in ("", "axis") else rest
    named = next((kind for kind, pattern in _KINDS.items() if pattern.search(words)), None)
    if _NEITHER.search(words):
        return None
    if channel.unit in GYRO_UNITS:
        return TURN
    if channel.unit in ACCEL_UNITS:
        return GRAVITY if named == GRAVITY else ACCELERATION
    return named


def _sensor_in(text: str) -> str:
    return "_".join(word for word in _words(text) if not _SAYS_NOTHING_OF_THE_SENSOR.fullmatch(word))


def _complete_sensors(triples: list[Triple]) -> dict[str, Axes]:
    is_one_pair = sorted(each.kind for each in triples) == [ACCELERATION, TURN]
    if is_one_pair and not all(each.sensor for each in triples):
        triples = [replace(each, sensor="") for each in triples]
    found: dict[str, dict[str, list[Axes]]] = defaultdict(lambda: defaultdict(list))
    for triple in sorted(triples, key=lambda t: "uncal" in f"{t.axes[0].path.stem}{t.axes[0]}".lower()):
        found[triple.sensor or IMU][triple.kind].append(triple.axes)
    return {
        name: (*_with_gravity(kinds[ACCELERATION], kinds[GRAVITY]), *kinds[TURN][0])
        for name, kinds in found.items()
        if kinds[ACCELERATION] and kinds[TURN]
    }


def _with_gravity(accelerations: list[Axes], gravities: list[Axes]) -> Axes:
    """Chooses an acceleration that includes gravity. Phones save it so, or the two apart, or both ways."""
    sums = [
        tuple(map(_sum, free, gravity))
        for free in accelerations
        for gravity in gravities
        if len(free[0].values) == len(gravity[0].values) and free[0].unit == gravity[0].unit
    ]
    return next(filter(_holds_gravity, accelerations + sums), accelerations[0])


def _sum(free: Channel, gravity: Channel) -> Channel:
    values = side_by_side([free.values, gravity.values]).map(lambda rows: rows.sum(axis=1))
    return replace(free, values=values, note=f"{free.path}: gravity is added, from {gravity.path.name}")


def _holds_gravity(axes: Axes) -> bool:
    sizes = np.linalg.norm(side_by_side([axis.values for axis in axes]).sample(), axis=1)
    factors = [ACCEL_UNITS[axes[0].unit]] if axes[0].unit in ACCEL_UNITS else [1, 1 / GRAVITY_M_S2]
    return any(np.sum(np.abs(sizes * factor - 1) < 0.3) > 0.6 * len(sizes) for factor in factors)
