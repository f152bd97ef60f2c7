"""mmtbox: muscle tests, movement intent and Fugl-Meyer items at the bedside. These names are public."""

from importlib import import_module
from itertools import chain
from typing import TYPE_CHECKING, Any

from mmtbox.core import version

if TYPE_CHECKING:
    from mmtbox.core.errors import MmtError as MmtError
    from mmtbox.core.model import Model as Model
    from mmtbox.core.result import Result as Result
    from mmtbox.core.settings import Settings as Settings
    from mmtbox.formats.config import load_settings as load_settings
    from mmtbox.formats.recording import Recording as Recording
    from mmtbox.formats.recording import read_recording as read_recording
    from mmtbox.store.exam import Exam as Exam
    from mmtbox.store.exam import read_exam as read_exam
    from mmtbox.store.exam_folder import read_exams as read_exams
    from mmtbox.store.models import load_model as load_model
    from mmtbox.store.replay import analyse as analyse
    from mmtbox.store.replay import grade as grade
    from mmtbox.tasks.fma.results import Item as Item
    from mmtbox.tasks.intent.results import Attempt as Attempt
    from mmtbox.tasks.strength.results import Conclusion as Conclusion
    from mmtbox.tasks.strength.results import Repetition as Repetition
    from mmtbox.tasks.strength.review import conclude as conclude

_NAMES_BY_MODULE = {
    "core.errors": ["MmtError"],
    "core.model": ["Model"],
    "core.result": ["Result"],
    "core.settings": ["Settings"],
    "formats.config": ["load_settings"],
    "formats.recording": ["Recording", "read_recording"],
    "store.exam": ["Exam", "read_exam"],
    "store.exam_folder": ["read_exams"],
    "store.models": ["load_model"],
    "store.replay": ["analyse", "grade"],
    "tasks.fma.results": ["Item"],
    "tasks.intent.results": ["Attempt"],
    "tasks.strength.results": ["Conclusion", "Repetition"],
    "tasks.strength.review": ["conclude"],
}
__version__ = version.VERSION
__all__ = sorted(chain(["__version__"], *_NAMES_BY_MODULE.values()))


def __getattr__(name: str) -> Any:
    """Loads a name on first use, so that the box can say "Starting" before SciPy and onnxruntime are in."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"mmtbox.{module}"), name)
    raise AttributeError(f"module 'mmtbox' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
