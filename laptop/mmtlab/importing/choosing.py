"""Which channels are muscles, motion or force: as the user says, or as their names and units state."""

import re
from collections import Counter
from itertools import product

import numpy as np

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.streams import EMG, FORCE, FORCE_CHANNELS, FOREARM_IMU, IMU, IMU_CHANNELS, TRUNK_IMU, Floats
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.cells import TIME, name_and_unit, names_no_muscle
from mmtbox.formats.grid import MAX_SENSOR_COLUMNS
from mmtbox.formats.lazy import side_by_side
from mmtlab.importing.channels import NONE, Channel, Mapping, slug_of

Channels = dict[str, Channel]  # by their names in a recording
Axes = tuple[Channel, ...]

USUAL_HZ = (100, 1000)  # Columns are told apart before their rate is known.
ELECTRODE_MV = 20  # Nothing else that labs record as a voltage stays under this.
MOST_GUESSED = 24  # Motion is looked for among so many unnamed columns.
# The box's own names, by what instruments call those muscles. The first that fits counts.
_OWN_NAMES = {
    "anterior": "(?=.*delt).*(_|delt)(ant|front)",
    "middle": "(?=.*delt).*(_|delt)(mid|med|lat)",
    "posterior": "(?=.*delt).*(_|delt)(post|rear)",
    "hamstrings": "hamstring|bi[cz]ep.*fem|semitend",
    "biceps": "bi[cz]ep",
    "gastrocnemius": "gastroc|triceps_sur",
    "triceps": "tri[cz]ep",
    "brachioradialis": "brachiorad",
    "iliopsoas": "psoas|iliacus",
    "pectoralis": "pector|_pec_maj",
    "quadriceps": "quadricep|rect.*fem|vastus",
    "tibialis": "tib.*_ant|tibialis$",
    "wrist_extensors": "ext.*carp|wrist_ext",
    "wrist_flexors": "flex.*carp|wrist_flex",
}
_MUSCLE = re.compile(
    "emg|muscle|delt(?!a)|_(anterior|middle|posterior)$|brachi|trapez|flexor|extensor|spinatus|latissimus"
    f"|serratus|pronator|supinator|pollicis|digitorum|{'|'.join(_OWN_NAMES.values())}"
)
_AXIS = "(acc|gyr)[a-z]*|([agfmcw]|ac|gy)?[xyz]|q[wxyz]?|roll|pitch|yaw"
_NO_RAW_EMG = re.compile(f"(?<![a-z])({_AXIS}|envelope|rms|id|label|class)(?![a-z])")
_KINDS = {
    "other": "mag|compass|bias|drift|euler|angle|orient|quat",
    "gravity": r"\bgrav|motiongravity",
    "gyro": r"gyr|giro|angular ?(vel|rate)|rotation ?rate|\b(g|gy|w|as)$",
    "accel": r"acc|acel|\b(a|ac|gf)$",
    "unknown": "",
}
_KIND_OF_UNIT = dict.fromkeys(units.ACCEL_UNITS, "accel") | dict.fromkeys(units.GYRO_UNITS, "gyro")


def streams_of(mapping: Mapping) -> dict[str, Channels]:
    """Chooses each stream's channels. What only the values suggest is a doubt, and never a choice."""
    said, streams = mapping.said, dict[str, Channels]()

    def take(name: str, channels: Channels) -> None:
        streams.update({name: channels} if channels else {})
        mapping.roles |= {each: f"{name} {key}" for key, each in channels.items()}

    def free(part: str = "") -> list[Channel]:
        left = [each for each in mapping.channels if each not in mapping.roles]
        with_word = [each for each in left if f"_{slug_of(part)}_" in f"_{each.slug}_"]
        return with_word or [each for each in left if slug_of(part) in each.slug]

    typed = [each.partition("=") for each in said.muscle if each != NONE]
    names = [slug_of(name) for name, _, _ in typed]
    if unfit := [name for name in names if not _is_fit_name(name) or names.count(name) > 1]:
        raise ConfigError(f"a muscle cannot be called {unfit[0]!r}; give each its own --muscle NAME=COLUMN")
    take(EMG, {slug_of(name): mapping.pick(column or name) for name, _, column in typed})
    forces = [each for each in free() if each.unit in units.FORCE_UNITS and each.steps.any()]
    if said.pad != NONE and (said.pad or len(forces) == 1):
        take(FORCE, {FORCE_CHANNELS[0]: mapping.pick(said.pad) if said.pad else forces[0]})
    for name, part in ((FOREARM_IMU, said.forearm), (TRUNK_IMU, said.trunk), (IMU, said.imu)):
        own_name = name.partition("-")[2]
        is_beside_another = not (said.imu or said.accel) and len(_triples(free())["gyro"]) > 1
        if part != NONE and (part or name == IMU or is_beside_another):
            take(name, _sensor(mapping, free(part or own_name), is_main=name == IMU))
        if part not in (None, NONE) and name not in streams:
            raise DataError(f"{mapping.channels[0].path}: has no motion sensor {part!r}; see --list")
    if not said.muscle:
        take(EMG, _muscles(mapping, free(), is_alone=not streams))
    if not streams:
        problem = "has no live muscle, no force, and not three axes each of acceleration and gyro"
        raise DataError(f"{mapping.channels[0].path}: {problem}; see --list, and give --muscle or --gyro")
    return {name: streams[name] for name in SENSORS if name in streams}


