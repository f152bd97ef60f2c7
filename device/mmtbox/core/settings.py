"""Every setting, with its default and its allowed values. systemd/mmtbox.toml explains each one."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Final, Literal, get_args, get_origin

import msgspec

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.streams import BEND, EMG, FORCE, FOREARM_IMU, IMU, TRUNK_IMU

SEATED, SIDE_LYING, SUPINE = POSITIONS = ("seated", "side-lying", "supine")
BY_EYE = "by-eye"  # in place of a position: no sensor is used
SHOULDER_FLEXION = "shoulder-flexion"  # the muscle test wherever none is named
MUSCLE_TESTS = (
    SHOULDER_FLEXION,
    "shoulder-abduction",
    "elbow-flexion",
    "elbow-extension",
    "wrist-extension",
    "finger-extension",
    "pinch",
    "hip-flexion",
    "knee-extension",
    "ankle-dorsiflexion",
)
SIDES = ("left", "right")
DELTOID = ("anterior", "middle", "posterior")
FROM_MODEL: Final = "model"
Filter = Literal["butterworth", "savgol"]
Orientation = Literal["fusion", "complementary-2024", "complementary-2025"]
FeatureSet = Literal["default", "ratios", "force", "paper21", "paper24"]
FILTERS, ORIENTATIONS, FEATURE_SETS = get_args(Filter), get_args(Orientation), get_args(FeatureSet)
STRENGTH = "strength"  # the task wherever none is named
MEASURE = "measure"
# The tasks that a box may offer, each with the streams that it records wherever their sensors are fitted.
STREAMS_OF_TASK: dict[str, tuple[str, ...]] = {
    STRENGTH: (EMG, IMU, FORCE, TRUNK_IMU),
    MEASURE: (FORCE, IMU),
    "intent": (EMG,),
    "fma": (IMU, FOREARM_IMU, BEND),
}

# The settings may list this many muscles, one for each sEMG channel. Source: convention.
MAX_MUSCLES = 6
# The settings may list this many movements for the intent task. Source: convention.
MAX_MOVEMENTS = 20
# A movement's name may have this many characters. Source: convention.
MAX_MOVEMENT_LENGTH = 40
# An accelerometer with a larger offset on any axis is faulty. Buyers have found 0.4 g. Source: convention.
MAX_OFFSET_G = 0.6

_WORDS_FOR_TYPE = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    tuple[str, ...]: 'a list, such as ["a", "b"]',
}


class SettingError(ConfigError):
    """A value is not allowed. `names` has the settings at fault."""

    def __init__(self, message: str, *names: str) -> None:
        super().__init__(message)
        self.names = names


def _between(low: float, high: float) -> msgspec.Meta:
    return msgspec.Meta(ge=low, le=high, description=f"from {low:g} to {high:g}")


Bus = Annotated[int, _between(0, 255)]
Pin = Annotated[int, _between(4, 27)]
Offset = Annotated[float, _between(-MAX_OFFSET_G, MAX_OFFSET_G)]
Offsets = Annotated[tuple[Offset, ...], msgspec.Meta(min_length=3, max_length=3)]


@dataclass(frozen=True, kw_only=True)
class Section:
    """Checks each field against its type whenever one is made, so that no bad value exists anywhere."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if get_origin(spec.type) is Literal and isinstance(value, str):
                value = value.strip().lower()
            try:
                object.__setattr__(self, spec.name, msgspec.convert(value, spec.type))
            except msgspec.ValidationError:
                raise SettingError(f"{spec.name} {_problem(value, spec.type)}", spec.name) from None


def _problem(value: Any, declared: Any) -> str:
    """Says why a value does not fit its type, in the words of someone who edits the file."""
    if get_origin(declared) is Literal and type(value) is not type(get_args(declared)[0]):
        declared = type(get_args(declared)[0])
    if get_origin(declared) is Literal:
        choices = [str(choice) for choice in get_args(declared)]
        hint = suggest(value, choices) if isinstance(value, str) else f"choose from {', '.join(choices)}"
        return f"cannot be {value!r:.60}; {hint}"
    if declared is Offsets:
        return f"must list three numbers, from -{MAX_OFFSET_G} to {MAX_OFFSET_G}"
    kind, *limits = get_args(declared) if get_origin(declared) is Annotated else (declared,)
    wanted = " ".join([_WORDS_FOR_TYPE[kind], *(each.description for each in limits)])
    return f"is {value!r:.60}; it must be {wanted}"


