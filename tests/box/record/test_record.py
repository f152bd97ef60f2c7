"""The record's rules, as tables of listings and entries, with no files."""

import hashlib
import itertools
import random
from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from helpers.boxes_and_laptops import FIRST_DAY
from mmtbox.core.live_exam import Brief
from mmtbox.record.entries import (
    Admission,
    Day,
    Description,
    Erasure,
    Examiner,
    Marked,
    Move,
    Note,
    PatientFacts,
    SamePerson,
    Side,
    Unreadable,
)
from mmtbox.record.listing import Condition, ExamName, Listing, key_of
from mmtbox.record.record import Doubt, Record

pytestmark = pytest.mark.quick


ANN, BEN, CAT = "a" * 28 + "0123", "b" * 28 + "cdef", "c" * 32
BOX, OTHER_BOX = "1" * 12, "2" * 12
COUNTERS = itertools.count(1)


def exam(number, patient_id=ANN, label=7, day=0, side="left", simulated=False, **facts):
    name = ExamName(number, label, side, f"{next(COUNTERS):08x}", simulated)
    usual = {"box": BOX, "started": FIRST_DAY + timedelta(days=day), "date_source": "hand", "pi": "a"}
    return Listing(
        name=name, patient_id=patient_id, **(usual | {"finished": True, "brief": Brief("4")} | facts)
    )


def said(kind, **values):
    """Later than all that was said before, whatever its id."""
    counter = next(COUNTERS)
    return kind(id=f"{10**9 - counter:032x}", counter=counter, **values)


def move(listing, patient=BEN, number=8, **more):
    return said(Move, exam=listing.name.key, patient=patient, box=BOX, number=number, **more)


def erasure(*listings, patients=(ANN,), moves=()):
    keys = frozenset(each.name.key for each in listings)
    return said(Erasure, exams=keys, patients=frozenset(patients), moves=frozenset(each.id for each in moves))


def numbers(exams):
    return [each.listing.name.number for each in exams]


def pages(record):
    return {str(each): numbers(record.exams_of(each)) for each in record.patients.values()}


def stays(record, patient_id=ANN):
    return [numbers(stay.exams) for stay in record.stays_of(record.patients[patient_id])]


def on(day):
    return FIRST_DAY.date() + timedelta(days=day)


def test_two_people_with_one_number_stay_apart_and_get_a_tag_each():
    record = Record([exam(1), exam(2, BEN), exam(3), exam(4, CAT, box=OTHER_BOX)], [])
    assert pages(record) == {f"{BOX}-7-ghjk": [1, 3], f"{BOX}-7-wxyz": [2], f"{OTHER_BOX}-7": [4]}
    assert list(pages(Record([exam(1), exam(2, BEN, simulated=True)], []))) == [f"{BOX}-7"]


def test_the_later_entry_wins_by_its_counter_in_any_order_of_arrival():
    one = exam(1, examiner=1)
    key = one.name.key
    entries = [
        *(said(Side, exam=key, side=side) for side in ("left", "right")),
        *(said(Day, exam=key, day=on(day)) for day in (9, 5)),
        *(said(Examiner, exam=key, examiner=number) for number in (3, 2)),
        move(one, CAT, 9),
        move(one),
    ]
    for seed in range(5):
        filed = Record([one], random.Random(seed).sample(entries, len(entries))).exams[key]
        assert (filed.side, filed.when.day, filed.examiner, str(filed.patient)) == (
            "right",
            on(5),
            2,
            f"{BOX}-8",
        )
        assert filed.entries == entries


def test_a_boxs_own_order_beats_its_clock_and_the_clock_orders_boxes():
    listings = [
        exam(1, day=5),
        exam(2, day=1),
        exam(3, day=9),
        exam(10, day=7, box=OTHER_BOX),
        exam(11, started=None, box="3" * 12),
    ]
    assert list(pages(Record(listings[::-1], [])).values()) == [[11, 1, 2, 10, 3]]


def test_a_card_in_a_new_pi_keeps_its_order_and_a_clone_is_another_box():
    moved_on = [exam(1, day=5), exam(2, day=1, pi="b")]
    assert stays(Record(moved_on, [])) == [[1, 2]]
    cloned = [exam(2, BEN, 8), exam(3, day=1), exam(2, day=2, pi="b")]
    assert stays(Record(cloned, [])) == [[3, 2]]


