"""Laptops as hospitals have them: with a virus scanner, an odd registry, and missing libraries."""

import errno
import mimetypes
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from helpers.browser import Browser
from helpers.cards import exam_files, tree
from mmtbox import MmtError, load_model
from mmtbox.cli import main as mmtbox
from mmtbox.formats import durable
from mmtlab.archive.layout import scratch_of

NO_DLL = "DLL load failed while importing a_library: The specified module could not be found."


@pytest.fixture
def scanner(monkeypatch):
    """Holds each file or folder twice, when it is to be renamed or removed. Gives those that it has held."""
    held = []

    def holding(real):
        def change(path, *arguments, **options):
            if (options or os.path.lexists(path)) and held[-2:] != [path, path]:
                held.append(path)
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            held.append(None)
            return real(path, *arguments, **options)

        return change

    for name in ("replace", "rename", "unlink", "rmdir"):
        monkeypatch.setattr(os, name, holding(getattr(os, name)))
    monkeypatch.setattr(durable, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: None))
    yield held
    monkeypatch.undo()


def test_a_scanner_that_holds_every_new_file_stops_nothing(box, laptop, other_laptop, lab, tmp_path, request):
    box.take(7, "4")
    (tmp_path / "recordings").mkdir()
    (tmp_path / "log.csv").write_text(
        "time_s,ax,ay,az,gx,gy,gz\n" + "".join(f"{n / 100},0,0,1,0,0,0\n" for n in range(300))
    )
    held = request.getfixturevalue("scanner")
    laptop("pull", box)
    laptop("export", "--out", tmp_path / "table.csv", "--per", "exam")
    laptop("export", "--out", tmp_path / "recordings", "--format", "recordings")
    laptop("backup", "--out", tmp_path / "a.zip"), other_laptop("restore", tmp_path / "a.zip")
    units = ("--gyro-unit", "deg/s", "--accel-unit", "g")
    assert lab("import", tmp_path / "log.csv", *units, "--out", tmp_path / "imported")[0] == 0
    (restored,) = other_laptop.folder.glob("boxes/*/exams")
    assert (tree(restored), len(exam_files(box.folder))) == (tree(box.folder / "exams"), 1)
    assert [each.name for each in (tmp_path / "recordings").iterdir()] == ["index.csv"]
    assert len(set(held)) > 10


def test_a_file_that_stays_held_is_given_up_on(tmp_path, monkeypatch):
    monkeypatch.setattr(durable, "PATIENCE_S", 0.1)
    monkeypatch.setattr(os, "replace", lambda *_: (_ for _ in ()).throw(PermissionError()))
    with pytest.raises(PermissionError):
        durable.write_durably(tmp_path / "a", b"")
    assert list(tmp_path.iterdir()) == []


def test_what_is_moved_into_place_was_never_in_a_private_folder(import_text, monkeypatch):
    """On Windows a file keeps the access list of the folder in which it was made."""
    modes, mkdir = set(), os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: modes.add(mode) or mkdir(path, mode))
    rows = "time_s,ax,ay,az,gx,gy,gz\n" + "".join(f"{n / 100},0,0,1,0,0,0\n" for n in range(300))
    assert import_text(rows, "--gyro-unit", "deg/s")[0]
    assert modes == {0o777}


def break_library(name, folder, monkeypatch):
    (folder / f"{name}.py").write_text(f"raise ImportError({NO_DLL!r})")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, name, raising=False)


def test_without_visual_cpp_only_models_fail_and_say_what_to_install(
    box, laptop, tmp_path, monkeypatch, capsys
):
    box.take(7, "4")
    break_library("onnxruntime", tmp_path, monkeypatch)
    laptop("pull", box), laptop("report", "--patient", 7, "--summary")
    with pytest.raises(MmtError, match="Visual C"):
        load_model()
    capsys.readouterr()
    assert mmtbox(["model", "list", "--data-dir", str(box)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "install Microsoft's Visual C++ Redistributable" in line


def test_any_other_library_that_lacks_a_dll_gets_that_line_too(lab, tmp_path, monkeypatch):
    break_library("webbrowser", tmp_path, monkeypatch)
    status, _, err = lab("open", "--shortcut")
    assert (status, err.count("\n"), "Visual C++ Redistributable" in err) == (2, 1, True)


@pytest.mark.parametrize(("name", "kind"), [("app.js", "text/javascript"), ("app.css", "text/css")])
def test_the_registry_does_not_choose_a_files_type(tmp_path, monkeypatch, name, kind):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, name.removeprefix("app"), "text/plain")
    assert mimetypes.guess_type(name)[0] == "text/plain"
    assert Browser(tmp_path / "archive").get(f"static/{name}").mimetype == kind


def test_no_backup_outlasts_a_closed_terminal_or_the_start_after_a_kill(tmp_path):
    backups = [scratch_of(tmp_path / "exams") / "backup.zip", tmp_path / "mmtlab-abcd1234/backup/backup.zip"]
    for path in (*backups, own := tmp_path / "documents/backup/backup.zip"):
        path.parent.mkdir(parents=True), path.touch()
    (tmp_path / "mmtlab-shortcut").symlink_to(tmp_path / "documents")
    command = [sys.executable, "-m", "mmtlab", "open", "--no-browser", "--archive", tmp_path / "exams"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # in case of nohup
    ) as process:
        try:
            assert process.stdout.readline().startswith(b"http://127.0.0.1")
            assert [path.exists() for path in (*backups, own)] == [False, False, True]
            backups[0].parent.mkdir(), backups[0].touch()
            for number in range(500):
                backups[0].with_name(str(number)).touch()
        finally:
            while process.poll() is None:  # The shell sends one, and the system another.
                process.send_signal(signal.SIGHUP), time.sleep(0.001)
    assert not backups[0].parent.exists()


def test_the_scripts_for_statistics_find_their_table_from_any_folder(box, laptop, tmp_path, monkeypatch):
    box.take(7, "4"), laptop("pull", box)
    (folder := tmp_path / 'Zoë\'s "study"').mkdir()
    monkeypatch.chdir(folder)
    laptop("export", "--per", "exam", "--out", "exams.csv")
    spss, r = ((folder / f"exams.{each}").read_text("utf-8") for each in ("sps", "R"))
    assert spss.index(f'\nCD "{tmp_path}/Zoë\'s ""study""".\n') < spss.index("GET DATA")
    assert f'else "{tmp_path}/Zoë\'s \\"study\\""\nexams <- read.csv(file.path(folder, "exams.csv")' in r


def test_a_new_shortcut_opens_the_archive_that_the_old_one_did(lab, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_desktop_path", lambda: tmp_path)
    lab("open", "--shortcut", "--archive", tmp_path / "our ward")
    before = (tmp_path / "mmtbox.desktop").read_text()
    monkeypatch.setattr(sys, "executable", "/new/python")
    lab("open", "--shortcut")
    head = before.partition("Exec=")[0]
    expected = f'{head}Exec="/new/python" "-m" "mmtlab" "open" "--archive={tmp_path}/our ward"\n'
    assert (tmp_path / "mmtbox.desktop").read_text() == expected
