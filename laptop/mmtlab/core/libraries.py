"""Reading a file through a library that passes on whatever a damaged one makes it raise."""

from collections.abc import Iterator
from contextlib import contextmanager

from mmtbox.core.errors import DataError


@contextmanager
def refused_as(message: str) -> Iterator[None]:
    """Turns any error but one of ours into a `DataError` with this message."""
    try:
        yield
    except DataError:
        raise
    except Exception:
        raise DataError(message) from None
