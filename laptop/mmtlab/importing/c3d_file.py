"""The analog channels of a C3D file. c3d reads frame by frame, where ezc3d needs all in memory."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import c3d
import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import unit_of
from mmtbox.formats.lazy import Spool
from mmtbox.formats.text import OnBytes
from mmtlab.core.libraries import refused_as
from mmtlab.importing.channel import Channel

KEY = 0x50
MOST_COUNTED_FRAMES = 0xFFFF  # the header has 16 bits for them


def is_c3d(head: bytes) -> bool:
    return len(head) > 512 and head[0] < 9 and head[1] == KEY


def _add_or_replace(group: Any, name: str, **given: Any) -> None:
    """Adds a parameter. Of two with one name the later counts, as in other readers."""
    if group.get(name):
        group.remove_param(name)
    c3d.Group.add_param(group, name, **given)


class _Reader(c3d.Reader):  # type: ignore[misc]
    """c3d's reader, made to accept what some programs write against the format's rules."""

    def add_group(self, *arguments: Any, **options: Any) -> Any:
        group = super().add_group(*arguments, **options)
        group.add_param = partial(_add_or_replace, group)
        return group

    @property
    def is_uncounted(self) -> bool:
        return bool(super().last_frame == MOST_COUNTED_FRAMES)

    @property
    def last_frame(self) -> int:
        """The last frame's number. With no true count, the frames go on to the end of the file."""
        return 2**40 if self.is_uncounted else int(super().last_frame)

    def get_analog_transform_parameters(self) -> Any:
        for name in ("ANALOG:OFFSET", "ANALOG:SCALE"):  # one channel's may be saved as a plain number
            if (parameter := self.get(name)) and not parameter.dimensions:
                parameter.dimensions.append(1)
        return super().get_analog_transform_parameters()


def read_c3d(path: Path, file: BinaryIO, on_bytes: OnBytes) -> list[Channel]:
    with refused_as(f"{path}: is not C3D, or is damaged; copy or export it again"):
        reader = _Reader(file)
        if not reader.analog_used:
            raise DataError(f"{path}: has no analog channels; export the sEMG with it")
        spool, length, position = Spool(int(reader.analog_used)), 0, 0
        is_uncounted = reader.is_uncounted
        for _, _, analog in reader.read_frames(copy=False, check_nan=False):
            spool.append(analog.T)
            if not is_uncounted or np.any(analog):  # zeros fill the file's last block
                length = spool.length
            on_bytes(file.tell() - position)
            position = file.tell()
        stated = reader.get("ANALOG:UNITS")
        units = [*(stated.string_array if stated else ()), *[""] * reader.analog_used]
        return [
            Channel(
                path=path,
                name=label.strip(),
                values=spool.column(column).part(0, length),
                unit=unit_of(units[column]),
                rate_hz=float(reader.analog_rate),
                promised=None if is_uncounted else int(reader.analog_sample_count),
            )
            for column, label in enumerate(reader.analog_labels[: reader.analog_used])
        ]
