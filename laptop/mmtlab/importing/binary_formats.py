"""C3D and EDF or BDF, through their libraries."""

import io
import warnings
from pathlib import Path

import c3d
import edfio
import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.formats.numeric_csv import unit_of
from mmtlab.importing.channel import Channel

EDF_MARK, BDF_MARK, C3D_KEY = b"0       ", b"\xffBIOSEMI", 0x50
NO_SAMPLES = "BAD_no_samples"  # an annotation on what only fills a gap


def is_edf(content: bytes) -> bool:
    return content.startswith((EDF_MARK, BDF_MARK)) and content[184:192].strip().isdigit()


def is_c3d(content: bytes) -> bool:
    return len(content) > 512 and content[0] < 9 and content[1] == C3D_KEY


def read_edf(path: Path, content: bytes) -> list[Channel]:
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):  # a cut file only warns
            read = edfio.read_bdf if content.startswith(BDF_MARK) else edfio.read_edf
            file = read(content, header_encoding="latin-1")
            signals = [(signal, np.array(signal.data)) for signal in file.signals]
            holes = [each for each in file.annotations if each.text == NO_SAMPLES]
            continuous = file.is_continuous
    except Exception:  # the library passes on whatever a damaged header raises
        raise DataError(f"{path}: is not EDF or BDF, or is cut short; copy or export it again") from None
    if not continuous:
        raise DataError(f"{path}: is a discontinuous EDF+D; export each part as a continuous file")
    for signal, values in signals:
        for hole in holes:
            first, stop = (
                round(s * signal.sampling_frequency) for s in (hole.onset, hole.onset + (hole.duration or 0))
            )
            values[max(first, 0) : stop] = np.nan
    return [
        Channel(name=s.label, values=values, unit=unit_of(s.physical_dimension), rate_hz=s.sampling_frequency)
        for s, values in signals
    ]


def read_c3d(path: Path, content: bytes) -> list[Channel]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about markers, which are not used
            reader = c3d.Reader(io.BytesIO(content))
            if not reader.analog_used:
                raise DataError(f"{path}: has no analog channels; export the sEMG with it")
            values = np.hstack([analog for _, _, analog in reader.read_frames()])
            stated = reader.get("ANALOG:UNITS")
            units = [*(stated.string_array if stated else ()), *[""] * len(values)]
            rate_hz, promised = float(reader.analog_rate), int(reader.analog_sample_count)
            return [
                Channel(
                    name=label.strip(), values=row, unit=unit_of(unit), rate_hz=rate_hz, promised=promised
                )
                for label, row, unit in zip(reader.analog_labels, values, units, strict=False)
            ]
    except DataError:
        raise
    except Exception:  # as above
        raise DataError(f"{path}: is not C3D, or is damaged; copy or export it again") from None
