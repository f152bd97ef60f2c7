"""A patient's page: their results, their facts, their admissions, and forgetting them."""

import base64
import re
from datetime import date

import pytest

from helpers.boxes_and_laptops import Box
from helpers.written_exams import CardWriter
from mmtbox.core.dates import Moment
from mmtbox.record.entries import PatientFacts
from mmtlab.archive.archive import Archive
from mmtlab.pages.charts import DateAxis


@pytest.fixture
def patient(box, laptop, browser):
    box.take(7, "4")
    laptop("pull", box)
    browser.get(path := browser.patient(7))
    return path


def test_the_studys_table_changes_only_the_facts_that_were_changed_in_it(laptop, browser, patient):
    def facts_after(rows):
        (laptop.folder / "patients.csv").write_text(f"patient,age,sex\n{rows}")
        facts = Archive(laptop.folder).patient_named("7").facts
        return facts.affected_side, facts.stroke_day, facts.age, facts.sex

    browser.press("Save the details", affected_side="left", stroke_day="2026-02-01")
    assert facts_after("7,60,") == ("left", date(2026, 2, 1), 60, None)
    browser.post(f"{patient}/facts", age="61")
    assert facts_after("7,60,f") == ("left", date(2026, 2, 1), 61, "female")
    assert facts_after("8,50,m") == ("left", date(2026, 2, 1), None, None)


def test_erasing_a_patients_only_exam_says_that_their_details_stay(laptop, browser, patient):
    (key,) = Archive(laptop.folder).record.exams
    assert "Their details stay" in browser.reads(f"exams/{key}/erase")
    assert "Forget patient 7?" in browser.follow("forget the patient")


def facts_in(laptop):
    return Archive(laptop.folder).patient_named("7").facts


def test_it_opens_on_each_grade_and_score_with_the_worse_ones_first(browser):
    card = CardWriter(browser.workspace.folder)
    for day, abduction, fingers, ones in ((0, "2", "3", 20), (2, "3", "3", 18), (8, "4", "2", 9)):
        card.test(day, abduction, test="shoulder-abduction"), card.test(day, fingers, test="finger-extension")
        card.assess(day, ones)
    page = browser.reads(browser.patient(7)).partition("Better and worse mean")[0]
    assert re.findall(
        r"([A-Z][-\w]+(?: [a-z]+)?), left (\d+ of \d+) (. \w+)", page.partition("Print ")[2]
    ) == [
        ("Finger extension", "2 of 5", "▼ Worse"),
        ("Shoulder abduction", "4 of 5", "▲ Better"),
        ("SAFE", "6 of 10", "▲ Better"),
        ("Fugl-Meyer", "57 of 66", "▲ Better"),
    ]
    assert re.findall('points="(.*?) "', browser.last.text)[1] == "0.0,60.0 25.0,40.0 100.0,20.0"
    assert "Forget" not in page
    scores = browser.reads(f"{browser.patient(7)}/trends/scores")
    assert "Name Record number" in scores  # the heading of the summary
    assert ("SAFE" in scores, "Shoulder abduction" in scores, "Fugl" in scores) == (True, False, False)


def test_a_result_that_has_no_course_is_still_shown(browser):
    CardWriter(browser.workspace.folder).assess(0, 5, missing=(4,))
    assert "Fugl-Meyer, left 60 so far" in browser.reads(browser.patient(7))


def test_larger_charts_are_of_one_subject(box, laptop, browser, patient):
    box.take(7, "5", day=1)
    laptop("pull", box)
    browser.get(patient)
    assert "Trends of patient 7" in browser.follow("Larger charts")
    assert browser.get(f"{patient}/trends/elbow-flexion").status_code == 404


def test_an_axis_that_ends_in_january_names_december():
    axis = DateAxis([Moment.on(date(2026, 12, 19)), Moment.on(date(2027, 1, 2))])
    with axis.chart("", "", "") as (_, chart):
        pass
    svg = base64.b64decode(chart.uri.partition(",")[2]).decode()
    assert (">Dec<" in svg, "2026 to 2027" in svg) == (True, True)


def test_facts_are_saved_once_and_the_stroke_follows_a_corrected_date(laptop, browser, patient):
    page = browser.press_twice("Save the details", affected_side="left", age="68", stroke_day="2026-02-09")
    assert "left side affected · age 68 · stroke on 9 Feb 2026" in page and "details are saved" in page
    assert (facts_in(laptop), len(laptop.entries())) == (
        PatientFacts("left", 68, None, 3, date(2026, 2, 9)),
        1,
    )
    laptop("correct", laptop.listed()["patients"][0]["exams"][0]["id"], "--date", "2026-03-09")
    assert laptop.exported("--per", "exam")[0]["weeks_since_stroke"] == "4.0"