def _muscles(mapping: Mapping, free: list[Channel], is_alone: bool) -> Channels:
    """Takes what is marked or named as sEMG. Unless some is called EMG, so is a voltage as small as that."""
    said, possible = mapping.said, list(filter(_may_be_a_muscle, free))
    found = list(filter(_is_named, possible))
    if not any(each.is_emg or "emg" in each.slug for each in found):
        limits = {unit: ELECTRODE_MV * said.gain / size_mv for unit, size_mv in units.EMG_UNITS.items()}
        found = [e for e in possible if e in found or (abs(e.values.sample()) < limits.get(e.unit, 0)).all()]
    if not found and is_alone and (said.emg_unit or (len(possible) == 1 and possible[0].unit)):
        found = possible
        mapping.notes += [f"{each.path}: {each.name} is taken for a muscle, by its unit" for each in found]
    if len(chosen := found or possible * bool(is_alone or said.emg_unit)) >= MAX_SENSOR_COLUMNS:
        raise DataError(f"{chosen[0].path}: has {len(chosen)} muscles; see --list, and choose with --muscle")
    # Each gets the first of its names that no other would also get.
    options = [_names_for(channel, number) for number, channel in enumerate(chosen, 1)]
    uses = Counter(name for each in options for name in set(each))
    muscles = {next(n for n in each if uses[n] == 1): c for each, c in zip(options, chosen, strict=True)}
    if chosen and not found:
        typed = [f"{name}={mapping.number_of(each)}" for name, each in muscles.items()]
        mapping.doubt(chosen[0], "nothing says which columns are muscles", muscle=typed)
    return muscles


def _may_be_a_muscle(channel: Channel) -> bool:
    """Whether it varies, and nothing says that it is something else. Text in a named one is refused later."""
    if channel.is_emg is not None:
        return channel.is_emg and bool(channel.steps.any())
    is_live = (channel.steps.any() or channel.fault) if _is_named(channel) else (channel.steps < 0).any()
    is_other = names_no_muscle(channel.name) or _NO_RAW_EMG.search(channel.slug)
    return bool(is_live) and not is_other and channel.unit in ("", *units.EMG_UNITS)


def _is_named(channel: Channel) -> bool:
    return bool(channel.is_emg or _MUSCLE.search(f"_{channel.slug}"))


def _is_fit_name(name: str) -> bool:
    return not (name_and_unit(name)[0] in ("", TIME) or names_no_muscle(name) or name.isdecimal())


def _names_for(channel: Channel, number: int) -> list[str]:
    own = [name for name, pattern in _OWN_NAMES.items() if re.search(pattern, f"_{channel.slug}")]
    bare = re.sub(r"(^|_)(im_)?emg_?\d*(?=_|$)", "", channel.slug).strip("_")
    names = [channel.slug] if channel.is_of_a_recording else [*own[:1], bare, channel.slug]
    return [*(n for n in names if _is_fit_name(n.removeprefix("column_"))), f"muscle_{number}"]


