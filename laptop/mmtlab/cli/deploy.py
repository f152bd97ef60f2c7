"""Install a model on a box, which checks it and uses it from the next exam on."""

import argparse
import io
import logging
from pathlib import Path

from mmtbox.core.errors import TransferError, append_if
from mmtbox.store.models import load_model, model_paths
from mmtlab.archive.remote import connect
from mmtlab.cli import common

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="a file, or the folder that training filled"
    )
    common.add_host_arguments(parser, count=None)


def execute(arguments: argparse.Namespace) -> None:
    models = [load_model(path) for path in model_paths(arguments.model)]
    with connect(arguments.host, common.route_of(arguments)) as connection:
        connection.wire.send(do="install", names=[model.name for model in models])
        for model in models:
            connection.wire.send_file(io.BytesIO(model.onnx_bytes))
        answer = connection.wire.receive()
        if "roles" not in answer:
            raise TransferError("installed it, but does not say whether it decides; upgrade its mmtbox")
    for model, role in zip(models, answer["roles"], strict=True):
        state = "in use from the next exam on" if answer["is_new"] else "was installed already"
        name = append_if(model.sha256[:12], " (DEMO)", model.demo)
        print(append_if(f"{arguments.host}: {model.slot} model {name} {state}", f"; it {role}", role))
    for task in sorted({model.task for model in models} - set(answer["tasks"])):
        log.warning(
            '%s: does not offer %s; add "%s" to its [exam] tasks, and restart it', arguments.host, task, task
        )
    verdicts = [(model.metadata.get("validation") or {}).get("verdict") for model in models if not model.demo]
    for headline in dict.fromkeys(each["headline"] for each in verdicts if each and each["code"] != "good"):
        log.warning("%s To undo this, run `mmtlab rollback`.", headline)
