"""What every format's reader yields."""

from dataclasses import dataclass

from mmtbox.core.streams import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """One signal as its file describes it. A lost sample is NaN."""

    name: str
    values: Floats
    unit: str = ""
    rate_hz: float | None = None
    times_s: Floats | None = None
    sensor: str = ""  # the device that it came from, where there are several
    is_emg: bool | None = None  # None where the file does not say
    promised: int | None = None  # the number of samples that the header announces

    def __str__(self) -> str:
        return f"{self.sensor} {self.name}".strip()
