"""mmtbox: muscle strength grades from deltoid sEMG and arm motion. These names are the public interface."""

from mmtbox.config import load_settings
from mmtbox.errors import MmtError
from mmtbox.fma.results import Item
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition
from mmtbox.intent.results import Attempt
from mmtbox.loading import load_model
from mmtbox.replay import analyse, grade
from mmtbox.settings import Settings
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_folder import read_exams
from mmtbox.store.recording import Recording, read_recording
from mmtbox.version import VERSION as __version__

__all__ = [
    "Attempt",
    "Exam",
    "Item",
    "MmtError",
    "Model",
    "Recording",
    "Repetition",
    "Settings",
    "__version__",
    "analyse",
    "grade",
    "load_model",
    "load_settings",
    "read_exam",
    "read_exams",
    "read_recording",
]
