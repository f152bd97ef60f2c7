"""Backups, the desktop shortcut, and quitting."""

import hashlib
import shutil
from datetime import date

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import ConfigError, DataError
from mmtlab.archive.backup import erased_by, opened_backup
from mmtlab.core.outputs import writing_to
from mmtlab.web.shortcut import make_shortcut
from mmtlab.web.workspace import JobStep, archive, go_to, page, workspace

views = flask.Blueprint("upkeep", __name__)

_BACKUP, _UPLOAD = "backup.zip", "upload.zip"


def _contents() -> str:
    """A hash that changes with any exam or entry of the archive."""
    record = archive().record
    exams = [(e.key, e.listing.progress, e.listing.finished, e.is_sound) for e in record.exams.values()]
    return hashlib.sha256(repr((exams, [each.id for each in record.entries])).encode()).hexdigest()


def _has_backup() -> bool:
    """Whether a backup is ready to be saved. An outdated one is deleted."""
    here = workspace()
    if here.is_running("backup") or not (here.scratch / _BACKUP).exists():
        return False
    if here.backed_up != _contents():
        (here.scratch / _BACKUP).unlink()
    return (here.scratch / _BACKUP).exists()


@views.get("/backup")
def show() -> str:
    here, has_backup = workspace(), _has_backup()
    is_outdated = here.backed_up not in ("", _contents()) and not here.is_running("backup")
    return page("app/upkeep.html", archive=here.folder, has_backup=has_backup, is_outdated=is_outdated)


@views.post("/backup")
def back_up() -> ResponseReturnValue:
    here = workspace()
    with here.lock, writing_to(out := here.scratch / _BACKUP):
        if not here.is_running("backup"):
            here.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            out.unlink(missing_ok=True)  # A failed one must not leave the last one on offer.
            here.backed_up, here.is_backup_saved = _contents(), False
        step = JobStep("Backup", ["backup", f"--archive={here.folder}", f"--out={out}"], subject=str(out))
        here.start("backup", [step])
    return go_to("upkeep.show")


@views.get("/backup/file")
def download() -> ResponseReturnValue:
    if not _has_backup():
        return go_to("upkeep.show")
    name, workspace().is_backup_saved = f"mmtbox-{date.today()}.zip", True
    return flask.send_from_directory(workspace().scratch, _BACKUP, as_attachment=True, download_name=name)


@views.post("/restore")
def restore() -> ResponseReturnValue:
    here, upload = workspace(), workspace().scratch / _UPLOAD
    with writing_to(upload):
        here.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
    flask.request.max_content_length = shutil.disk_usage(here.scratch).free
    if not (file := flask.request.files.get("backup")):
        raise ConfigError("no file is chosen; choose a backup")
    with here.lock, writing_to(upload):
        if here.is_running("restore"):
            raise ConfigError("another backup is being restored; wait until that is done")
        file.save(upload)
        return _restoring(agreed="")


@views.post("/restore/erasing")
def go_on_restoring() -> ResponseReturnValue:
    if agreed := flask.request.form.get("listed"):
        return _restoring(agreed)
    (workspace().scratch / _UPLOAD).unlink(missing_ok=True)
    return go_to("upkeep.show")


def _restoring(agreed: str) -> ResponseReturnValue:
    """Restores the uploaded file, once the person has seen listed each exam that it would erase."""
    here, upload = workspace(), workspace().scratch / _UPLOAD
    try:
        with opened_backup(upload, here.folder) as backup:
            going = erased_by(backup, here.folder)
    except DataError as error:
        upload.unlink(missing_ok=True)
        raise DataError(str(error).replace(f"{upload}:", "that file")) from None
    if going and (listed := " ".join(each.key for each in going)) != agreed:
        return page("app/restore.html", exams=going, listed=listed)
    step = JobStep("Restoring", ["restore", upload, f"--archive={here.folder}", "--yes"], subject=str(upload))
    here.start("restore", [step], lambda: upload.unlink(missing_ok=True))
    return go_to("upkeep.show")


@views.post("/shortcut")
def shortcut() -> ResponseReturnValue:
    make_shortcut(workspace().open_arguments)
    return go_to("upkeep.show", done="shortcut")


@views.post("/quit")
def quit_() -> str:
    here = workspace()
    running = (job for job in here.jobs.values() if job.is_running)
    reasons = [f"This is still running, and would be cut short: {job.doing}." for job in running]
    if not here.is_backup_saved and _has_backup():
        reasons.append("You have made a backup, and not saved it. It is deleted when you quit.")
    if reasons and not flask.request.form.get("anyway"):
        return page("app/quit.html", reasons=reasons)
    here.quit()
    return page("app/message.html", title="Closed", message="You can close this tab.", is_final=True)
