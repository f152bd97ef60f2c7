"""Boxes and laptops of a ward, quick enough to meet thousands of times."""

import csv
import json
import os
import threading
import uuid
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from helpers.pages import words_of
from mmtbox import Repetition, Settings
from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Subject
from mmtbox.link import wire
from mmtbox.link.transfer import answer_requests
from mmtbox.store.card import Card
from mmtlab.archive.archive import Archive, changing
from mmtlab.archive.pulling import BoxCopy
from mmtlab.archive.remote import Connection
from mmtlab.core.outputs import Trained
from mmtlab.pages.rendering import render

FIRST_DAY = datetime(2026, 3, 2, 9, tzinfo=UTC)
SETTINGS = Settings()
PATIENT_TABLE = "patient,affected_side,age,sex\n7,left,68,f\n8,right,50,m\n"


class Killed(BaseException):
    pass


class Box:
    """A card in a Pi. Each exam is one lift, with no samples."""

    def __init__(self, folder, pi="a", simulated=False):
        self.folder, self.pi, self.simulated = folder, pi, simulated
        (folder / "exams").mkdir(parents=True, exist_ok=True)

    def __fspath__(self):
        return str(self.folder)

    __str__ = __fspath__

    @contextmanager
    def running(self, day=0, source="network"):
        with closing(Card(self.folder, self.simulated, 1, pi=self.pi)) as card:
            card.now = lambda: Moment(FIRST_DAY + timedelta(days=day), source)
            yield card

    def take(self, number, label, day=0, source="network", **details):
        """Returns the exam's name."""
        with self.running(day, source) as card:
            return take(card, number, label, **details)

    def holder(self, number, day=0):
        with self.running(day) as card:
            return card.holder(number)

    def earlier(self, number, side="left", day=0):
        """The grades that it would show as earlier ones, the latest first."""
        with self.running(day) as card:
            return [each.brief.label for each in card.earlier_exams(Subject(number, side))]

    @property
    def id(self):
        return (self.folder / "box-id").read_text().strip()


def take(card, number, label, side="left", is_new=False, finished=True, findings=(), **subject):
    subject = replace(Subject(number, side, test="shoulder-flexion"), **subject)
    exam = card.new_exam(replace(subject, patient_id=uuid.uuid4().hex) if is_new else subject, SETTINGS, None)
    usual = {"range_deg": 90, "reason": "gave way", "at_least": False, "step": "resisted", "basis": "scale"}
    exam.add(Repetition(number=1, start_s=0, end_s=3, label=label, **(usual | dict(findings))))
    exam.finish(finished)
    return exam.listing.name


@contextmanager
def meeting(box, archive):
    """Both real ends of a transfer, on a pipe."""
    (far_in, near_out), (near_in, far_out) = os.pipe(), os.pipe()

    def serve():
        with (
            suppress(Killed, BrokenPipeError),
            os.fdopen(far_in, "rb") as incoming,
            os.fdopen(far_out, "wb") as outgoing,
        ):
            answer_requests(wire.Wire(incoming, outgoing))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        with (
            suppress(BrokenPipeError),
            os.fdopen(near_out, "wb") as outgoing,
            os.fdopen(near_in, "rb") as incoming,
        ):
            connection = Connection(wire.Wire(incoming, outgoing), wire.VERSION, str(box), None)
            with changing(archive) as opened:
                yield BoxCopy(opened, connection)
    finally:
        thread.join()


@contextmanager
def killed_after(count):
    """After that many renames and deletions, no more happen: not even those that would tidy up."""
    real, left = {name: getattr(os, name) for name in ("replace", "rename", "unlink", "rmdir")}, [count]

    def mortal(function):
        def call(*arguments, **options):
            if left[0] == 0:
                raise Killed
            left[0] -= 1
            return function(*arguments, **options)

        return call

    for name, function in real.items():
        setattr(os, name, mortal(function))
    outcome = []
    try:
        yield outcome
    except (Killed, EOFError):
        outcome.append("killed")
    finally:
        for name, function in real.items():
            setattr(os, name, function)


def patients_in(archive):
    """The number of each sound exam's patient."""
    exams = Archive(archive, may_be_empty=True).record.exams.values()
    return sorted(each.patient.number for each in exams if each.patient and each.is_sound)


def traces_of(words, *folders):
    """The files that hold the start of any of these ids or words, in their name or their bytes."""
    paths = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    files = {str(path): path.read_bytes() for path in paths}
    return [
        name
        for name, content in files.items()
        if any(w[:8] in name or w[:8].encode() in content for w in words)
    ]


class Laptop:
    """An archive, used by its commands. Each must succeed unless a `status` is given."""

    def __init__(self, folder, lab):
        self.folder, self._lab = folder, lab

    def __call__(self, *words, status=0):
        """Returns all that it printed."""
        found, out, err = self._lab(*words, "--archive", self.folder)
        assert found == status, out + err
        assert "Traceback" not in err
        return out + err

    def correct(self, name, *words, status=0):
        return self("correct", name.short_id, *words, status=status)

    def summary(self, patient):
        """The words on the page to sign."""
        self("report", "--patient", patient, "--summary", "--out", page := self.folder.parent / "page.html")
        return words_of(page.read_text().partition("<main>")[2].partition("A change in <")[0])

    def listed(self):
        return json.loads(self._lab("patients", "--json", "--archive", self.folder)[1])

    def grades(self):
        """Each patient's grades in order, by their label without its box."""
        patients = self.listed()["patients"]
        return {
            each["label"].partition("-")[2]: [exam["label"] for exam in each["exams"]] for each in patients
        }

    def exported(self, *words):
        self("export", *words, "--out", table := self.folder.parent / "table.csv")
        return list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))

    def path(self, name):
        return next(self.folder.glob(f"boxes/*/exams/{name}"))

    def entries(self, kind="*"):
        return sorted(self.folder.glob(f"entries/*-{kind}-*.json"))

    def carry_to(self, other):
        """By a backup."""
        self("backup", "--out", path := self.folder.with_name(f"{uuid.uuid4().hex}.zip"))
        return other("restore", path)


class Terminal:
    def __init__(self, line, meanwhile=lambda: None):
        self.isatty, self.readline = lambda: True, lambda: (meanwhile(), line)[1]


def trained():
    page = render("index.html", rows=[], left_out=[])
    return Trained({"model.onnx": b"model"}, {"verdict": {"headline": "", "details": []}}, page)


def ages_in(laptop):
    return {each["label"].partition("-")[2]: each["age"] for each in laptop.listed()["patients"]}
