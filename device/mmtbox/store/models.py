"""Opening a model of any task, the models installed on a box, and which one it uses for each job."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path

from mmtbox.core.errors import CardError, ModelError
from mmtbox.core.model import FORMAT_VERSION, Model, OnnxFile, require, task_of_slot
from mmtbox.core.settings import Settings
from mmtbox.formats.durable import make_shared_folder, sole_writer, write_durably
from mmtbox.formats.text import read_bytes
from mmtbox.tasks.strength.model import STARTER
from mmtbox.tasks.task import Task
from mmtbox.tasks.task_table import TASKS, task_named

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


INSTALLED_VERSION = 1

Deployment = dict[str, str]  # the SHA-256 for each slot
Histories = dict[str, list[str]]  # for each slot its hashes, newest first


class ModelStore:
    """Files are named by their hash and never change. One rename of the list installs or rolls back."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "models"
        self._list = self._folder / "installed.json"

    def stamp(self) -> tuple[int, int] | None:
        """Changes whenever the list does."""
        with suppress(OSError):
            found = self._list.stat()
            return found.st_ino, found.st_mtime_ns
        return None

    def deployments(self) -> list[Deployment]:
        """Oldest first."""
        try:
            stored = json.loads(self._list.read_bytes())
            if (version := stored["format_version"]) <= INSTALLED_VERSION:
                return [{slot: str(sha) for slot, sha in each.items()} for each in stored["deployments"]]
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise ModelError(
                f"{self._list}: cannot be read ({error.strerror}); join the mmtbox group"
            ) from None
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ModelError(f"{self._list}: is damaged; delete it, and install the models again") from None
        raise ModelError(f"{self._list}: is format {version}, newer than this mmtbox; upgrade mmtbox")

    def histories(self) -> Histories:
        return _histories(self.deployments())

    def load(self, sha256: str, settings: Settings) -> Model:
        model = load_model(self._path(sha256))
        if model.sha256 != sha256:
            raise ModelError(f"{model.name}: has changed since it was installed; install it again")
        return fitting(model, settings)

    def install(self, models: Sequence[Model], settings: Settings) -> bool:
        """All of them or none. Returns False if they were in place already."""
        deployment = {fitting(model, settings).slot: model.sha256 for model in models}
        if len(deployment) < len({model.sha256 for model in models}):
            raise ModelError(f"{models[-1].name}: two of these models have the same job; install one")
        with self._changing():
            for model in models:  # again even if it is there, which repairs a damaged file
                write_durably(self._path(model.sha256), model.onnx_bytes, shared=True)
            histories = self.histories()
            is_new = any(histories.get(slot, [""])[0] != sha256 for slot, sha256 in deployment.items())
            self._write([*self.deployments(), deployment] if is_new else self.deployments())
        return is_new

    def roll_back(self, task: str | None, check: Callable[[Deployment, Histories], None]) -> Deployment:
        """Undoes the latest installation, or the latest for one task, and returns it.

        `check` gets that and what would be left. If it raises, nothing changes.
        """
        with self._changing():
            deployments = self.deployments()
            for index in reversed(range(len(deployments))):
                if task is None or task in map(task_of_slot, deployments[index]):
                    undone = deployments.pop(index)
                    check(undone, _histories(deployments))
                    self._write(deployments)
                    return undone
        raise ModelError(f"{self._folder}: no installed model to roll back; see `mmtbox model list`")

    def _path(self, sha256: str) -> Path:
        return self._folder / f"{sha256[:12]}.onnx"

    def _write(self, deployments: list[Deployment]) -> None:
        text = json.dumps({"format_version": INSTALLED_VERSION, "deployments": deployments}, indent=1)
        write_durably(self._list, f"{text}\n".encode(), shared=True)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            make_shared_folder(self._folder)
            with sole_writer(self._folder):
                yield
        except OSError as error:
            raise CardError(
                f"{self._folder}: cannot be written ({error.strerror}); "
                "join the mmtbox group, or check the card"
            ) from None


def _histories(deployments: list[Deployment]) -> Histories:
    histories: Histories = {}
    for deployment in reversed(deployments):
        for slot, sha256 in deployment.items():
            histories.setdefault(slot, []).append(sha256)
    return histories


def fitting(model: Model, settings: Settings) -> Model:
    if misfit := model.misfit(settings):
        raise ModelError(f"{model.name}: {misfit}; change the settings, or train a model for them")
    return model


class ModelsInUse:
    """The newest installed model that works, in each slot. `problems` says why others were passed over."""

    def __init__(
        self, settings: Settings, data_dir: Path, pinned: Model | None = None, every_task: bool = False
    ) -> None:
        self._tasks = tuple(TASKS) if every_task else settings.exam.tasks
        self._settings, self._model_store = settings, ModelStore(data_dir)
        self._pinned = {pinned.slot: fitting(pinned, settings)} if pinned else {}
        self.by_slot: dict[str, Model] = {}  # always the same dictionary, so that dialogs may hold on to it
        self._load()

    def refresh(self) -> bool:
        """Whether anything has changed. Call it between exams only."""
        if self._model_store.stamp() == self._stamp:
            return False
        before = self._state()
        self._load()
        return self._state() != before

    def _state(self) -> tuple[set[str], list[str]]:
        return {model.sha256 for model in self.by_slot.values()}, self.problems

    def _load(self) -> None:
        self._stamp = self._model_store.stamp()
        self.problems: list[str] = []
        try:
            histories = self._model_store.histories()
        except ModelError as error:
            histories, self.problems = {}, [str(error)]
        chosen = dict(self._pinned)
        for slot, hashes in sorted(histories.items()):
            is_wanted = task_of_slot(slot) in self._tasks and slot not in chosen
            if is_wanted and (
                model := _newest_working(self._model_store, hashes, self._settings, self.problems)
            ):
                chosen[slot] = model
        for task in self._settings.exam.tasks:
            if task not in chosen and (model := _fallback(TASKS[task], self._settings)):
                chosen[task] = model
        self.by_slot.clear()
        self.by_slot.update(chosen)


def roll_back(settings: Settings, data_dir: Path, task: str | None) -> Deployment:
    """Raises `ModelError`, and changes nothing, if the box could not start afterwards."""
    model_store = ModelStore(data_dir)

    def check(undone: Deployment, left: Histories) -> None:
        for slot in undone.keys() & set(settings.exam.tasks):
            if not _newest_working(model_store, left.get(slot, []), settings, []):
                try:
                    _fallback(TASKS[slot], settings)
                except ModelError as error:
                    raise ModelError(f"nothing is rolled back, since it would leave {error}") from None

    return model_store.roll_back(task, check)


def _newest_working(
    model_store: ModelStore, hashes: list[str], settings: Settings, problems: list[str]
) -> Model | None:
    for sha256 in hashes:
        try:
            return model_store.load(sha256, settings)
        except ModelError as error:
            problems.append(str(error))
    return None


def _fallback(task: Task, settings: Settings) -> Model | None:
    """For a task that cannot do without a model: the configured one, or else the shipped one."""
    if not (task.starter and task.model):
        return None
    model = load_model(settings.storage.model) if settings.storage.model else shipped_model(task.starter)
    if require(model, task.model).slot != task.name:
        raise ModelError(f"{model.name}: is not for {task.default_test}; use `mmtbox model install` for it")
    return fitting(model, settings)
