"""`mmtlab correct`, and where a correction takes effect."""

import numpy as np
import pandas as pd
import pytest

from helpers.cards import exam_files, graded_exam, short_ids, tree
from helpers.models import SIGNAL
from helpers.prompting_box import guided
from helpers.recordings import lifts
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtlab.archive.archive import Archive
from mmtlab.tasks.strength.from_archive import archive_table


def test_corrections_reach_training_and_leave_the_original(lab, card, archive):
    originals = tree(archive / "boxes")
    fix = ("correct", "--archive", archive)
    assert lab(*fix, short_ids(card)[0], "--repetition", 2, "--grade", "5")[0] == 0
    assert lab(*fix, short_ids(card)[0], "--repetition", 2, "--grade", "4−/5")[0] == 0
    assert lab(*fix, exam_files(card)[3], "--patient", 2, "--side", "Right")[0] == 0
    assert lab(*fix, short_ids(card)[5], "--repetition", 5, "--discard")[0] == 0
    table = archive_table(Archive(archive), SIGNAL)
    assert (table.labels[1], table.person_count, len(table.rows)) == (pytest.approx(11 / 3), 3, 11)
    assert tree(archive / "boxes") == originals


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--repetition", "9", "--grade", "4"], "the last is 2"),
        (["--repetition", "1", "--grade", "7"], "no answer for number 1"),
        (["--grade", "4"], "goes with"),
        (["--item", "1", "--score", "2"], "which --item is not for"),
        (["--attempt", "1", "--discard"], "which --attempt is not for"),
        (["--repetition", "1", "--score", "2"], "which --score is not for"),
        (["--patient", "Smith"], "not a patient"),
        ([], "nothing to correct"),
    ],
)
def test_a_bad_correction_gets_one_line(lab, card, options, message):
    status, _, err = lab("correct", short_ids(card)[0], "--archive", card, *options)
    assert (status, err.count("\n"), message in err) == (2, 1, True)
    assert not (card / "corrections").exists()


def test_training_takes_no_ratio_from_a_reference_that_was_discarded_later(lab, card):
    graded_exam(card, 5, "left", lifts((90, 0.5), (90, 2), (90, 1), (90, 2)), ["3", "5", "3", "5"])

    def ratios():
        table = archive_table(Archive(card), SIGNAL)
        return np.exp(table.rows[np.char.endswith(table.people, "-5"), 0])

    assert ratios() == pytest.approx([1, 4, 2, 4], rel=0.15)
    correct = ("correct", short_ids(card)[-1], "--archive", card, "--repetition", 1)
    lab(*correct, "--discard")
    assert ratios() == pytest.approx([2, 1, 2], rel=0.15)  # the resisted second lift cannot stand in
    lab(*correct, "--keep")
    assert ratios() == pytest.approx([1, 4, 2, 4], rel=0.15)


def test_a_result_and_a_step_are_corrected_and_reach_the_export_and_the_report(lab, tmp_path):
    with guided(tmp_path, 4) as r:
        r.press("ok ok ok")
        r.until_screen(ProposedResult)
        r.press("down up up ok")  # no opinion
    correct, archive = ("correct", short_ids(tmp_path)[0]), ("--archive", tmp_path)

    def exported():
        lab("export", *archive, "--out", tmp_path / "t.csv")
        return pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)

    assert exported()[["step", "outcome", "result_label", "result_reason"]].values.tolist()[-1] == [
        "resisted",
        "gave_way",
        "4",
        "gave way",
    ]
    assert "was no push" in lab(*correct, *archive, "--repetition", 1, "--step", "active")[2]
    assert "now at least 4: held" in lab(*correct, *archive, "--repetition", 4, "--discard")[2]
    assert "at least 3: resistance not" in lab(*correct, *archive, "--repetition", 2, "--step", "assisted")[2]
    assert "now 4: held moderate" in lab(*correct, *archive, "--repetition", 3, "--held", "Moderate")[2]
    assert "now at least 3: not resisted" in lab(*correct, *archive, "--repetition", 3, "--step", "active")[2]
    assert "now 3+" in lab(*correct, *archive, "--result", "3+")[2]
    table = exported()
    assert (set(table["result_label"]), table["therapist_grade"][table["decides"] == "True"].tolist()) == (
        {"3+"},
        ["3+"],
    )
    lab("report", *archive, "--patient", 1, "--out", tmp_path / "page.html")
    assert "Shoulder flexion: <strong>3+</strong>" in (tmp_path / "page.html").read_text()
