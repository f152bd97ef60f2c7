"""mmtbox: muscle tests, movement intent and Fugl-Meyer items at the bedside. These names are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmtbox.core.version import VERSION as __version__

if TYPE_CHECKING:
    from mmtbox.core.errors import MmtError
    from mmtbox.core.model import Model
    from mmtbox.core.result import Result
    from mmtbox.core.settings import Settings
    from mmtbox.formats.config import load_settings
    from mmtbox.formats.recording import Recording, read_recording
    from mmtbox.store.exam import Exam, read_exam
    from mmtbox.store.exam_folder import read_exams
    from mmtbox.store.models import load_model
    from mmtbox.store.replay import analyse, grade
    from mmtbox.tasks.fma.results import Item
    from mmtbox.tasks.intent.results import Attempt
    from mmtbox.tasks.strength.results import Conclusion, Repetition
    from mmtbox.tasks.strength.review import conclude

__all__ = [
    "Attempt",
    "Conclusion",
    "Exam",
    "Item",
    "MmtError",
    "Model",
    "Recording",
    "Repetition",
    "Result",
    "Settings",
    "__version__",
    "analyse",
    "conclude",
    "grade",
    "load_model",
    "load_settings",
    "read_exam",
    "read_exams",
    "read_recording",
]
_HOMES = (
    "core.errors",
    "core.model",
    "core.result",
    "core.settings",
    "formats.config",
    "formats.recording",
    "store.exam",
    "store.exam_folder",
    "store.models",
    "store.replay",
    "tasks.fma.results",
    "tasks.intent.results",
    "tasks.strength.results",
    "tasks.strength.review",
)


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the box can say "Starting" before SciPy and onnxruntime are in."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"mmtbox.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'mmtbox' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
