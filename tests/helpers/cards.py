"""Cards filled with exams that were graded by button, and ways to look at their files."""

import json
import sqlite3
from contextlib import closing

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings, read_exams
from mmtbox.core.settings import BendSettings, ExamSettings, ImuSettings
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.strength.scale import GRADE_LABELS

COLLECT = Settings(exam=ExamSettings(mode="collect"))
FMA = Settings(
    exam=ExamSettings(tasks=("fma",)), imu=ImuSettings(second=True), bend=BendSettings(enabled=True)
)
AWKWARD_NOTE = '=1+1 "quoted" <img src=x> -- 患者'


def graded_exam(data_dir, patient, side, recording, grades):
    """Each lift gets its grade as it is shown, before the box's is."""
    with rig(data_dir, recording, COLLECT) as r:
        r.therapist = therapist_for(r.bench, r.box, Wish(patient, side))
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
        (1, "left", 1.4, "4"),
        (1, "right", 2.0, "5"),
        (2, "left", 1.95, "5"),
        (3, "left", 2.05, "5"),
        (1, "left", 1.55, "4+"),
    ]:
        graded_exam(data_dir, patient, side, lifts((90, 1), (90 - patient, effort)), ["3", grade])
    recording = lifts((90, 1), (90, 0), (88, 1.2), (90, 1.2), (88, 1.4))
    graded_exam(data_dir, 4, "left", recording, ["3", None, "?", "Discard", "4"])
    return data_dir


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


def short_ids(card):
    return [exam.id[:8] for exam in read_exams(card)]
