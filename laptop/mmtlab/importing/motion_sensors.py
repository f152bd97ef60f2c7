"""Finding motion sensors among the channels, in one file or in a file for each quantity."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import FOREARM_IMU, GRAVITY_M_S2, IMU, IMU_CHANNELS, TRUNK_IMU
from mmtbox.formats.lazy import side_by_side
from mmtbox.formats.units import ACCEL_UNITS, GYRO_UNITS
from mmtlab.importing.channel import NO_SENSOR, Channel, pick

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


@dataclass(frozen=True, eq=False)
class Triple:
    """Three channels whose names differ only in x, y and z."""

    kind: str
    sensor: str
    axes: tuple[Channel, ...]


def sensors_among(
    channels: Sequence[Channel], upper_arm: str | None, forearm: str | None, trunk: str | None = None
) -> dict[str, dict[str, Channel]]:
    """Each chosen sensor's six channels, by stream."""
    complete = _complete_sensors(triples_among(channels))
    names = list(complete)
    if not complete and (forearm or trunk or upper_arm not in (None, NO_SENSOR)):
        raise DataError("has no sensor with three axes each of acceleration and gyro; leave out --imu")
    chosen = {
        stream: names[pick(typed, names, "motion sensor")]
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


def _axes_among(channels: Sequence[Channel]) -> Iterator[tuple[str, tuple[Channel, ...]]]:
    """Each with what its three names share."""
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
    """By its unit and its name; by its file's name where the columns are bare x, y and z."""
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


def _complete_sensors(triples: list[Triple]) -> dict[str, tuple[Channel, ...]]:
    if Counter(each.kind for each in triples) == {ACCELERATION: 1, TURN: 1} and not all(
        each.sensor for each in triples
    ):
        triples = [replace(each, sensor="") for each in triples]
    found: dict[str, dict[str, list[tuple[Channel, ...]]]] = defaultdict(lambda: defaultdict(list))
    for triple in sorted(
        triples, key=lambda each: "uncal" in f"{each.axes[0].path.stem}{each.axes[0]}".lower()
    ):
        found[triple.sensor or IMU][triple.kind].append(triple.axes)
    return {
        name: (*_with_gravity(kinds[ACCELERATION], kinds[GRAVITY]), *kinds[TURN][0])
        for name, kinds in found.items()
        if kinds[ACCELERATION] and kinds[TURN]
    }


def _with_gravity(
    accelerations: list[tuple[Channel, ...]], gravities: list[tuple[Channel, ...]]
) -> tuple[Channel, ...]:
    """Phones save acceleration with gravity, or the two apart, or both ways."""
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


def _holds_gravity(axes: tuple[Channel, ...]) -> bool:
    sizes = np.linalg.norm(side_by_side([axis.values for axis in axes]).sample(), axis=1)
    factors = [ACCEL_UNITS[axes[0].unit]] if axes[0].unit in ACCEL_UNITS else [1, 1 / GRAVITY_M_S2]
    return any(np.sum(np.abs(sizes * factor - 1) < 0.3) > 0.6 * len(sizes) for factor in factors)