def _chosen(setting: str, typed: Iterable[str], known: Collection[str]) -> tuple[str, ...]:
    """Checks a list of names against the known ones, and gives each once, in lower case."""
    names = tuple(dict.fromkeys(name.strip().lower() for name in typed))
    for name in names:
        if name not in known:
            raise SettingError(f"{setting} cannot be {name!r:.60}; {suggest(name, known)}", setting)
    return names


@dataclass(frozen=True, kw_only=True)
class ExamSettings(Section):
    tasks: tuple[str, ...] = (STRENGTH, MEASURE)
    mode: Literal["grade", "collect"] = "grade"
    target_range_deg: Annotated[float, _between(30, 180)] = 90.0
    full_range_deg: Annotated[float, _between(20, 180)] = 75.0
    min_range_deg: Annotated[float, _between(6, 45)] = 10.0
    rest_s: Annotated[float, _between(1, 10)] = 2.0
    lean_deg: Annotated[float, _between(1, 45)] = 5.0
    trust_model: bool = False
    tests: tuple[str, ...] = ()  # empty: all that are wired
    examiners: Annotated[int, _between(0, 99)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tasks", _chosen("tasks", self.tasks, STREAMS_OF_TASK))
        object.__setattr__(self, "tests", _chosen("tests", self.tests, MUSCLE_TESTS))
        if not self.tasks:
            raise SettingError(f"tasks is empty; list any of {', '.join(STREAMS_OF_TASK)}", "tasks")
        if not self.min_range_deg < self.full_range_deg <= self.target_range_deg:
            raise SettingError(
                f"full_range_deg is {self.full_range_deg:g}; it must be above min_range_deg "
                f"({self.min_range_deg:g}) and at most target_range_deg ({self.target_range_deg:g})",
                "min_range_deg",
                "full_range_deg",
                "target_range_deg",
            )


@dataclass(frozen=True, kw_only=True)
class SignalSettings(Section):
    mains_hz: Literal[50, 60] = 50
    filter: Literal["model", Filter] = FROM_MODEL
    savgol_window_ms: Annotated[float, _between(1, 60)] = 5.1
    orientation: Literal["model", Orientation] = FROM_MODEL
    features: Literal["model", FeatureSet] = FROM_MODEL


@dataclass(frozen=True, kw_only=True)
class EmgSettings(Section):
    enabled: bool = True
    protocol: Literal["binary", "text"] = "binary"
    port: str = "auto"
    baud: Annotated[int, _between(9600, 3_000_000)] = 500_000
    muscles: tuple[str, ...] = DELTOID
    rate_hz: Annotated[int, _between(1000, 10_000)] = 2000
    gain: Annotated[float, _between(1, 100_000)] = 1000.0
    step_mv: Annotated[float, _between(1e-6, 1000)] = 5000 / 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        names = tuple(name.strip().lower() for name in self.muscles if name.strip())
        all_differ = len(set(names)) == len(self.muscles)
        if not (all_differ and 1 <= len(names) <= MAX_MUSCLES):
            raise SettingError(
                f"muscles must list 1 to {MAX_MUSCLES} different names, one for each channel", "muscles"
            )
        object.__setattr__(self, "muscles", names)


@dataclass(frozen=True, kw_only=True)
class ImuSettings(Section):
    bus: Bus = 1
    address: Literal[0x68, 0x69] = 0x68
    second: bool = False
    trunk: bool = False
    along_limb: Literal["", "x", "y", "z", "-x", "-y", "-z"] = ""  # empty: not known
    offset_g: Offsets = (0.0, 0.0, 0.0)
    second_offset_g: Offsets = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.second and self.trunk:
            raise SettingError(
                "second and trunk are both the sensor at the other address; choose one", "trunk"
            )


@dataclass(frozen=True, kw_only=True)
class PadSettings(Section):
    enabled: bool = False
    bus: Bus = 1
    capacity_kg: Annotated[float, _between(5, 500)] = 50.0
    counts_per_n: Annotated[float, _between(-1e6, 1e6)] = 0.0  # 0 until it is calibrated


@dataclass(frozen=True, kw_only=True)
class BendSettings(Section):
    enabled: bool = False
    port: str = ""


def movement_name(typed: str) -> str:
    """One spelling, whether it comes from a setting, an index or a correction."""
    return " ".join(typed.lower().split())


@dataclass(frozen=True, kw_only=True)
class IntentSettings(Section):
    movements: tuple[str, ...] = ("eating", "touching the ear", "raising the hand")

    def __post_init__(self) -> None:
        super().__post_init__()
        names = tuple(movement_name(name) for name in self.movements)
        usable = {name for name in names if 0 < len(name) <= MAX_MOVEMENT_LENGTH}
        all_usable = len(usable) == len(self.movements)
        if not (all_usable and 2 <= len(usable) <= MAX_MOVEMENTS):
            raise SettingError(
                f"movements must list 2 to {MAX_MOVEMENTS} different names, "
                f"of {MAX_MOVEMENT_LENGTH} letters at most",
                "movements",
            )
        object.__setattr__(self, "movements", names)


@dataclass(frozen=True, kw_only=True)
class FmaSettings(Section):
    force_item_18: bool = True


@dataclass(frozen=True, kw_only=True)
class ScreenSettings(Section):
    controller: Literal["ssd1306", "sh1106"] = "ssd1306"
    bus: Bus = 1
    address: Literal[0x3C, 0x3D] = 0x3C
    upside_down: bool = False
    dim_after_s: Annotated[float, _between(0, 86_400)] = 60.0  # 0: never


@dataclass(frozen=True, kw_only=True)
class ButtonSettings(Section):
    up: Pin = 17
    down: Pin = 27
    ok: Pin = 22

    def __post_init__(self) -> None:
        super().__post_init__()
        if len({self.up, self.down, self.ok}) < 3:
            raise SettingError("up, down and ok must be three different pins", "up", "down", "ok")


@dataclass(frozen=True, kw_only=True)
class BuzzerSettings(Section):
    enabled: bool = False
    pin: Pin = 23
    tone_hz: Annotated[int, _between(0, 10_000)] = 2000
    active_low: bool = False


@dataclass(frozen=True, kw_only=True)
class StorageSettings(Section):
    data_dir: str = ""
    model: str = ""
    min_free_mb: Annotated[int, _between(1, 1_000_000)] = 200


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings. systemd/mmtbox.toml explains each one, and a name ends in its unit.

    Attributes:
        exam, signal, emg, imu, screen, buttons, storage, bend, intent, buzzer, pad, fma: One for each
            section of that file. They are frozen: change one with `dataclasses.replace`.

    Raises:
        MmtError: A value is out of range, or two do not go together.
    """

    exam: ExamSettings = field(default_factory=ExamSettings)
    signal: SignalSettings = field(default_factory=SignalSettings)
    emg: EmgSettings = field(default_factory=EmgSettings)
    imu: ImuSettings = field(default_factory=ImuSettings)
    screen: ScreenSettings = field(default_factory=ScreenSettings)
    buttons: ButtonSettings = field(default_factory=ButtonSettings)
    storage: StorageSettings = field(default_factory=StorageSettings)
    bend: BendSettings = field(default_factory=BendSettings)
    intent: IntentSettings = field(default_factory=IntentSettings)
    buzzer: BuzzerSettings = field(default_factory=BuzzerSettings)
    pad: PadSettings = field(default_factory=PadSettings)
    fma: FmaSettings = field(default_factory=FmaSettings)

    def __post_init__(self) -> None:
        if self.buzzer.enabled and self.buzzer.pin in vars(self.buttons).values():
            raise SettingError(f"[buzzer] pin {self.buzzer.pin} is a button's; choose another", "buzzer")
        for task in self.exam.tasks:
            if STREAMS_OF_TASK[task] == (EMG,) and not self.emg.enabled:
                raise SettingError(
                    f"{task} needs the sEMG board; set [emg] enabled, or leave it out of tasks", "emg"
                )
        ports = {self.emg.port, self.bend.port}
        if self.bend.enabled and self.needs_emg and (len(ports) < 2 or ports & {"", "auto"}):
            raise SettingError(
                "sEMG and five bend sensors take a board each; set [emg] port and [bend] port, "
                'or [exam] tasks = ["fma"]',
                "bend",
            )

    @property
    def needs_emg(self) -> bool:
        """Whether there is an sEMG board, and any of the offered tasks records it."""
        return self.emg.enabled and any(EMG in STREAMS_OF_TASK[task] for task in self.exam.tasks)

    def with_task(self, task: str) -> "Settings":
        """A copy that offers `task` alone. Raises `MmtError` if there is no such task."""
        return replace(self, exam=replace(self.exam, tasks=(task,)))

    def trusting_the_model(self) -> "Settings":
        """A copy in which any model decides grades above 3, proven or not."""
        return replace(self, exam=replace(self.exam, trust_model=True))

    def with_muscles(self, muscles: tuple[str, ...]) -> "Settings":
        """A copy with `muscles` on the board's inputs. Raises `MmtError` unless they are 1 to 6 names."""
        return replace(self, emg=replace(self.emg, muscles=muscles))
