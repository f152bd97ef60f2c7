"""Backups, the desktop shortcut, and quitting."""

import shutil
from datetime import date

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import ConfigError
from mmtlab.core.outputs import writing_to
from mmtlab.web.jobs import Step
from mmtlab.web.shortcut import make_shortcut
from mmtlab.web.workspace import go_to, page, workspace

views = flask.Blueprint("upkeep", __name__)

_BACKUP, _UPLOAD = "backup/backup.zip", "upload.zip"


@views.get("/backup")
def show() -> str:
    here = workspace()
    has_backup = (here.scratch / _BACKUP).exists() and not here.is_running("backup")
    return page("app/upkeep.html", archive=here.archive, has_backup=has_backup)


@views.post("/backup")
def back_up() -> ResponseReturnValue:
    here = workspace()
    with here.lock:
        if not here.is_running("backup"):  # A failed one must not leave the last one on offer.
            shutil.rmtree(here.scratch / "backup", ignore_errors=True)
        out = here.scratch / _BACKUP
        step = Step("Backup", ["backup", f"--archive={here.archive}", f"--out={out}"], subject=str(out))
        here.start("backup", [step])
    return go_to("upkeep.show")


@views.get("/backup/file")
def download() -> ResponseReturnValue:
    name = f"mmtbox-{date.today()}.zip"
    return flask.send_from_directory(workspace().scratch, _BACKUP, as_attachment=True, download_name=name)


@views.post("/restore")
def restore() -> ResponseReturnValue:
    here, upload = workspace(), workspace().scratch / _UPLOAD
    flask.request.max_content_length = shutil.disk_usage(here.scratch).free
    if not (file := flask.request.files.get("backup")):
        raise ConfigError("no file is chosen; choose a backup")
    with here.lock, writing_to(upload):
        if here.is_running("restore"):
            raise ConfigError("another backup is being restored; wait until that is done")
        file.save(upload)
        step = Step("Restoring", ["restore", upload, f"--archive={here.archive}"], subject=str(upload))
        here.start("restore", [step], upload.unlink)
    return go_to("upkeep.show")


@views.post("/shortcut")
def shortcut() -> ResponseReturnValue:
    make_shortcut(workspace().open_arguments)
    return go_to("upkeep.show", done="shortcut")


@views.post("/quit")
def quit_() -> str:
    workspace().quit()
    return page("app/message.html", title="Closed", message="You can close this tab.", is_final=True)
