"""Boxes, laptops and backups used in random orders. MMT_SEQUENCES sets how many, and MMT_SEED which."""

import itertools
import os
import shutil
import tempfile
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from helpers.boxes_and_laptops import FIRST_DAY, Box, killed_after, meeting, take, traces_of
from mmtbox.core.errors import DataError
from mmtbox.core.live_exam import Subject
from mmtbox.core.streams import Mark
from mmtbox.record.entries import Admission
from mmtlab.archive.archive import Archive, changing
from mmtlab.archive.backup import back_up, erased_by, opened_backup, restore
from mmtlab.archive.erasing import erasure_of, exams_to_forget
from mmtlab.tasks.correcting import Correction, entries_of

LAPTOPS, NUMBERS, ANY = st.sampled_from("AB"), st.integers(1, 3), st.integers(0, 11)
GRADES = st.sampled_from(["1", "2+", "4", "5"])
DAYS = st.sampled_from([0, 1, 2, -3, 40, 200])  # by the box's clock, which may be wrong
KILLS = st.one_of(st.none(), st.none(), st.integers(0, 7))


@dataclass
class Exam:
    """What people did with one exam."""

    name: object
    person: int
    grade: str
    day: int
    pi: str
    said: dict = field(default_factory=dict)  # by thing, and then by laptop: the last that was said of it
    moves: dict = field(default_factory=dict)  # by entry: the person, and whether the mover had the file
    seen_moves: set = field(default_factory=set)  # by those who listed it
    listed_as: set = field(
        default_factory=set
    )  # the people who were forgotten with it; None if it went alone
    notes: list = field(default_factory=list)

    def unseen_moves(self):
        return [
            had
            for key, (to, had) in self.moves.items()
            if key not in self.seen_moves and to not in self.listed_as
        ]

    @property
    def is_erased(self):
        return bool(self.listed_as) and not self.unseen_moves()

    @property
    def must_be_kept(self):
        return not self.listed_as or any(self.unseen_moves())

    def final(self, thing, as_taken):
        """What it may be once all have met. Of two laptops, either may have the last word."""
        return set(self.said.get(thing, {"box": as_taken}).values())


