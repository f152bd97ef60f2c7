"""Opening a model of any task, the models installed on a box, and which one it uses for each job."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path

from mmtbox.core.errors import ModelError
from mmtbox.core.model import FORMAT_VERSION, Model, OnnxFile, require, task_of_slot
from mmtbox.core.settings import Settings
from mmtbox.formats.durable import make_shared_folder, sole_writer, write_durably
from mmtbox.formats.text import read_bytes
from mmtbox.store.card_files import JsonFile, NewerFormatError, card_errors
from mmtbox.store.entry_files import UNDECODABLE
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


Deployment = dict[str, str]  # the SHA-256 for each slot
Histories = dict[str, list[str]]  # for each slot its hashes, newest first


class _Installed(JsonFile, frozen=True):
    deployments: list[Deployment]  # oldest first


class ModelStore:
    """The installed models. Each file is named by its hash, so one rename of the list changes them all."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "models"
        self._list = self._folder / "installed.json"

    def stamp(self) -> tuple[int, int] | None:
        """Gives a value that changes whenever the list does."""
        with suppress(OSError):
            found = self._list.stat()
            return found.st_ino, found.st_mtime_ns
        return None

    def _deployments(self) -> list[Deployment]:
        try:
            installed = _Installed.read(self._list)
            return installed.deployments if installed else []
        except OSError as error:
            problem = f"cannot be read ({error.strerror}); join the mmtbox group"
        except NewerFormatError as error:
            problem = str(error)
        except UNDECODABLE:
            problem = "is damaged; delete it, and install the models again"
        raise ModelError(f"{self._list}: {problem}")

    def latest(self) -> Deployment:
        """The installation that a rollback would undo. Empty if there is none."""
        return next(reversed(self._deployments()), {})

    def histories(self) -> Histories:
        return _histories(self._deployments())

    def load(self, sha256: str, settings: Settings) -> Model:
        model = load_model(self._path(sha256))
        if model.sha256 != sha256:
            raise ModelError(f"{model.name}: has changed since it was installed; install it again")
        return _checked_against(model, settings)

    def newest_working(self, hashes: list[str], settings: Settings, problems: list[str]) -> Model | None:
        """Loads the first of these that works, and adds to `problems` why the others did not."""
        for sha256 in hashes:
            try:
                return self.load(sha256, settings)
            except ModelError as error:
                problems.append(str(error))
        return None

    def install(self, models: Sequence[Model], settings: Settings) -> bool:
        """Installs all of them or none. Returns False if they were in place already."""
        for model in models:
            if model.why_not_installed:
                raise ModelError(f"{model.name}: {model.why_not_installed}; train it with --archive")
        deployment = {_checked_against(model, settings).slot: model.sha256 for model in models}
        if len(deployment) < len({model.sha256 for model in models}):
            raise ModelError(f"{models[-1].name}: two of these models have the same job; install one")
        with self._changing():
            for model in models:  # again even if it is there, which repairs a damaged file
                write_durably(self._path(model.sha256), model.onnx_bytes, shared=True)
            histories = self.histories()
            is_new = any(histories.get(slot, [""])[0] != sha256 for slot, sha256 in deployment.items())
            _Installed(self._deployments() + ([deployment] if is_new else [])).write(self._list)
        return is_new

    def roll_back(self, settings: Settings, task: str | None) -> Deployment:
        """Undoes and returns the latest installation, or one task's, unless the box could not start then."""
        with self._changing():
            kept = self._deployments()
            places = [n for n, each in enumerate(kept) if task is None or task in map(task_of_slot, each)]
            if not places:
                raise ModelError(f"{self._folder}: no installed model to roll back; see `mmtbox model list`")
            undone = kept.pop(places[-1])
            try:
                for slot in undone.keys() & set(settings.exam.tasks):
                    if not self.newest_working(_histories(kept).get(slot, []), settings, []):
                        _fallback(TASKS[slot], settings)
            except ModelError as error:
                raise ModelError(f"nothing is rolled back, since it would leave {error}") from None
            _Installed(kept).write(self._list)
        return undone

    def _path(self, sha256: str) -> Path:
        return self._folder / f"{sha256[:12]}.onnx"

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with card_errors(self._folder, "join the mmtbox group, or check the card"):
            make_shared_folder(self._folder)
            with sole_writer(self._folder):
                yield


def _histories(deployments: list[Deployment]) -> Histories:
    histories: Histories = {}
    for deployment in reversed(deployments):
        for slot, sha256 in deployment.items():
            histories.setdefault(slot, []).append(sha256)
    return histories


def _checked_against(model: Model, settings: Settings) -> Model:
    if misfit := model.misfit(settings):
        raise ModelError(f"{model.name}: {misfit}; change the settings, or train a model for them")
    return model


class ModelsInUse:
    """The newest installed model that works, in each slot. `problems` says why others were passed over."""

    def __init__(
        self, settings: Settings, data_dir: Path, pinned: Model | None = None, every_task: bool = False
    ) -> None:
        self._tasks = tuple(TASKS) if every_task else settings.exam.tasks
        self._settings, self._store = settings, ModelStore(data_dir)
        self._pinned = {pinned.slot: _checked_against(pinned, settings)} if pinned else {}
        self.by_slot: dict[str, Model] = {}  # always the same dictionary, so that dialogs may hold on to it
        self._load()

    def refresh(self) -> bool:
        """Takes up any installation or rollback, and says whether that changed anything. Not in an exam."""
        if self._store.stamp() == self._stamp:
            return False
        before = self._state()
        self._load()
        return self._state() != before

    def _state(self) -> tuple[set[str], list[str]]:
        return {model.sha256 for model in self.by_slot.values()}, self.problems

    def _load(self) -> None:
        self._stamp = self._store.stamp()
        self.problems: list[str] = []
        try:
            histories = self._store.histories()
        except ModelError as error:
            histories, self.problems = {}, [str(error)]
        chosen = dict(self._pinned)
        for slot, hashes in sorted(histories.items()):
            is_wanted = task_of_slot(slot) in self._tasks and slot not in chosen
            if is_wanted and (model := self._store.newest_working(hashes, self._settings, self.problems)):
                chosen[slot] = model
        for task in self._settings.exam.tasks:
            if task not in chosen and (model := _fallback(TASKS[task], self._settings)):
                chosen[task] = model
        self.by_slot.clear()
        self.by_slot.update(chosen)


def _fallback(task: Task, settings: Settings) -> Model | None:
    """Loads the configured model, or else the shipped one, for a task that cannot do without."""
    if not (task.starter and task.model):
        return None
    model = load_model(settings.storage.model) if settings.storage.model else shipped_model(task.starter)
    if require(model, task.model).slot != task.name:
        raise ModelError(f"{model.name}: is not for {task.default_test}; use `mmtbox model install` for it")
    return _checked_against(model, settings)