def test_an_old_tab_undoes_no_fact(laptop, browser, patient):
    path, fields = browser.form("Save the details")
    browser.press("Save the details", age="68")
    browser.post(path, **fields, age="", sex="female")
    assert facts_in(laptop) == PatientFacts(age=68, sex="female")


@pytest.mark.parametrize(
    ("field", "typed"), [("age", "121"), ("age", "6O"), ("age", "-1"), ("stroke_day", "2999-01-01")]
)
def test_a_mistake_in_the_facts_returns_to_them(laptop, browser, patient, field, typed):
    browser.press("Save the details", affected_side="right", **{field: typed})
    assert re.search(f'name="{field}" aria-invalid="true"[^>]* value="{typed}"', browser.last.text)
    assert '"right" selected' in browser.last.text
    assert (browser.last.status_code, laptop.entries()) == (400, [])


def test_a_side_that_is_not_listed_is_refused(laptop, browser, patient):
    assert (
        "from their lists" in browser.press("Save the details", affected_side="up"),
        laptop.entries(),
    ) == (True, [])


def test_a_message_goes_away(browser, patient):
    browser.press("Save the details", age="68")
    assert "saved" not in browser.reads(f"{patient}?{browser.last.request.query_string.decode()}")


def test_a_new_admission_begins_with_the_exams_that_were_just_fetched(box, laptop, browser):
    for day, grade in ((0, "5"), (2, "5"), (90, "2"), (91, "3")):
        box.take(7, grade, day=day)
    laptop("pull", box)
    day = re.search(r'<option value="([\d-]+)" selected>', browser.get(browser.patient(7)).text)[1]
    page = browser.press_twice("Begin a new admission", day=day)
    assert (day, "2 exams, from 2026-05-31" in page, "down from 5" in page) == ("2026-05-31", True, False)
    path, fields = browser.form("Undo the new admission")
    assert "4 exams" in browser.press_twice("Undo the new admission")
    assert "undone already" in browser.post(path.partition("?")[0], **fields)
    assert len(laptop.entries()) == 2


def test_an_old_tab_does_not_end_an_admission_before_exams_that_it_has_not_shown(
    box, laptop, browser, patient
):
    box.take(7, "2")
    laptop("pull", box)
    assert ("out of date" in browser.press("end this admission"), laptop.entries()) == (True, [])
    assert "This admission has ended" in browser.press_twice("end this admission")


def test_two_records_under_one_number_are_joined_and_parted(box, laptop, browser):
    box.take(7, "2"), box.take(7, "4", day=40, is_new=True)
    laptop("pull", box)
    browser.get(browser.patient(next(iter(laptop.grades()))))
    path, fields = browser.form("join their exams")
    assert "grade up from 2" in browser.press_twice("join their exams")
    assert ("are joined" in browser.post(path.partition("?")[0], **fields), len(laptop.entries())) == (
        True,
        1,
    )
    assert "has the same number" in browser.press_twice("part them again")


def test_forgetting_a_simulated_patient_leaves_the_real_one(box, laptop, browser):
    box.take(2, "4"), Box(box.folder, simulated=True).take(2, "1")
    laptop("pull", box)
    path = f"{browser.patient('2-simulated')}/forget"
    assert re.search("2 Mar 2026 .* SIMULATED Shoulder flexion, left 1 : gave way", browser.reads(path))
    assert "Erased" in browser.press_twice("Erase for good", number="2")
    laptop("pull", box)
    assert (laptop.grades(), box.earlier(2), browser.get(path).status_code) == ({"2": ["4"]}, ["4"], 404)


def test_an_old_tab_erases_no_exam_that_it_did_not_list(box, laptop, browser, patient):
    browser.follow("Forget this patient")
    assert "Nothing is erased, since that is not" in browser.press("Erase for good", number="8")
    box.take(7, "2")
    laptop("pull", box)
    assert "the list has changed" in browser.press("Erase for good", number="7")
    assert laptop.grades() == {"7": ["4", "2"]}


def test_the_list_finds_a_number(box, laptop, browser):
    box.take(7, "4"), box.take(8, "4")
    laptop("pull", box)
    assert re.findall(r"Patient (\d)", browser.reads("patients?number=07")) == ["7"]
    assert "No patient has that number" in browser.reads("patients?number=9")
