"""Opening a model of any task."""

from importlib import resources
from pathlib import Path

from mmtbox.core.errors import ModelError
from mmtbox.core.model import FORMAT_VERSION, Model, OnnxFile
from mmtbox.formats.text import read_bytes
from mmtbox.tasks.strength.model import STARTER
from mmtbox.tasks.table import task_named

# A model file larger than this is refused. Source: convention.
MAX_BYTES = 100_000_000


def load_model(path: str | Path | None = None) -> Model:
    """Opens a model of any task, and runs the test vectors inside it.

    Args:
        path: An ONNX file made by `mmtlab`. With none, the DEMO starter for strength.

    Raises:
        MmtError: The file is missing, damaged or newer, or needs inputs that the box cannot compute.
    """
    if not path:
        return shipped_model(STARTER)
    return parse_model(read_bytes(Path(path), MAX_BYTES, ModelError), str(path))


def shipped_model(name: str) -> Model:
    return parse_model((resources.files("mmtbox.models") / name).read_bytes(), name)


def model_paths(given: Path) -> list[Path]:
    """The file, or each model in the folder."""
    paths = sorted(given.glob("[!.]*.onnx")) if given.is_dir() else [given]
    if not paths:
        raise ModelError(f"{given}: holds no .onnx file; give the folder that `--out` named in training")
    return paths


def parse_model(onnx_bytes: bytes, name: str) -> Model:
    file = OnnxFile(onnx_bytes, name)
    try:
        metadata = file.metadata()
        if (version := metadata["format_version"]) > FORMAT_VERSION:
            raise ModelError(f"is format {version}, newer than this mmtbox; upgrade mmtbox")
        if (kind := task_named(metadata["task"]).model) is None:
            raise ModelError(f"is for the task {metadata['task']!r}, unknown to this mmtbox; upgrade mmtbox")
        if reason := metadata.get("not_for_box"):
            raise ModelError(f"is not for the box: {reason}; train on the box's exams")
        return kind(file, metadata)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{name}: its metadata is damaged ({error}); train it again") from None
