"""Pain and the therapist's answers, from the live box to the signed page, corrections and exports."""

from helpers.live_patient import last_exam, pick, ward
from mmtbox import conclude, grade, read_recording


def signed_page(lab, card, out):
    assert lab("report", "--archive", card, "--out", out, "--summary", "--patient", "1-simulated")[0] == 0
    return " ".join(page.read_text() for page in out.glob("*summary*.html"))


def test_pain_and_a_synergy_reach_the_signed_page_and_pain_can_be_taken_back(tmp_path, lab):
    card = tmp_path / "card"
    with ward(card, 2.4, drift_deg=75) as people:
        pick(people.choose().follow(), "Pain").press()
    page = signed_page(lab, card, tmp_path / "before")
    assert ("Pain limited the test" in page, "moved in a synergy" in page) == (True, True)
    assert lab("correct", last_exam(card).id[:8], "--archive", card, "--pain", "no")[0] == 0
    page = signed_page(lab, card, tmp_path / "after")
    assert ("ain limited" in page, "oved in a synergy" in page) == (False, True)


def test_what_was_felt_can_be_corrected_and_goes_into_an_exported_recording(tmp_path, lab):
    card = tmp_path / "card"
    with ward(card, 0, settings="emg.enabled = false") as people:
        pick(people.choose().follow(), "Pain").press()
    correct = ("correct", last_exam(card).id[:8], "--archive", card, "--repetition")
    assert "is no round of tries" in lab(*correct, 1, "--felt", "yes")[2]
    assert "the box would say 1" in lab(*correct, 2, "--felt", "yes")[2]
    assert lab("export", "--archive", card, "--format", "recordings", "--out", tmp_path / "out")[0] == 0
    (folder,) = (each.parent for each in (tmp_path / "out").rglob("answers.csv"))
    replayed = conclude(grade(read_recording(folder)))
    assert (replayed.label, "pain" in replayed.flags) == ("1", True)