def test_only_exams_with_no_pi_from_after_a_cloning_may_be_of_a_clone():
    old = [exam(1, pi=None), exam(2, pi=None), exam(2, pi=None), exam(3, pi=None), exam(3), exam(4, pi=None)]
    record = Record([*old, exam(5, pi=None, condition=Condition.MISSING)], [move(old[-1], ANN, 7)])
    assert list(map(record.may_be_of_a_clone, record.exams.values())) == [
        False,
        True,
        True,
        True,
        False,
        False,
        False,
    ]
    record = Record(old[:2], [])
    assert not any(map(record.may_be_of_a_clone, record.exams.values()))


def test_forgetting_erases_what_was_listed_and_leaves_the_rest_undecided():
    listed, unseen, bens = exam(1), exam(2), exam(3, BEN)
    record = Record([listed, unseen, bens], [erasure(listed)])
    assert (record.erased, pages(record)) == ({listed.name.key}, {f"{BOX}-7": [3]})
    assert [(each.listing, each.doubt, each.stands) for each in record.unowned] == [
        (unseen, Doubt.NOT_LISTED, False)
    ]
    assert numbers(record.perhaps_of(record.patients[BEN])) == [2]


def test_an_undecided_exam_is_named_only_under_its_own_label_and_kind():
    record = Record([exam(1), exam(2, BEN, 8), exam(3, CAT, simulated=True)], [erasure()])
    assert [record.perhaps_of(each) for each in record.patients.values()] == [[], []]


def test_a_move_that_the_eraser_had_not_seen_keeps_the_exam_until_someone_decides():
    one = exam(1)
    entries = [moved := move(one), erased := erasure(one)]
    record = Record([one], entries)
    assert (record.exams[one.name.key].doubt, pages(record)) == (Doubt.MOVED, {})
    assert record.unsettled(one.name.key) == {erased.id}
    assert Record([one], [*entries, move(one)]).exams[one.name.key].doubt is Doubt.MOVED
    assert pages(Record([one], [*entries, move(one, settles=(erased.id,))])) == {f"{BOX}-8": [1]}
    assert Record([one], [*entries, erasure(one, patients=(), moves=[moved])]).exams == {}


def test_a_move_that_was_seen_or_that_led_to_the_forgotten_patient_keeps_nothing():
    one = exam(1, CAT)
    first, second = move(one), move(one, ANN)
    assert Record([one], [second, erasure(one)]).exams == {}
    assert Record([one], [first, second, erasure(one)]).exams != {}
    both = [erasure(one, patients=(), moves=[each]) for each in (first, second)]
    assert Record([one], [first, second, *both]).exams == {}


def test_a_move_that_cannot_be_read_puts_the_exam_on_nobodys_page_and_keeps_it():
    one = exam(1)
    lost = Unreadable(one.name.key, "move", "9" * 32, "")
    assert Record([one], [], [lost]).unowned[0].doubt is Doubt.UNREADABLE_MOVE
    assert Record([one], [erasure(one)], [lost]).unowned[0].doubt is Doubt.MOVED
    assert pages(Record([one], [move(one, settles=(lost.id,))], [lost])) == {f"{BOX}-8": [1]}
    assert pages(Record([one], [], [replace(lost, kind="note")])) == {f"{BOX}-7": [1]}


def test_the_same_person_goes_by_the_others_label_until_that_is_undone():
    listings = [exam(1), exam(2, BEN, 8), exam(3, CAT, 9)]
    entries = [said(SamePerson, patient=ANN, other=BEN, numbers=(7, 8))]
    assert pages(Record(listings, entries)) == {f"{BOX}-8": [1, 2], f"{BOX}-9": [3]}
    entries += [said(SamePerson, patient=BEN, other=CAT, numbers=(8, 9))]
    (patient,) = Record(listings, entries).patients.values()
    assert (patient.number, patient.ids, len(patient.labels)) == (9, {ANN, BEN, CAT}, 3)
    entries += [said(SamePerson, patient=BEN, other=ANN, numbers=(7, 8), is_undone=True)]
    assert pages(Record(listings, entries)) == {f"{BOX}-7": [1], f"{BOX}-9": [2, 3]}


def test_someone_who_was_joined_to_a_forgotten_patient_elsewhere_is_undecided():
    anns, link = exam(1), said(SamePerson, patient=ANN, other=BEN, numbers=(7, 8))
    record = Record([anns, exam(2, BEN, 8)], [link, erasure(anns)])
    assert (numbers(record.unowned), record.is_obsolete(link)) == ([2], False)
    assert Record([], [link, erasure(patients=(ANN, BEN))]).is_obsolete(link)


