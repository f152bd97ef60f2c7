"""The commands that talk to boxes."""

import io
from argparse import SUPPRESS, Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mmtbox.core.command import report_error, whole_number
from mmtbox.core.errors import TransferError, Trouble, append_if
from mmtbox.core.settings import STREAMS_OF_TASK
from mmtlab.cli.common import ARCHIVE, SSH, Option, command, flag, log, option, tell
from mmtlab.core.outputs import Tally

if TYPE_CHECKING:
    from mmtlab.archive.pulling import BoxCopy
    from mmtlab.archive.remote import Connection


def _hosts(count: str | None) -> tuple[Option, ...]:
    return (
        option("host", "HOST", "as ssh takes it, or the folder of a card in a reader", nargs=count),
        *SSH,
        option("--listed-as", help=SUPPRESS),  # The pages say which of the boxes at that host they mean.
        option("--data-dir", "D", "on the box, if not the configured one"),
        option("--config", "F", "on the box, if not /etc/mmtbox/mmtbox.toml"),
        option("--timeout", "S", "give up after so long a silence", type=whole_number(1, 3600), default=120),
    )


_IF_USING = option("--if-using", "HASH,HASH", "change nothing unless the box is using just these models")


def _connect(host: str, given: Namespace) -> AbstractContextManager["Connection"]:
    from mmtlab.archive.remote import Route, connect

    return connect(host, Route(given.ssh, given.mmtbox, given.data_dir, given.config, given.timeout))


@command(*_hosts("+"), ARCHIVE, flag("--verify", "hash the copies here, and replace damaged ones"))
def pull(arguments: Namespace) -> int:
    """Copy new exams from boxes into the archive, and exchange corrections. The boxes keep their exams."""
    return _visit_boxes(arguments, lambda copy: copy.pull(arguments.verify), is_fetch=True)


@command(*_hosts("+"), ARCHIVE, flag("--dry-run", "count them, and delete nothing"))
def clear(arguments: Namespace) -> int:
    """Delete from boxes the exams that have a verified copy in the archive."""
    return _visit_boxes(arguments, lambda copy: copy.clear(arguments.dry_run))


def _visit_boxes(arguments: Namespace, work: Callable[["BoxCopy"], Tally], is_fetch: bool = False) -> int:
    """Does the work with each box. One that fails does not keep the others from their turn."""
    from mmtlab.archive.archive import changing
    from mmtlab.archive.box_list import note_identity
    from mmtlab.archive.pulling import BoxCopy
    from mmtlab.archive.upkeep import ask_state, note_fetch

    status = 0
    for host in arguments.host:
        try:
            with _connect(host, arguments) as connection, changing(arguments.archive) as archive:
                listed_as = arguments.listed_as or host
                place = note_identity(archive.folder, listed_as, arguments.data_dir, connection.box_id)
                tally, box = work(BoxCopy(archive, connection)), connection.box_id or "with no identity yet"
                print(f"{host}: box {box}: {str(tally) or 'no exams'}")
                tell([*(f"{host}: {warning}" for warning in tally.warnings), *archive.problems])
                ask_state(connection, place)
                tally.conclude(TransferError)
                if is_fetch:
                    note_fetch(archive.folder, place)
        except TransferError as error:
            report_error(error)
            status = 2
    return status


@contextmanager
def _changing_models(arguments: Namespace) -> Iterator["Connection"]:
    """Connects, checks any --if-using, and afterwards notes which models the box has."""
    from mmtlab.archive.upkeep import ask_state

    place = arguments.listed_as or arguments.host, arguments.data_dir
    with _connect(arguments.host, arguments) as connection:
        if arguments.if_using is not None:
            state = ask_state(connection, place)
            if not state or set(state.hashes.split(",")) != set(arguments.if_using.split(",")):
                using = state.hashes if state else "models that it cannot name"
                raise TransferError(f"is using {using}, so nothing has changed", Trouble.OTHER_MODEL)
        yield connection
        ask_state(connection, place)


@command(
    option("model", "MODEL", "a file, or the folder that training filled", type=Path),
    *_hosts(None),
    _IF_USING,
)
def deploy(arguments: Namespace) -> None:
    """Install a model on a box, which checks it and uses it from the next exam on."""
    from mmtbox.store.models import load_model, model_paths

    host, models = arguments.host, [load_model(path) for path in model_paths(arguments.model)]
    with _changing_models(arguments) as connection:
        connection.wire.send(do="install", names=[model.name for model in models])
        for model in models:
            connection.wire.send_file(io.BytesIO(model.onnx_bytes))
        answer = connection.wire.receive()
        if "roles" not in answer:
            raise TransferError(
                "installed it, but does not say whether it decides; upgrade its mmtbox", Trouble.OLD_BOX
            )
    state = "in use from the next exam on" if answer["is_new"] else "was installed already"
    for model, role in zip(models, answer["roles"], strict=True):
        name = append_if(model.sha256[:12], " (DEMO)", model.demo)
        print(append_if(f"{host}: {model.slot} model {name} {state}", f"; it {role}", role))
    for task in sorted({model.task for model in models} - set(answer["tasks"])):
        log.warning('%s: does not offer %s; add "%s" to its [exam] tasks, and restart it', host, task, task)
    verdicts = [(model.metadata.get("validation") or {}).get("verdict") for model in models if not model.demo]
    for headline in dict.fromkeys(each["headline"] for each in verdicts if each and each["code"] != "good"):
        log.warning("%s To undo this, run `mmtlab rollback`.", headline)


@command(*_hosts(None), option("--task", help="undo this task's latest", choices=STREAMS_OF_TASK), _IF_USING)
def rollback(arguments: Namespace) -> None:
    """Undo the latest installation of a model on a box."""
    with _changing_models(arguments) as connection:
        slots = ", ".join(connection.ask("rollback", task=arguments.task)["slots"])
    print(f"{arguments.host}: rolled back {slots}; the earlier model is in use from the next exam on")
