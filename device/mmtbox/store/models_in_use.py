"""Which model the box uses for each job."""

from pathlib import Path

from mmtbox.core.errors import ModelError
from mmtbox.core.model import Model, require, task_of_slot
from mmtbox.core.settings import Settings
from mmtbox.store.model_files import load_model, shipped_model
from mmtbox.store.model_store import Deployment, Histories, ModelStore, fitting
from mmtbox.tasks.table import TASKS
from mmtbox.tasks.task import Task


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
