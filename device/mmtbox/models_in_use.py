"""Which model the box uses for each job."""

from pathlib import Path

from mmtbox.errors import ModelError
from mmtbox.grading.model import Model
from mmtbox.grading.strength_model import StrengthModel
from mmtbox.intent.model import IntentModel
from mmtbox.loading import load_model, require
from mmtbox.settings import INTENT, STRENGTH, TASKS, Settings
from mmtbox.store.shelf import Shelf, fitting


class ModelsInUse:
    """The newest installed model that works, in each slot. `problems` says why others were passed over."""

    def __init__(
        self, settings: Settings, data_dir: Path, pinned: Model | None = None, every_task: bool = False
    ) -> None:
        self._tasks = TASKS if every_task else settings.exam.tasks
        self._settings, self._shelf = settings, Shelf(data_dir)
        self._pinned = {pinned.slot: fitting(pinned, settings)} if pinned else {}
        self._load()

    @property
    def strength(self) -> StrengthModel:
        return require(self.by_slot[STRENGTH], StrengthModel)

    @property
    def intent(self) -> IntentModel | None:
        return require(self.by_slot[INTENT], IntentModel) if INTENT in self.by_slot else None

    def refresh(self) -> bool:
        """Whether anything has changed. Call it between exams only."""
        if self._shelf.stamp() == self._stamp:
            return False
        before = self._state()
        self._load()
        return self._state() != before

    def _state(self) -> tuple[set[str], list[str]]:
        return {model.sha256 for model in self.by_slot.values()}, self.problems

    def _load(self) -> None:
        self._stamp = self._shelf.stamp()
        self.by_slot: dict[str, Model] = dict(self._pinned)
        self.problems: list[str] = []
        try:
            histories = self._shelf.histories()
        except ModelError as error:
            histories, self.problems = {}, [str(error)]
        for slot, hashes in sorted(histories.items()):
            while hashes and slot.startswith(self._tasks) and slot not in self.by_slot:
                try:
                    self.by_slot[slot] = self._shelf.load(hashes.pop(0), self._settings)
                except ModelError as error:
                    self.problems.append(str(error))
        if STRENGTH in self._settings.exam.tasks and STRENGTH not in self.by_slot:
            configured = require(load_model(self._settings.storage.model), StrengthModel)
            self.by_slot[configured.slot] = fitting(configured, self._settings)