def test_the_latest_facts_of_any_of_a_persons_ids_count():
    entries = [
        said(Description, patient=each, facts=PatientFacts(age=age)) for each, age in ((BEN, 50), (ANN, 60))
    ]
    listings, link = (
        [exam(1), exam(2, BEN, 8), exam(3, CAT, 9)],
        said(SamePerson, patient=ANN, other=BEN, numbers=()),
    )
    assert [each.facts.age for each in Record(listings, [*entries, link]).patients.values()] == [60, None]


@pytest.mark.parametrize(
    ("days", "first_days", "expected"),
    [
        ((0, 1, 9, 10), (9,), [[1, 2], [3, 4]]),
        ((0, 1, 9, 10), (5, 10), [[1, 2], [3], [4]]),
        ((0, 1), (5,), [[1, 2], []]),
        ((0, 9, 2), (5,), [[1], [2, 3]]),  # The last exam has a wrong date, and is still the latest.
    ],
)
def test_an_admission_begins_on_its_day(days, first_days, expected):
    listings = [exam(number, day=day) for number, day in enumerate(days, 1)]
    entries = [said(Admission, patient=ANN, day=on(day)) for day in first_days[::-1]]
    record = Record(listings, entries)
    assert stays(record) == expected
    assert [stay.begun_by for stay in record.stays_of(record.patients[ANN])] == [None, *entries[::-1]]
    assert stays(
        Record(
            listings,
            [*entries, *(said(Admission, patient=ANN, day=on(d), is_undone=True) for d in first_days)],
        )
    ) == [list(range(1, len(days) + 1))]


def test_an_exam_that_the_box_took_in_a_new_admission_is_in_it_whatever_its_clock_said():
    entry = said(Admission, patient=ANN, day=on(5))
    assert stays(Record([exam(1), exam(2, day=1, admission=entry.start)], [entry])) == [[1], [2]]


def test_an_admission_ends_after_its_exam_also_when_that_is_moved_or_gone():
    listings = [exam(1), exam(2), exam(3), exam(4, day=1), exam(5, BEN, 8)]
    entry = said(Admission, patient=ANN, after=listings[1].name.key, day=on(1))
    assert stays(Record(listings, [entry])) == [[1, 2], [3, 4]]
    record = Record(listings, [entry, move(listings[1])])
    assert (stays(record), stays(record, BEN)) == ([[1], [3, 4]], [[2, 5]])
    assert stays(Record(listings[:1] + listings[2:], [entry])) == [[1, 3], [4]]


def test_a_box_gets_only_the_entries_on_its_own_exams_and_patients():
    ours, moved, theirs = exam(1), exam(2), exam(3, CAT, box=OTHER_BOX)
    alias, gone = "d" * 32, exam(4, "e" * 32)
    wanted = [
        said(Note, exam=ours.name.key, text=""),
        move(moved),
        said(Admission, patient=BEN, day=date(2026, 1, 1)),
        said(SamePerson, patient=alias, other=ANN, numbers=()),
        said(Description, patient=alias, facts=PatientFacts()),
        erasure(gone, patients=()),
        erasure(patients=[BEN]),
    ]
    others = [said(Note, exam=theirs.name.key, text=""), said(Admission, patient=CAT, day=date(2026, 1, 1))]
    record = Record([ours, moved, theirs], [*wanted, *others, erasure(theirs, patients=[CAT])])
    assert record.entries_for({each.name.key for each in (ours, moved, gone)}) == wanted


@pytest.mark.parametrize(
    ("change", "is_outdated"), [(None, False), ("move", True), ("side", True), ("erase", True)]
)
def test_a_comparison_is_outdated_once_the_other_exam_is_not_the_other_arms(change, is_outdated):
    right = exam(1, side="right")
    left = exam(2, compared_with=right.name.key)
    changes = {
        "move": move(right),
        "side": said(Side, exam=right.name.key, side="left"),
        "erase": erasure(right, patients=()),
    }
    record = Record([right, left, exam(3)], [changes[change]] if change else [])
    assert list(map(record.is_comparison_outdated, record.exams.values()))[-2:] == [is_outdated, False]


@pytest.mark.parametrize(
    ("facts", "stands"),
    [
        ({}, True),
        ({"finished": False}, False),
        ({"finished": False, "brief": Brief("4", is_confirmed=True)}, True),
        ({"brief": Brief("", is_cancelled=True)}, False),
        ({"condition": Condition.MISSING}, False),
        ({"brief": None}, False),
    ],
)
def test_which_results_stand(facts, stands):
    (filed,) = Record([exam(1, **facts)], []).exams.values()
    assert filed.stands is stands


