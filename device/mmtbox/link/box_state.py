"""What a box tells a laptop of itself: how full its card is, and which models it uses."""

import shutil
from pathlib import Path

import msgspec

from mmtbox.core.settings import Settings
from mmtbox.store.models import ModelsInUse, ModelStore


class ModelState(msgspec.Struct, kw_only=True):
    slot: str
    sha256: str
    demo: bool
    is_installed: bool  # and not the one that came with the box, or that its settings name
    decides: bool | None  # None for a task whose models only ever propose
    role: str


class BoxState(msgspec.Struct, kw_only=True):
    room_mb: int  # until the box refuses to start an exam
    card_mb: int
    models: list[ModelState]
    undoable: list[str]  # the slots of the latest installation
    problems: list[str]  # why installed models were passed over

    @property
    def used_share(self) -> float:
        return 1 - self.room_mb / max(self.card_mb, 1)

    @property
    def hashes(self) -> str:
        """The start of each model's hash, with commas between."""
        return ",".join(sorted(each.sha256[:12] for each in self.models))


def box_state(data_dir: Path, settings: Settings) -> BoxState:
    store, in_use = ModelStore(data_dir), ModelsInUse(settings, data_dir, every_task=True)
    histories, models = store.histories(), []
    for slot, model in in_use.by_slot.items():
        role = model.role(settings)
        state = ModelState(
            slot=slot,
            sha256=model.sha256,
            demo=model.demo,
            is_installed=model.sha256 in histories.get(slot, ()),
            decides=role.decides if role else None,
            role=str(role or ""),
        )
        models.append(state)
    card = shutil.disk_usage(data_dir)
    return BoxState(
        room_mb=max(0, card.free // 10**6 - settings.storage.min_free_mb),
        card_mb=card.total // 10**6,
        models=models,
        undoable=list(store.latest()),
        problems=in_use.problems,
    )
