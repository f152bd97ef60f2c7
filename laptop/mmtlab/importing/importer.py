"""From files to a recording: reading them, choosing among their channels, and writing what replay reads."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError, NoSamplesError
from mmtbox.core.progress import byte_bar, progress_bar
from mmtbox.core.streams import EMG, FORCE, IMU
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.durable import PARTIAL
from mmtbox.formats.recording import (
    ANSWERS_FILE,
    STEPS_FILE,
    UNITS_FILE,
    Samples,
    open_recording,
    with_steps_and_answers,
    write_recording,
)
from mmtbox.formats.runs import RATE_TOLERANCE
from mmtlab.core.outputs import check_writable, writing_to
from mmtlab.importing.assembly import Given, assemble
from mmtlab.importing.channel import Channel
from mmtlab.importing.choosing import muscles_among, pad_among, sensors_among, triples_among
from mmtlab.importing.detection import Content, files_in, read_channels
from mmtlab.importing.timing import timing_of

MOST_LISTED = 12


@dataclass(frozen=True)
class ImportOptions:
    """What the user typed for each part, or None for the default."""

    muscles: Mapping[str, str]
    upper_arm: str | None
    forearm: str | None
    trunk: str | None
    pad: str | None


class Import:
    def __init__(self, given: Sequence[Path], stated_format: str | None, encoding: str | None) -> None:
        self._encoding = encoding
        self._source = " and ".join(map(str, given))
        self._notes: list[str] = []
        self._paths = list(dict.fromkeys(path for each in given for path in files_in(each, self._notes)))
        by_name = {path.name.lower(): path for path in self._paths}
        self._marks = (by_name.get(STEPS_FILE), by_name.get(ANSWERS_FILE))
        contents: list[Content] = []
        with byte_bar("Reading", self._paths) as bar:
            for path in [each for each in self._paths if each not in self._marks or len(self._paths) == 1]:
                try:
                    contents.append(read_channels(path, stated_format, encoding, bar.update))
                except NoSamplesError:
                    if path in given:
                        raise
                    self._notes.append(f"{path}: has no samples, and is left out")
        if not contents:
            raise DataError(f"{self._source}: holds no file with rows of numbers; give the export itself")
        self.format = contents[0].format
        self.channels = [channel for content in contents for channel in content.channels]
        self._notes += [note for content in contents for note in content.notes]
        self._text_columns = next((each.text_columns for each in contents if each.text_columns), ())

    def recording(self, choice: ImportOptions, given: Given) -> Samples:
        try:
            streams = sensors_among(self.channels, choice.upper_arm, choice.forearm, choice.trunk)
            muscles = muscles_among(self.channels, choice.muscles, self._beside_slow_motion(given))
            streams = {EMG: muscles} | streams | {FORCE: pad_among(self.channels, choice.pad)}
            if not any(streams.values()):
                raise DataError(self._what_is_missing())
        except DataError as error:
            raise DataError(f"{self._source}: {error}") from None
        recording = assemble(self._source, streams, given)
        used = {(each.path, str(each)) for chosen in streams.values() for each in chosen.values()}
        notes = [*self._notes, *recording.notes]
        if unused := [each for each in self.channels if (each.path, str(each)) not in used]:
            notes.append(
                f"{len(unused)} of {len(self.channels)} channels are left out ({self._listed(unused)}); "
                "see --list, and choose with --muscle"
            )
        return with_steps_and_answers(replace(recording, notes=tuple(notes)), *self._marks, self._encoding)

    def write(self, recording: Samples, folder: Path, may_replace: bool) -> None:
        """Nothing in the folder changes until the new files have been read back."""
        targets = [
            folder / name
            for name in (*(f"{each}.csv" for each in SENSORS), STEPS_FILE, ANSWERS_FILE, UNITS_FILE)
        ]
        if there := [target for target in targets if target.exists()]:
            if any(target.samefile(path) for target in there for path in self._paths):
                raise ConfigError(f"{folder}: holds the input; choose another --out")
            if not may_replace:
                raise ConfigError(f"{there[0]}: is there already; choose another --out, or add --force")
        check_writable(folder)
        beside = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
        with writing_to(folder), tempfile.TemporaryDirectory(PARTIAL, ".", beside) as name:
            draft = Path(name)
            with progress_bar("Writing", recording.row_count) as bar:
                write_recording(recording, draft, bar.update)
            try:
                with byte_bar("Checking", draft.iterdir()) as bar:
                    open_recording(draft, bar.update)
            except DataError as error:
                raise DataError(str(error).replace(name, f"{self._source}, as a recording")) from None
            folder.mkdir(parents=True, exist_ok=True)
            for target in targets:
                if (draft / target.name).exists():
                    (draft / target.name).replace(target)
                else:
                    target.unlink(missing_ok=True)

    def _beside_slow_motion(self, given: Given) -> list[Channel]:
        """What else a motion logger saves. With no motion, the user rather hears that it is too slow."""

        def is_slow(channel: Channel) -> bool:
            try:
                period_s = timing_of(channel, SENSORS[IMU].rates_hz, given.rate_hz, []).period_s
            except DataError:
                return False
            return period_s * SENSORS[EMG].rates_hz[0] > 1 + RATE_TOLERANCE

        return list(filter(is_slow, self.channels)) if triples_among(self.channels) else []

    def _what_is_missing(self) -> str:
        """A refusal prints no notes, so it names the columns of text, which may be the ones wanted."""
        names = ", ".join(self._text_columns)
        left_out = f" (left out for holding text: {names})" if self._text_columns else ""
        if kinds := sorted({triple.kind for triple in triples_among(self.channels)}):
            return (
                f"has {' and '.join(kinds)}, but no sEMG and no sensor with both acceleration and gyro"
                f"{left_out}; give the files of both, or see --list"
            )
        return (
            f"has nothing that is named like sEMG or behaves so{left_out}; "
            "see --list, and give --muscle NAME=CHANNEL"
        )

    def _listed(self, channels: list[Channel]) -> str:
        names = [f"{each.path.stem} {each}" if len(self._paths) > 1 else str(each) for each in channels]
        return ", ".join(names[:MOST_LISTED]) + (", …" if len(names) > MOST_LISTED else "")
