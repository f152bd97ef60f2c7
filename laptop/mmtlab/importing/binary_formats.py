"""C3D, EDF and BDF, a piece at a time.

c3d reads frame by frame, where ezc3d needs all in memory. edfio reads whole files, so it is given the header
and a few records at a time.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import c3d
import edfio
import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.cells import unit_of
from mmtbox.formats.lazy import Lazy, Spool
from mmtbox.formats.text import OnBytes
from mmtlab.core.libraries import refused_as
from mmtlab.importing.channels import Channel

EDF_MARK, BDF_MARK = b"0       ", b"\xffBIOSEMI"
NO_SAMPLES = "BAD_no_samples"  # an annotation on what only fills a gap
HEADER_BYTES, RECORD_COUNT, SIGNAL_COUNT = slice(184, 192), slice(236, 244), slice(252, 256)
PIECE_BYTES = 1 << 21
C3D_KEY = 0x50
MOST_COUNTED_FRAMES = 0xFFFF  # C3D's header has 16 bits for them


def is_c3d(head: bytes) -> bool:
    return len(head) > 512 and head[0] < 9 and head[1] == C3D_KEY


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
                promised=0 if is_uncounted else int(reader.analog_sample_count),
            )
            for column, label in enumerate(reader.analog_labels[: reader.analog_used])
        ]


def is_edf(head: bytes) -> bool:
    return head.startswith((EDF_MARK, BDF_MARK)) and head[HEADER_BYTES].strip().isdigit()


def read_edf(path: Path, file: BinaryIO, on_bytes: OnBytes) -> list[Channel]:
    with refused_as(f"{path}: is not EDF or BDF, or is cut short; copy or export it again"):
        warnings.simplefilter("error", UserWarning)  # a faulty header only warns
        warnings.filterwarnings("ignore", ".* header indicates .* data records")  # true of every piece
        return _edf_channels(path, file, on_bytes)


def _edf_channels(path: Path, file: BinaryIO, on_bytes: OnBytes) -> list[Channel]:
    header = file.read(256)
    header += file.read(int(header[HEADER_BYTES]) - 256)
    spools: dict[int, Spool] = {}  # by the samples in a record
    holes_s, records = [], 0
    for piece, own in _pieces(header, file, on_bytes):
        if not piece.is_continuous:
            raise DataError(f"{path}: is a discontinuous EDF+D; export each part as a continuous file")
        start_s = records * piece.data_record_duration
        holes_s += [(start_s + a.onset, a.duration or 0) for a in piece.annotations if a.text == NO_SAMPLES]
        records += own
        sizes = [signal.samples_per_data_record for signal in piece.signals]
        for size in set(sizes):
            alike = [s.data[: own * size] for s in piece.signals if s.samples_per_data_record == size]
            if size not in spools:
                spools[size] = Spool(len(alike))
            spools[size].append(np.column_stack(alike))
    promised = int(header[RECORD_COUNT])  # -1 if the recorder never closed the file
    return [
        Channel(
            path=path,
            name=signal.label,
            values=_blanked(spools[size].column(sizes[:n].count(size)), signal.sampling_frequency, holes_s),
            unit=unit_of(signal.physical_dimension),
            rate_hz=signal.sampling_frequency,
            promised=promised * size,
        )
        for n, (signal, size) in enumerate(zip(piece.signals, sizes, strict=True))
    ]


def _pieces(header: bytes, file: BinaryIO, on_bytes: OnBytes) -> Iterator[tuple[Any, int]]:
    """Gives each piece and its number of records. It holds one more, so that a jump between two is seen."""
    is_bdf = header.startswith(BDF_MARK)
    signals = int(header[SIGNAL_COUNT])  # edfio does not give the number of samples for annotations
    sizes = (int(header[at : at + 8]) for at in range(256 + 216 * signals, 256 + 224 * signals, 8))
    record_bytes = (3 if is_bdf else 2) * sum(sizes)
    wanted, read = max(1, PIECE_BYTES // record_bytes), edfio.read_bdf if is_bdf else edfio.read_edf
    content = file.read(record_bytes)
    while len(content) >= record_bytes:
        content += file.read(wanted * record_bytes)
        count = len(content) // record_bytes
        yield read(header + content[: count * record_bytes], header_encoding="latin-1"), min(count, wanted)
        on_bytes(min(count, wanted) * record_bytes)
        content = content[wanted * record_bytes :]


def _blanked(values: Lazy, rate_hz: float, holes_s: list[tuple[float, float]]) -> Lazy:
    """Puts NaN in each hole, which is a start and a duration."""

    def read(first: int, stop: int) -> Floats:
        piece = values[first:stop]
        for start_s, duration_s in holes_s:
            begins, ends = (max(0, round(s * rate_hz) - first) for s in (start_s, start_s + duration_s))
            piece[begins:ends] = np.nan
        return piece

    return Lazy(len(values), read)