def test_a_result_in_brief_is_unknown_until_it_has_been_read_with_every_mark():
    one = exam(1)
    mark = said(Marked, exam=one.name.key, action="result", repetition=1, value="2")
    assert Record([one], [mark]).exams[one.name.key].brief is None
    assert Record([replace(one, marks=(mark.id,))], [mark]).exams[one.name.key].brief == one.brief


@pytest.mark.parametrize(
    "name", ["000012-p7-left-1a2b3c4d", "000012-p7-left-1a2b3c4d-simulated", "000012-p7-left-1a2b3c4d-fma"]
)
@pytest.mark.parametrize(
    "copy",
    [
        "{}.sqlite-wal",
        ".{}.sqlite.12.partial",
        "exams-{}.sqlite.json",
        "{} (conflicted copy).sqlite",
        "Copy of {}.sqlite",
        "{}-laptop.sqlite",
    ],
)
def test_a_copy_of_an_exam_is_known_by_its_name(name, copy):
    assert ExamName.parse(f"{name}.sqlite").key == key_of(f"{name}.sqlite")
    assert key_of(f"{name}.sqlite") in ExamName.keys_within(copy.format(name))
    assert (ExamName.parse(copy.format(name)) is None) == (
        "laptop" not in copy or name[-1] != "d" or "simulated" in name
    )
    assert ExamName.keys_within("notes.txt") == set()


def test_an_exams_key_is_the_start_of_its_names_hash_and_it_has_one_name():
    name = "000012-p7-left-1a2b3c4d.sqlite"
    assert ExamName.parse(name).key == hashlib.sha256(name.encode()).hexdigest()[:16]
    assert ExamName.parse(name.replace("p7", "p07")) is None


@pytest.mark.parametrize(
    ("side", "is_left"), [("left", True), ("right", False), ("both", True), (None, None)]
)
def test_which_arm_is_affected(side, is_left):
    assert PatientFacts(affected_side=side).is_affected("left") is is_left


def test_an_uncorrected_exam_is_filed_as_it_was_taken():
    (filed,) = Record([exam(1, examiner=3, side="right")], []).exams.values()
    assert (filed.examiner, filed.side, filed.when.day, filed.label) == (3, "right", on(0), (BOX, 7))


def test_admissions_hold_the_exams_that_may_be_the_patients_and_may_begin_together():
    entries = [said(Admission, patient=ANN, day=on(day)) for day in (6, 5)]
    record = Record([exam(1), exam(2, None, day=9)], entries)
    assert stays(record) == [[1], [], [2]]
    assert record.stays_of(record.patients[ANN])[-1].begun_by == entries[0]


def test_entries_go_with_their_exam_or_their_patient_and_with_nothing_else():
    gone, kept = exam(1), exam(2, BEN)
    entries = [said(Note, exam=each.name.key, text="") for each in (gone, kept)]
    entries += [said(Description, patient=each, facts=PatientFacts()) for each in (ANN, BEN)]
    record = Record([gone, kept], [*entries, erasure(gone)])
    assert list(map(record.is_obsolete, record.entries)) == [True, False, True, False, False]


def test_two_pairs_stay_two_people_and_a_box_hears_only_of_its_own():
    listings, dan = [exam(1), exam(2, BEN), exam(3, CAT), exam(4, "d" * 32)], "d" * 32
    links = [
        said(SamePerson, patient=one, other=other, numbers=()) for one, other in ((ANN, BEN), (CAT, dan))
    ]
    record = Record(listings, links)
    assert sorted(pages(record).values()) == [[1, 2], [3, 4]]
    assert record.entries_for({listings[0].name.key}) == links[:1]


def test_two_records_that_are_joined_keep_what_each_knew():
    entries = [
        said(Description, patient=ANN, facts=PatientFacts(affected_side="left", age=60, sex="female")),
        said(Description, patient=ANN, facts=PatientFacts(affected_side="left", age=60)),
        said(Description, patient=BEN, facts=PatientFacts(age=61)),
        said(SamePerson, patient=ANN, other=BEN, numbers=(7, 8)),
    ]
    (patient,) = Record([exam(1), exam(2, BEN, label=8)], entries).patients.values()
    assert patient.facts == PatientFacts(affected_side="left", age=61)