def _sensor(mapping: Mapping, free: list[Channel], is_main: bool) -> Channels:
    """Gives a motion sensor's six channels, or none. --accel, --gravity and --gyro are about the main one."""
    options = {kind: getattr(mapping.said, kind) for kind in ("accel", "gravity", "gyro") if is_main}
    said = {kind: [tuple(map(mapping.pick, typed.split(",")))] for kind, typed in options.items() if typed}
    taken = {each for (axes,) in said.values() for each in axes}
    if len(taken) != 3 * len(said) or any(len(axes) != 3 for (axes,) in said.values()):
        raise ConfigError("--accel and --gyro each need three columns of their own, as in --accel 2,3,4")
    found = _triples(free := [each for each in free if each not in taken]) | said
    # Phones save acceleration with gravity, or the two apart, or both ways.
    whole = [axes for axes in found["accel"] if _has_gravity(axes, found["gravity"])] or found["accel"]
    if len(found["gyro"]) == 1:
        whole = list(filter(_keeps_its_length, whole)) or whole
    pairs = list(product(whole, found["gyro"]))
    reason = "it has several motion sensors, of which --imu or --forearm may name one" * (len(pairs) > 1)
    if not pairs and is_main and (said or not (mapping.said.pad or set(mapping.said.muscle) - {NONE})):
        pairs, reason = _by_physics(free, found), "nothing says which columns are acceleration and gyro"
    if not pairs and said:
        raise ConfigError("a motion sensor needs both --accel and --gyro")
    if not pairs:
        return {}
    accel, gyro = pairs[0]
    if reason:
        numbers = [",".join(map(mapping.number_of, axes)) for axes in pairs[0]]
        mapping.doubt(accel[0], reason, accel=numbers[:1], gyro=numbers[1:])
    if found["gravity"] and ("gravity" in said or not _has_gravity(accel, found["gravity"])):
        mapping.gravity |= dict(zip(accel, found["gravity"][0], strict=True))
        mapping.roles |= dict.fromkeys(found["gravity"][0], "gravity, added")
        mapping.note(accel[0], "gravity was saved apart, and is added")
    return dict(zip(IMU_CHANNELS, accel + gyro, strict=True))


def _triples(channels: list[Channel]) -> dict[str, list[Axes]]:
    """Finds channels whose names differ only in x, y and z, by what their name or unit says that they are."""
    found: dict[str, list[Axes]] = {kind: [] for kind in _KINDS}
    named = {(each.slug, each.unit): each for each in channels}
    for x, at in ((each, at) for each in channels for at in re.finditer("x", each.slug)):
        before, after = x.slug[: at.start()], x.slug[at.end() :]
        axes = tuple(filter(None, (named.get((f"{before}{axis}{after}", x.unit)) for axis in "xyz")))
        words = " ".join(re.findall(r"[^\W\d_]+", f"{before} {after}".replace("axis", "")))
        kind = next(kind for kind, pattern in _KINDS.items() if re.search(pattern, words))
        if len(axes) == 3 and any(len(each.values) for each in axes):
            found[kind if kind in ("other", "gravity") else _KIND_OF_UNIT.get(x.unit, kind)].append(axes)
    return {kind: [a for a in each if "uncal" not in a[0].slug] or each for kind, each in found.items()}


def _sample_of(axes: Axes) -> Floats:
    sample = side_by_side([each.values for each in axes]).sample()
    return sample if len(sample) else np.zeros((1, len(axes)))


def _has_gravity(axes: Axes, gravities: list[Axes]) -> bool:
    if gravities and len(axes[0].values) == len(gravities[0][0].values):  # however brisk the swing
        accel, gravity = np.hsplit(_sample_of(axes + gravities[0]), 2)
        return bool(np.sum(accel * gravity) > np.sum(gravity**2) / 2)
    return units.gravity_of(_sample_of(axes), USUAL_HZ[0]) > 0


def _keeps_its_length(axes: Axes) -> bool:
    low, high = np.percentile(np.linalg.norm(_sample_of(axes), axis=1), (25, 75))
    return bool(high < 1.3 * low) and _has_gravity(axes, [])


def _by_physics(free: list[Channel], found: dict[str, list[Axes]]) -> list[tuple[Axes, Axes]]:
    """Guesses among unnamed columns: three keep the length of gravity, and three follow its turning."""
    muscles = [e for e in free if _is_named(e) or e.unit in units.EMG_UNITS]
    named = {each for triples in found.values() for axes in triples for each in axes}.union(muscles)
    left = [e for e in free if e not in named and e.is_emg is None and not names_no_muscle(e.name)]
    left = [each for each in left if len(each.values)]
    threes = found["unknown"] + list(zip(left[:MOST_GUESSED], left[1:], left[2:], strict=False))
    pairs = product(found["accel"] or filter(_keeps_its_length, threes), found["gyro"] or threes)
    samples = (((accel, gyro), _sample_of(accel + gyro)) for accel, gyro in pairs if not {*accel} & {*gyro})
    fits = {pair: max(units.tilt_over_gyro(each, hz)[1] for hz in USUAL_HZ) for pair, each in samples}
    least = -1 if (found["accel"] or found["gyro"]) and not muscles else units.MIN_TILT_CORRELATION
    return sorted((pair for pair in fits if fits[pair] > least), key=fits.__getitem__, reverse=True)
