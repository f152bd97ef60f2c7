"""Backups, the desktop shortcut, and quitting."""

import shutil
from collections import Counter
from collections.abc import Iterator
from datetime import date

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import DataError, MistakeError, append_if, plural
from mmtbox.formats.durable import patiently
from mmtlab.archive.backup import erased_by, keys_in, opened_backup
from mmtlab.archive.upkeep import contents_of, last_backup, not_backed_up, note_backup
from mmtlab.core.outputs import writing_to
from mmtlab.web.forms import field_of, go_to, returns_to
from mmtlab.web.jobs import JobStep
from mmtlab.web.shortcut import make_shortcut
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("upkeep", __name__)

_BACKUP, _UPLOAD = "backup.zip", "upload.zip"
_CHUNK_BYTES = 1 << 16


def _has_backup() -> bool:
    """Whether a backup is ready to be saved. An outdated one is deleted."""
    here = workspace()
    if here.is_running("backup") or not (here.scratch / _BACKUP).exists():
        return False
    if here.backed_up != contents_of(archive().record):
        patiently((here.scratch / _BACKUP).unlink)
    return (here.scratch / _BACKUP).exists()


@views.get("/backup")
def show() -> str:
    here, has_backup = workspace(), _has_backup()
    record, backup = archive().record, last_backup(here.folder)
    return page(
        "app/upkeep.html",
        archive=here.folder,
        is_empty=not record.exams,
        has_backup=has_backup,
        is_outdated=here.backed_up not in (None, contents_of(record)) and not here.is_running("backup"),
        backup=backup,
        unsaved=len(not_backed_up(record, backup)),
    )


def _backed_up(counts: Counter[str]) -> str:
    return f"The backup holds {plural(counts['exams'], 'exam')}, and is checked. Now save it, under Backup."


@views.post("/backup")
@returns_to(show)
def back_up() -> ResponseReturnValue:
    here = workspace()
    with here.lock, writing_to(out := here.scratch / _BACKUP):
        if not here.is_running("backup"):
            here.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            patiently(out.unlink, missing_ok=True)  # A failed one must not leave the last one on offer.
            here.backed_up, here.is_backup_saved = contents_of(archive().record), False
        step = JobStep("Making a backup", ["backup", f"--archive={here.folder}", f"--out={out}"], _backed_up)
        here.start("backup", [step], "upkeep.show")
    return go_to("upkeep.show")


@views.get("/backup/file")
def download() -> ResponseReturnValue:
    """Sends the backup. It counts as saved only once the browser has taken all of it."""
    if not _has_backup():
        return go_to("upkeep.show")
    here, record, path = workspace(), archive().record, workspace().scratch / _BACKUP
    packed = keys_in(path, here.folder)

    def chunks() -> Iterator[bytes]:
        with path.open("rb") as file:
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
        here.is_backup_saved = True
        note_backup(here.folder, record, packed)

    name = f"attachment; filename=mmtbox-{date.today()}.zip"
    headers = {"Content-Disposition": name, "Content-Length": str(path.stat().st_size)}
    return flask.Response(chunks(), mimetype="application/zip", headers=headers)


@views.post("/restore")
@returns_to(show)
def restore() -> ResponseReturnValue:
    here, upload = workspace(), workspace().scratch / _UPLOAD
    with writing_to(upload):
        here.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
    flask.request.max_content_length = shutil.disk_usage(here.scratch).free
    if not (file := flask.request.files.get("backup")):
        raise MistakeError("no file is chosen; choose a backup", "backup")
    with here.lock, writing_to(upload):
        if here.is_running("restore"):
            raise MistakeError("another backup is being restored; wait until that is done")
        file.save(upload)
        return _restoring(agreed="")


@views.post("/restore/erasing")
@returns_to(show)
def go_on_restoring() -> ResponseReturnValue:
    here, upload = workspace(), workspace().scratch / _UPLOAD
    with here.lock:
        if here.is_running("restore") or not upload.exists():
            raise MistakeError("that file has been restored or put aside already")
        if agreed := field_of("listed"):
            return _restoring(agreed)
        patiently(upload.unlink)
    return go_to("upkeep.show", "Nothing is restored.")


def _restored(counts: Counter[str]) -> str:
    text = f"Restored {plural(counts['restored'], 'exam')}."
    text = append_if(text, f" This laptop had {counts['already here']} already.", counts["already here"])
    return append_if(text, f" Erased {counts['erased here']}, as you agreed.", counts["erased here"])


def _restoring(agreed: str) -> ResponseReturnValue:
    """Restores the uploaded file, once the person has seen listed each exam that it would erase."""
    here, upload = workspace(), workspace().scratch / _UPLOAD
    try:
        with opened_backup(upload, here.folder) as backup:
            going = erased_by(backup, here.folder)
    except DataError:
        patiently(upload.unlink, missing_ok=True)
        raise
    if going and (listed := " ".join(each.key for each in going)) != agreed:
        return page("app/restore.html", exams=going, listed=listed)
    step = JobStep("Restoring", ["restore", upload, f"--archive={here.folder}", "--yes"], _restored)
    here.start("restore", [step], "upkeep.show", lambda: patiently(upload.unlink, missing_ok=True))
    return go_to("upkeep.show")


@views.post("/shortcut")
@returns_to(show)
def shortcut() -> ResponseReturnValue:
    make_shortcut(workspace().open_arguments)
    return go_to("upkeep.show", "There is now a shortcut on your desktop.")


@views.post("/quit")
def quit_() -> str:
    here = workspace()
    reasons = {
        job.id: f"This is still running, and would be cut short: {job.doing}."
        for job in list(here.jobs.values())
        if job.is_running
    }
    if not here.is_backup_saved and _has_backup():
        reasons[_BACKUP] = "You have made a backup, and not saved it. It is deleted when you quit."
    if reasons.keys() - field_of("anyway").split():  # An old tab has agreed only to those that it showed.
        return page("app/quit.html", reasons=reasons)
    here.quit()
    return page("app/closed.html")
