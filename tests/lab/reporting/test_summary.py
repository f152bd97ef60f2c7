"""The page for the medical record, and the trends behind it."""

import re
import shutil
import time
from datetime import timedelta

import pytest

from helpers.boxes_and_laptops import FIRST_DAY
from helpers.cards import exam_files
from helpers.pages import history_of, printed, smallest_type_pt
from helpers.recordings import exam
from helpers.scripted_box import by_eye, rig
from helpers.written_exams import CardWriter
from mmtbox.core.dates import Moment
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import TESTS
from mmtbox.tasks.strength.scores import SCORES
from mmtlab.archive.archive import Archive
from mmtlab.reporting.history import record_text
from mmtlab.tasks.strength import history


@pytest.fixture
def ward(tmp_path):
    return CardWriter(tmp_path / "box")


def page_of(lab, ward, *options):
    page = ward.folder.parent / "page.html"
    assert lab("report", "--archive", ward.folder, "--patient", 7, *options, "--out", page)[0] == 0
    return page


def fill_to_the_brim(ward):
    """Every test on both sides, with the longest wording, over 30 visits."""
    ward.source = None
    longest = {"reason": "pushed down, no force", "flags": ("demo",), "lever_m": 0.25, "at_least": True}
    for visit in range(30):
        for test in list(TESTS) if visit in (0, 28, 29) else [list(TESTS)[visit % len(TESTS)]]:
            for side in ("left", "right"):
                position = "side-lying" if visit == 0 else "seated"
                more = {"range_deg": 100 + visit, "peak_force_n": 20 + 5 * visit} | longest
                more |= {"therapist_grade": "4-", "final": True} if side == "right" else {}
                ward.test(3 * visit, ("2+", "3-", "3", "3+", "4")[visit // 6], side, position, test, **more)
    for side in ("left", "right"):
        for day, ones in ((0, 12), (40, 9), (87, 1)):
            ward.assess(day, ones, side)
        ward.assess(88, 0, side, missing=range(5, 30))
        for test in TESTS:
            ward.test(88, None, side, test=test, fault=Fault("hum", "anterior"))


def test_a_short_summary_is_one_page_on_either_paper(lab, ward):
    ward.test(0, "4", peak_force_n=61.2, therapist_grade="4", final=True)
    page = page_of(lab, ward, "--summary")
    for paper in ("A4", "letter"):
        (text,) = printed(page, paper)
        for words in (
            "Patient 7",
            "Shoulder flexion anterior deltoid",
            "Name Record number",
            "Left 4 Gave way. Active arc 90°, passive arc 120°. Force 61 N. 2026-03-02, seated; model and",
            "Not tested",
            "Remarks Examiner Signature",
        ):
            assert words in text


def test_a_summary_too_long_for_one_sheet_takes_two_and_loses_nothing(lab, ward):
    fill_to_the_brim(ward)
    first, second = printed(page_of(lab, ward, "--summary"), "letter")
    for words in ("Finger extension", "Ankle dorsiflexion", "SAFE", "65/66", "†", "Remarks"):
        assert words in first + second


@pytest.mark.parametrize(
    ("tests", "scores"),
    [
        (list(TESTS)[:3], []),
        (list(TESTS)[:5], []),
        (
            [*SCORES["mrc_sum"].points, "pinch"],
            ["60 of 60", "Index, arm 100 of 100", "Index, leg 100 of 100"],
        ),
    ],
)
def test_several_tests_and_their_scores_fit_one_sheet_at_9_pt_or_more(lab, ward, tests, scores):
    for day, label in ((0, "2+"), (7, "3+"), (14, "5")):
        for test in tests:
            for side in ("left", "right"):
                found = {"range_deg": 40 + 4 * day, "peak_force_n": 20 + 8 * day, "therapist_grade": label}
                ward.test(day, label, side, test=test, reason=f"held at {20 + 8 * day} N", **found)
    page = page_of(lab, ward, "--summary")
    (text,) = printed(page, "letter")
    assert all(words in text for words in (*scores, "Remarks")) and text.count("132 N") == 2 * len(tests)
    assert smallest_type_pt(page.with_suffix(".letter.pdf")) >= 9


def test_the_full_report_starts_with_it_and_every_sheet_names_the_patient(lab, ward):
    for day, label, ones in ((0, "3-", 12), (7, "3+", 9), (30, "4", 2)):
        ward.test(day, label)
        ward.assess(day, ones)
    (summary,) = printed(page_of(lab, ward, "--summary"))
    sheets = printed(page_of(lab, ward))
    assert len(sheets) > 3
    assert sheets[0] == summary.replace("Page 1 of 1", f"Page 1 of {len(sheets)}")
    for number, sheet in enumerate(sheets, 1):
        assert re.search("Patient 7, box [0-9a-f]{12}", sheet) and f"Page {number} of {len(sheets)}" in sheet
    assert "7 Flexor synergy: elbow flexion 1 2 +1" in " ".join(sheets)
    assert "Total 57/66 64/66 +7" in " ".join(sheets)


@pytest.mark.parametrize(
    ("before", "now", "expected"),
    [
        ({"label": "3"}, {"label": "4", "range_deg": 101}, "grade up from 3*, range up 11°*"),
        ({"label": "3+"}, {"label": "4", "range_deg": 100}, "grade was 3+"),
        ({"label": "3", "at_least": True}, {"label": "5"}, "grade was at least 3"),
        ({"label": "5"}, {"label": "3", "at_least": True, "range_deg": 70}, "grade was 5, range down 20°*"),
        ({"label": "5"}, {"label": "4"}, "grade down from 5*"),
        ({"label": "3"}, {"label": "4", "at_least": True}, "grade up from 3*"),
        (
            {"label": "4", "peak_force_n": 50},
            {"label": "4", "peak_force_n": 63},
            "no clear change",
        ),
        (
            {"label": "4", "peak_force_n": 50},
            {"label": "4", "peak_force_n": 36},
            "force down 14 N*",
        ),
        (
            {"label": "2-", "position": "side-lying", "range_deg": 20},
            {"label": "4"},
            "grade up from 2− (side-lying)*",
        ),
        (
            {"label": "1", "at_least": True, "therapist_grade": "1", "therapist_exact": True},
            {"label": "2+"},
            "grade up from 1*",
        ),
        ({"label": "1", "at_least": True}, {"label": "2+"}, "grade was at least 1"),
        ({"label": "1", "at_least": True}, {"label": "3+"}, "grade up from at least 1*"),
    ],
)
def test_a_change_is_marked_only_where_it_is_detectable(ward, before, now, expected):
    ward.test(0, **before)
    ward.test(1, "0", test="elbow-flexion")
    ward.test(2, "0", side="right")
    ward.test(3, **now)
    ((_, first),) = ward.history().of_test["shoulder-flexion"].since("left")
    assert ", ".join(each.text + "*" * each.is_detectable for each in first).replace("\xa0", " ") == expected


def test_a_test_that_goes_on_lying_down_is_one_visit(ward):
    for day, seated, lying in ((0, "1", "2-"), (5, "3-", "2")):
        ward.test(day, seated)
        ward.test(day, lying, position="side-lying")
    ward.test(5, "2+")
    assert [each.label for each in ward.history().of_test["shoulder-flexion"].graded("left")] == [
        "2-",
        "3-",
        "2+",
    ]


def test_a_force_is_compared_within_its_position_only(ward):
    ward.test(0, "4", position="supine", peak_force_n=20)
    ward.test(1, "4", side="right", position="supine", peak_force_n=200)
    ward.test(2, "4", peak_force_n=60)
    assert ward.history().of_test["shoulder-flexion"].force_in_words("left") == "60 N"


def test_only_the_weaker_side_is_given_as_a_share_of_the_other(ward):
    ward.test(0, "3+", peak_force_n=20)
    ward.test(0, "5", side="right", peak_force_n=160)
    words = map(ward.history().of_test["shoulder-flexion"].force_in_words, ("left", "right"))
    assert list(words) == ["20 N, 12% of the other side", "160 N"]


@pytest.mark.parametrize(
    ("source", "days", "gaps"),
    [("hand", (0, 1, 9, 30), [1, 21]), (None, (0, 1, 9, 30), [1, 1]), ("network", (0, 50, 9, 30), [1, 1])],
)
def test_trends_go_by_date_if_that_can_be_trusted_and_join_no_two_positions(
    ward, monkeypatch, source, days, gaps
):
    ward.source, drawn = source, []
    for day, label, position in zip(
        days, ("2-", "2", "3", "4"), ("side-lying",) * 2 + ("seated",) * 2, strict=True
    ):
        ward.test(day, label, position=position)
    monkeypatch.setattr(history, "legend_above", lambda axes, *_, **__: drawn.append(axes.get_lines()))
    ward.history().of_test["shoulder-flexion"].charts()
    assert [line.get_label() for line in drawn[0]] == ["left, side-lying", "left, seated"]
    assert [later - earlier for earlier, later in (line.get_xdata() for line in drawn[0])] == gaps


def test_a_partial_total_displaces_no_complete_one(lab, ward):
    ward.assess(0, 6)
    ward.assess(9, 0, missing=range(3, 36))
    ward.assess(9, 0, "right", missing=range(3, 36))
    assert [each.total for each in ward.history("fma").latest().values()] == [60, None]
    lab("report", "--archive", ward.folder)
    for page in (ward.folder / "reports/index.html", page_of(lab, ward, "--summary")):
        text = re.sub("<[^>]+>", "", page.read_text())
        assert (text.count("60/66"), text.count("4 so far (31 missing)"), "4+" in text) == (1, 1, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [("--summary", "add --patient"), ("--patient 7 --out page.pdf", "print that to PDF")],
)
def test_what_cannot_be_written_is_explained(lab, ward, options, words):
    ward.test(0, "3")
    status, _, err = lab("report", "--archive", ward.folder, *options.split())
    assert (status, words in err) == (2, True)


def test_a_report_redoes_only_the_pages_that_would_change(lab, card, tmp_path):
    def report():
        """The pages that were written anew, and all as a report from nothing has them."""
        before = {path.name: path.stat().st_ino for path in (card / "reports").glob("*-*.html")}
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        assert (
            lab("report", "--archive", card)[0]
            == lab("report", "--archive", card, "--out", tmp_path / "fresh")[0]
            == 0
        )
        ours, fresh = (
            {p.name: p.read_bytes() for p in each.glob("*.html")}
            for each in (card / "reports", tmp_path / "fresh")
        )
        assert ours == fresh
        pages = (card / "reports").glob("*-*.html")
        return sorted(int(p.name.split("-")[1]) for p in pages if before.get(p.name) != p.stat().st_ino)

    first, second, *others = exam_files(card)
    for path in others:
        path.unlink()
    lab("correct", first.name, "--archive", card, "--patient", 1)
    lab("correct", second.name, "--archive", card, "--patient", 2)
    assert (report(), report()) == ([1, 2], [])
    lab("correct", second.name, "--archive", card, "--repetition", 1, "--grade", "2+")
    assert report() == [2]
    next((card / "reports").glob("*-1-*.html")).unlink()
    assert report() == [1]
    (card / ".index").write_text("[")
    assert report() == [1, 2]


@pytest.mark.parametrize(("day", "totals"), [(0, [7]), (1, [])])
def test_safe_never_joins_two_days(ward, day, totals):
    ward.test(0, "4", test="shoulder-abduction")
    ward.test(day, "3", test="finger-extension")
    assert [day.total for each in ward.history().scores() for day in each.days] == totals


def test_a_new_admission_begins_the_comparison_again(lab, ward):
    for day, label in ((0, "1"), (7, "4"), (200, "3"), (207, "4")):
        ward.test(day, label)
    second = exam_files(ward.folder)[1].name
    for flag, since in (
        ("--ends-admission", ["2026-09-18"]),
        ("--no-ends-admission", ["2026-09-18", "2026-03-02"]),
    ):
        assert lab("correct", second, "--archive", ward.folder, flag)[0] == 0
        assert [
            str(when.day) for when, _ in ward.history().of_test["shoulder-flexion"].since("left")
        ] == since


@pytest.mark.parametrize(
    ("source", "expected"), [("network", ("2026-03-01", "23:00")), ("hand", ("2026-03-02", ""))]
)
def test_times_are_local_and_a_date_by_hand_stays(monkeypatch, source, expected):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "HST10")
        time.tzset()
        when = Moment(FIRST_DAY, source)
        found = (str(when.day), when.time)
    time.tzset()
    assert found == expected


def test_the_full_report_keeps_a_units_case_and_says_whether_a_grade_was_blind(lab, ward):
    ward.test(0, "4", reason="gave way at 109 N", therapist_grade="4", blind_grade="4", final=True)
    ward.test(1, "4", therapist_grade="4+", final=True)
    text = page_of(lab, ward).read_text()
    assert all(
        words in text
        for words in ("Gave way at 109 N;", "Their grade was blind", "Their grade was not blind")
    )


def test_the_text_for_the_record(ward):
    ward.test(0, "2+", range_deg=30)
    ward.test(7, "4", peak_force_n=61.2)
    ward.test(7, None, "right", fault=Fault("flat"))
    ward.assess(0, 12)
    ward.assess(7, 2)
    archive = Archive(ward.folder)
    assert record_text(history_of(archive)).splitlines() == [
        "2026-03-09 Shoulder flexion, left: MMT 4/5, seated, active arc 90 deg, passive arc 120 deg, "
        "force 61 N. Since 2026-03-02: grade up from 2+, range up 60 deg.",
        "2026-03-09 Shoulder flexion, right: no grade (flat signal).",
        "2026-03-09 Fugl-Meyer upper limb, left: 64/66. Since 2026-03-02: +10 points.",
        "Measured with mmtbox, a research tool; patient 7.",
    ]


@pytest.mark.parametrize(("days", "has_safe"), [(0, True), (1, False)])
def test_safe_needs_both_tests_on_one_day(tmp_path, days, has_safe):
    with rig(tmp_path / "box", exam((0, 0))) as r:
        by_eye(r, "Left", "Shoulder abduction", "up")
        later = r.box.card.now().utc + timedelta(days=days)
        r.box.card.now = lambda: Moment(later)
        r.press("ok")
        by_eye(r, "Left", "Finger extension", "up")
        r.press("ok")
        assert (getattr(r.box.screen, "headline", "") == "SAFE 6") == has_safe
    laptop = CardWriter(tmp_path / "archive")
    laptop.test(0, "3", test="shoulder-abduction")
    laptop.test(days, "3", test="finger-extension")
    assert bool(laptop.history().scores()) == has_safe
