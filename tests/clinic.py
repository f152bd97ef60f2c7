"""Exams graded by button, as a clinic would gather them."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace

import pytest

from mmtbox import Recording, Settings
from mmtbox.core.settings import BendSettings, ExamSettings, ImuSettings
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtlab.reporting.history import Dossier, History
from rig import lifts, rig

COLLECT = Settings(exam=ExamSettings(mode="collect"))
FMA = Settings(
    exam=ExamSettings(tasks=("fma",)), imu=ImuSettings(second=True), bend=BendSettings(enabled=True)
)


def graded_exam(data_dir, patient, side, recording, grades):
    """Each lift gets its grade as it is shown, before the box's is."""
    with rig(data_dir, recording, COLLECT) as r:
        r.therapist = therapist_for(r.bench, r.box, (str(patient), side))
        labels = {number: grade for number, grade in enumerate(grades, 1) if grade in GRADE_LABELS}
        r.therapist.grade_of = lambda lift: labels.get(lift.number)
        for number, grade in enumerate(grades, 1):
            r.until(lambda number=number: r.therapist.act() or len(r.shown) == number)
            if grade == "Discard":
                r.press("down up up ok")
        r.therapist.examine()


def fill_box(data_dir):
    """Six exams of four patients, in which twice the effort is a 5. The starter model calls that a 4.

    Patient 1 has a left, a right and another left. The last exam has a withheld lift, a skip and a discard.
    """
    for patient, side, effort, grade in [
        (1, "Left", 1.4, "4"),
        (1, "Right", 2.0, "5"),
        (2, "Left", 1.95, "5"),
        (3, "Left", 2.05, "5"),
        (1, "Left", 1.55, "4+"),
    ]:
        graded_exam(data_dir, patient, side, lifts((90, 1), (90 - patient, effort)), ["3", grade])
    recording = lifts((90, 1), (90, 0), (88, 1.2), (90, 1.2), (88, 1.4))
    graded_exam(data_dir, 4, "Left", recording, ["3", None, "?", "Discard", "4"])
    return data_dir


def with_a_hole(recording, start_s, end_s):
    (run,) = recording.streams["emg"]
    first, stop = (round(time_s / run.period_s) for time_s in (start_s, end_s))
    runs = (run.part(0, first), replace(run.part(stop, len(run)), lost=stop - first))
    return Recording(recording.streams | {"emg": runs})


def make_real(path):
    """As if this exam had been taken on real hardware."""
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE exam SET value = ? WHERE key = 'simulated'", (json.dumps(False),))
        db.execute("UPDATE exam SET value = '\"0' || substr(value, 3, 30) || 'f\"' WHERE key = 'patient_id'")
    return path.rename(path.with_name(path.name.replace("-simulated", "")))


def exam_files(data_dir):
    return sorted((data_dir / "exams").glob("*.sqlite"))


def tree(folder):
    """Every file's content, without the cache."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".index")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def history_of(archive):
    """That of its first patient."""
    return History(Dossier.of(archive, next(iter(archive.record.patients.values()))))


def printed(page, paper="A4"):
    """The text of each sheet, as Chromium prints it."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (browser and shutil.which("pdftotext")):
        pytest.skip("Chromium and pdftotext are not installed")
    sized, pdf = page.with_suffix(f".{paper}.html"), page.with_suffix(f".{paper}.pdf")
    sized.write_text(page.read_text().replace("</style>", f"@page {{ size: {paper}; }}</style>"))
    quiet = ("quic", "background-networking", "component-update", "sync", "gpu")
    options = ["--headless", "--no-first-run", "--no-pdf-header-footer", *(f"--disable-{n}" for n in quiet)]
    options += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={page.parent / 'profile'}"]
    subprocess.run(
        [browser, *options, f"--print-to-pdf={pdf}", sized.as_uri()], check=True, capture_output=True
    )
    text = subprocess.run(["pdftotext", "-raw", pdf, "-"], capture_output=True, text=True).stdout
    return [" ".join(sheet.split()) for sheet in text.split("\f")[:-1]]
