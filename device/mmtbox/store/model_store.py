"""The models installed on a box, and the order in which they came."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mmtbox.core.errors import CardError, ModelError
from mmtbox.core.model import Model, task_of_slot
from mmtbox.core.settings import Settings
from mmtbox.formats.durable import make_shared_folder, sole_writer, write_durably
from mmtbox.store.model_files import load_model

FORMAT_VERSION = 1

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
            if (version := stored["format_version"]) <= FORMAT_VERSION:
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
        text = json.dumps({"format_version": FORMAT_VERSION, "deployments": deployments}, indent=1)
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
