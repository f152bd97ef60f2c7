"""Install a model, undo the latest installation, or list the models."""

import argparse
import json
import logging
from dataclasses import asdict
from pathlib import Path

from mmtbox.cli import common
from mmtbox.core.errors import ModelError, append_if
from mmtbox.core.model import Role
from mmtbox.store.models import ModelsInUse, ModelStore, load_model, model_paths
from mmtbox.tasks.task_table import TASKS

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="install|rollback|list")
    install = actions.add_parser("install", help="check a model, and use it from the next exam on")
    install.add_argument("models", type=Path, nargs="+", metavar="MODEL", help="a file, or a folder of them")
    rollback = actions.add_parser("rollback", help="go back to what was in use before")
    rollback.add_argument("--task", choices=TASKS, help="undo the latest for this task only")
    for action in (install, rollback, actions.add_parser("list", help="show what is in use")):
        common.add_storage_arguments(action)
        action.add_argument("--json", action="store_true", help="print the list as JSON")


def execute(arguments: argparse.Namespace) -> None:
    settings, data_dir = common.settings_and_data_dir(arguments)
    model_store = ModelStore(data_dir)
    if arguments.action == "install":
        models = [load_model(path) for given in arguments.models for path in model_paths(given)]
        is_new = model_store.install(models, settings)
        log.warning("installed; in use from the next exam on" if is_new else "installed already")
    elif arguments.action == "rollback":
        log.warning("rolled back %s", ", ".join(model_store.roll_back(settings, arguments.task)))
    try:
        in_use = ModelsInUse(settings, data_dir, every_task=True)
    except ModelError as error:
        if arguments.action == "list":
            raise
        log.warning("the box still lacks a model: %s", error)  # what was asked for has been done
        return
    for task in sorted({model.task for model in in_use.by_slot.values()} - set(settings.exam.tasks)):
        log.warning('the box does not offer %s; add "%s" to [exam] tasks, and restart it', task, task)
    for problem in in_use.problems:
        log.warning("passed over %s", problem)
    histories = model_store.histories()
    listed = []
    for slot, model in sorted(in_use.by_slot.items()):
        hashes = histories.get(slot, [])
        earlier = hashes[hashes.index(model.sha256) + 1 :] if model.sha256 in hashes else []
        role = model.role(settings)
        listed.append({"slot": slot, **model.to_json(), "earlier": earlier, **(asdict(role) if role else {})})
    if arguments.json:
        print(json.dumps(listed))
        return
    for each in listed:
        before = f"  (before it: {', '.join(sha[:12] for sha in each['earlier'])})" if each["earlier"] else ""
        line = f"{each['slot']:<15}{each['sha256'][:12]}  {each['algorithm']}"
        print(append_if(line, "  DEMO", each["demo"]) + before)
        if "decides" in each:
            print(f"{'':<15}{Role(each['decides'], each['why'])}")
