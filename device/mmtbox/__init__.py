"""mmtbox: muscle strength grades from deltoid sEMG and arm motion. These names are the public interface."""

from mmtbox.core.errors import MmtError
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.version import VERSION as __version__
from mmtbox.formats.config import load_settings
from mmtbox.formats.recording import Recording, read_recording
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_folder import read_exams
from mmtbox.store.model_files import load_model
from mmtbox.store.replay import analyse, grade
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.intent.results import Attempt
from mmtbox.tasks.strength.conclusion import Conclusion, conclude
from mmtbox.tasks.strength.results import Repetition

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
