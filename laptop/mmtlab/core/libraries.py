"""Reading a file through a library that passes on whatever a damaged one makes it raise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mmtbox.core.errors import DataError


@contextmanager
def refused_as(message: str) -> Iterator[None]:
    """Turns any error but one of ours into a `DataError` with this message.

    Warnings are silenced, since they are about parts that are not used, such as styles and markers.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError:
        raise
    except Exception:
        raise DataError(message) from None
