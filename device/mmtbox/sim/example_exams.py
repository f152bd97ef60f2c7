"""Exams of simulated patients, written with no box, so that the laptop's pages can be tried on any system."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from mmtbox.core.dates import NETWORK, Moment
from mmtbox.core.live_exam import Subject
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, EmgSettings, ExamSettings, Settings
from mmtbox.core.streams import ACTIVE, END, PASSIVE, RESISTED, Mark
from mmtbox.formats.recording import Recording
from mmtbox.record.listing import ExamName
from mmtbox.sim.bedside import Act, Bedside, bedside_person, with_pad
from mmtbox.store.exam_folder import EXAMS
from mmtbox.store.recorder import Origin, WriteQueue, begin_exam
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.marks import BLIND_RESULT
from mmtbox.tasks.strength.model import starter
from mmtbox.tasks.strength.review import conclude

PATIENTS, DAYS_AGO = 12, (14, 7, 0)
EXAM_COUNT = PATIENTS * (len(DAYS_AGO) + 1)
_STRENGTHS = {"0": 0, "1": 1, "2+": 2, "3-": 2.7, "3+": 3, "4": 4, "5": 5}
_SETTINGS = Settings(exam=ExamSettings(mode="collect"), emg=EmgSettings(rate_hz=1000))


def write_examples(data_dir: Path, box_id: str) -> Iterator[ExamName]:
    """Writes exams in which each weak arm gains about a grade a week, and yields each one's name."""
    (data_dir / EXAMS).mkdir(parents=True, exist_ok=True)
    labels, number = list(_STRENGTHS), 0
    patient_ids = [uuid.uuid4().hex for _ in range(PATIENTS)]
    for week, days_ago in enumerate(DAYS_AGO):
        for patient, patient_id in enumerate(patient_ids, 1):
            weak_label = labels[min(patient % 5 + week, len(labels) - 1)]
            for side, label in [("right", "5")] * (week == 0) + [("left", weak_label)]:
                number += 1
                started = datetime.now(UTC) - timedelta(days=days_ago, seconds=EXAM_COUNT - number)
                subject = Subject(patient, side, test=SHOULDER_FLEXION, patient_id=patient_id)
                origin = Origin(number=number, simulated=True, box=box_id)
                yield _write(data_dir / EXAMS, origin, subject, label, Moment(started, NETWORK))


def _write(folder: Path, origin: Origin, subject: Subject, label: str, started: Moment) -> ExamName:
    recording = _recording(subject.patient, _STRENGTHS[label], seed=origin.number)
    grader = Grader(Conditions(TESTS[SHOULDER_FLEXION], SEATED, _SETTINGS, starter()))
    queue = WriteQueue(threaded=False)
    exam = begin_exam(queue, folder, subject, _SETTINGS, starter(), started, origin)
    end_s = recording.span_s[1]
    for event in (*recording.events(), Mark(end_s, END)):
        exam.log(event, grader.push(event))
    deciding = conclude(grader.repetitions).repetition or grader.repetitions[-1]
    grade = Mark(end_s, BLIND_RESULT, deciding.number, label)
    exam.log(grade, grader.push(grade))
    exam.finish(True)
    queue.finish()
    return exam.listing.name


def _recording(patient: int, strength: float, seed: int) -> Recording:
    person = replace(bedside_person(np.random.default_rng(patient), strength), tone=0.0)
    limb = Bedside(person, np.random.default_rng(seed))
    steps: list[tuple[str, Act]] = [(PASSIVE, limb.passive())]
    if strength < 2:
        steps += limb.attempts(limb.flicker(4) * strength)
    else:
        steps += [(ACTIVE, limb.answer(ACTIVE))] + [(RESISTED, limb.resist())] * (strength >= 3)
    whole, marks = limb.in_sequence(steps)
    recording = replace(limb.recording(whole, rate_hz=1000), steps=marks)
    return with_pad(recording, whole) if patient % 3 == 0 else recording