class Ward(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp(dir="/dev/shm" if Path("/dev/shm").is_dir() else None))
        self.boxes = [Box(self.root / "one", "one"), Box(self.root / "two", "two")]
        self.exams, self.person_of, self.backups = {}, {}, []
        self.last_on = {}  # by Pi and number: the latest exam taken under it
        self.forgotten, self.admitted, self.people = set(), set(), itertools.count()
        self.has_failed = True  # until the first step has ended, and during each one
        for laptop in "AB":
            (self.root / laptop / "boxes").mkdir(parents=True)

    @initialize(numbers=st.lists(NUMBERS, min_size=2, max_size=3))
    def a_first_day(self, numbers):
        for number in numbers:
            self.examine(0, number, "4", 0, False)
        self.fetch("A", 0, None)
        self.fetch("B", 0, None)

    @rule(box=ANY, number=NUMBERS, grade=GRADES, day=DAYS, is_someone_new=st.booleans())
    def examine(self, box, number, grade, day, is_someone_new):
        self.has_failed, box = True, self.boxes[box % len(self.boxes)]
        with box.running(day) as card:
            holder, last = card.holder(number), self.last_on.get((box.pi, number))
            if last and not (last.said.keys() - {"grade"} or last.listed_as or last.person in self.forgotten):
                assert self.person_of[holder.patient_id] == last.person
                must_ask = last.pi != box.pi or abs(day - last.day) >= 30
                assert holder.is_in_doubt == must_ask or (holder.is_in_doubt and last.person in self.admitted)
            is_new = holder is None or (holder.is_in_doubt and is_someone_new)
            person = next(self.people) if is_new else self.person_of[holder.patient_id]
            name = take(card, number, grade, is_new=is_new and holder is not None)
            assert self.person_of.setdefault(card.holder(number).patient_id, person) == person
        self.exams[name.key] = self.last_on[box.pi, number] = Exam(name, person, grade, day, box.pi)
        self.has_failed = False

    @precondition(lambda self: len(self.boxes) == 2)
    @rule()
    def clone(self):
        self.boxes.append(Box(Path(shutil.copytree(self.boxes[0], self.root / "clone")), "clone"))
        self.last_on |= {
            ("clone", number): each for (pi, number), each in self.last_on.items() if pi == "one"
        }

    @rule(laptop=LAPTOPS, box=ANY, kill=KILLS)
    def fetch(self, laptop, box, kill):
        with self.step(kill), meeting(self.boxes[box % len(self.boxes)], self.root / laptop) as copy:
            assert copy.pull().errors == []
        self.check(laptop)

    @rule(laptop=LAPTOPS, box=ANY, kill=KILLS)
    def clear(self, laptop, box, kill):
        with self.step(kill), meeting(self.boxes[box % len(self.boxes)], self.root / laptop) as copy:
            copy.clear(dry_run=False)
        self.check(laptop)

    @rule(laptop=LAPTOPS, which=ANY, number=NUMBERS)
    def move(self, laptop, which, number):
        archive, filed = self.pick(laptop, which)
        with suppress(DataError):  # The number may fit two people.
            (move,) = entries_of(archive, filed, Correction(patient=str(number))) if filed else (None,)
            if move:
                before = {each.id for each in archive.record.entries}
                archive.add([move])
                (entry_id,) = {each.id for each in archive.record.entries} - before
                person = self.person_of.setdefault(move.patient, next(self.people))
                self.exams[filed.key].moves[entry_id] = (person, filed.is_sound)
                self.exams[filed.key].said.setdefault("person", {})[laptop] = person
                assert self.person_of[archive.record.exams[filed.key].patient.id] == person

    @rule(laptop=LAPTOPS, which=ANY, grade=GRADES, day=st.one_of(st.none(), DAYS))
    def correct(self, laptop, which, grade, day):
        archive, filed = self.pick(laptop, which)
        if filed and filed.is_sound:
            exam, date = self.exams[filed.key], None if day is None else str(self.date(day))
            exam.notes.append(f"n{next(self.people):06d}x")
            correction = Correction(marks=[Mark(0, "result", value=grade)], day=date, note=exam.notes[-1])
            archive.add(entries_of(archive, filed, correction))
            exam.said.setdefault("grade", {})[laptop] = grade
            if day is not None:
                exam.said.setdefault("day", {})[laptop] = day

    @rule(laptop=LAPTOPS, which=ANY, day=DAYS)
    def admit(self, laptop, which, day):
        archive, filed = self.pick(laptop, which)
        if filed and filed.patient:
            archive.add([Admission(patient=filed.patient.id, day=self.date(day))])
            self.admitted.add(self.person_of[filed.patient.id])

    @rule(laptop=LAPTOPS, which=ANY, is_alone=st.sampled_from([False, False, True]), kill=KILLS)
    def forget(self, laptop, which, is_alone, kill):
        archive, filed = self.pick(laptop, which)
        if filed is None:
            return
        patient, entries = None if is_alone else filed.patient, self.root / laptop / "entries"
        listed = exams_to_forget(archive.record, patient) if patient else [filed]
        before = [path.name for path in entries.iterdir()]
        with self.step(kill), changing(archive.folder) as locked:
            locked.add([erasure_of(archive.record, listed, patient)])
        if any(path.name not in before for path in entries.glob("erased-*")):
            person = self.person_of[filed.patient_id] if patient or filed.doubt else None
            self.forgotten |= {person} if patient else set()
            for exam in (self.exams[each.key] for each in listed):
                exam.listed_as.add(person if patient else None)
                exam.seen_moves |= {key for key in exam.moves if any(key in name for name in before)}
        self.check(laptop)

    @rule(laptop=LAPTOPS, kill=KILLS)
    def back_up(self, laptop, kill):
        out = self.root / f"backup-{len(self.backups)}.zip"
        with self.step(kill):
            back_up(self.root / laptop, out)
        self.backups += [out] * out.exists()
        self.has_failed = False

    @precondition(lambda self: self.backups)
    @rule(laptop=LAPTOPS, which=ANY, kill=KILLS)
    def restore(self, laptop, which, kill):
        folder = self.root / laptop
        with opened_backup(self.backups[which % len(self.backups)], folder) as backup:
            before, said = (
                set(Archive(folder, True).record.exams),
                {each.key for each in erased_by(backup, folder)},
            )
            with self.step(kill):
                assert restore(backup, folder).errors == []
        assert before - set(self.check(laptop).exams) <= said

    def step(self, kill):
        self.has_failed = True
        return nullcontext() if kill is None else killed_after(kill)

    def pick(self, laptop, which):
        archive = Archive(self.root / laptop, may_be_empty=True)
        exams = [archive.record.exams[key] for key in self.exams if key in archive.record.exams]
        return archive, exams[which % len(exams)] if exams else None

    def date(self, day):
        return (FIRST_DAY + timedelta(days=day)).astimezone().date()

    def check(self, laptop):
        """No exam is lost that nobody saw listed, and no page holds two people."""
        on_disk = {
            name for folder, _, names in os.walk(self.root) if folder.endswith("/exams") for name in names
        }
        assert [
            each for each in self.exams.values() if each.must_be_kept and str(each.name) not in on_disk
        ] == []
        record = Archive(self.root / laptop, may_be_empty=True).record
        for patient in record.patients.values():
            for exam in (self.exams[each.key] for each in record.exams_of(patient)):
                people = {exam.person, *(person for person, _ in exam.moves.values())}
                assert self.person_of[patient.id] in people
                # Whatever else it has heard, a laptop never goes back behind its own last word.
                if laptop in exam.said.get("person", ()) and len(exam.said["person"]) == 1:
                    assert self.person_of[patient.id] == exam.said["person"][laptop]
        self.has_failed = False
        return record

    def teardown(self):
        try:
            if not self.has_failed:
                self.check_all(*self.let_all_meet())
        finally:
            shutil.rmtree(self.root)

    def let_all_meet(self):
        def visit_boxes():
            for box in self.boxes:
                with meeting(box, self.root / "A") as copy:
                    copy.pull()

        def carry(source, target):
            out, _ = back_up(self.root / source, self.root / f"last-{next(self.people)}.zip")
            with opened_backup(out, self.root / target) as backup:
                restore(backup, self.root / target)

        visit_boxes()
        carry("B", "A")
        visit_boxes()
        carry("A", "B")
        return self.check("A"), self.check("B")

    def check_all(self, record, other):
        """They agree, with each other and with what people did, and nothing is left of what was erased."""
        assert view_of(record) == view_of(other)
        erased = [each for each in self.exams.values() if each.is_erased]
        words = [word for each in erased for word in (each.name.short_id, *each.notes)]
        assert traces_of(words, self.root / "A", self.root / "B", *(box.folder for box in self.boxes)) == []
        for key, exam in self.exams.items():
            filed = record.exams.get(key)
            assert not (filed and exam.is_erased)
            if exam.must_be_kept:
                assert filed.is_sound
            if not exam.listed_as:
                assert filed.brief.label in exam.final("grade", exam.grade)
                assert filed.when.day in map(self.date, exam.final("day", exam.day))
                assert self.person_of[filed.patient_id] in exam.final("person", exam.person)
                assert (filed.patient is None) == (self.person_of[filed.patient_id] in self.forgotten)
        for box in self.boxes:
            here = {path.name for path in box.folder.glob("*/*.sqlite")}
            with box.running() as card:
                for number in (1, 2, 3):
                    if holder := card.holder(number):
                        stay = record.stays_of(record.patients[holder.patient_id])[-1]
                        theirs = [
                            e
                            for e in record.exams_of(record.patients[holder.patient_id])
                            if str(e.listing.name) in here
                        ]
                        shown = {
                            each.key: each.brief.label for each in card.earlier_exams(Subject(number, "left"))
                        }
                        assert holder.exam_count == len(theirs)
                        assert (
                            shown.items()
                            <= {each.key: each.brief and each.brief.label for each in theirs}.items()
                        )
                        if stay.begun_by is None and all(each.is_sound for each in theirs):
                            assert len(shown) == len(theirs)


def view_of(record):
    def line(exam):
        return (
            exam.key,
            exam.listing.condition,
            exam.when,
            exam.brief,
            exam.doubt,
            [e.id for e in exam.entries],
        )

    stays = {
        str(each): [list(map(line, stay.exams)) for stay in record.stays_of(each)]
        for each in record.patients.values()
    }
    return stays, list(map(line, record.unowned))


def test_in_any_order_nothing_is_lost_nobody_is_mixed_up_and_all_agree(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # A kill is no power cut.
    options = settings(
        max_examples=int(os.environ.get("MMT_SEQUENCES", 300)),
        stateful_step_count=20,
        derandomize=False,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],  # Ids are random, so a failure cannot be shrunk reliably.
    )
    run_state_machine_as_test(seed(int(os.environ.get("MMT_SEED", 1)))(Ward), settings=options)
