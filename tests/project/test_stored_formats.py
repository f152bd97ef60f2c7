"""The files in tests/fixtures, one for each version of each format, still open."""

import shutil
from pathlib import Path

import pytest

from helpers.paths import FIXTURES
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings, analyse, load_model, read_exams
from mmtbox.store.calibration import calibrated
from mmtbox.store.models import ModelsInUse
from mmtlab.archive.archive import Archive

pytestmark = pytest.mark.quick


@pytest.fixture
def old_box(tmp_path):
    return Path(shutil.copytree(FIXTURES / "box-v1", tmp_path / "box"))


def test_its_exams_open_whole_and_replay(old_box):
    intent, fma = read_exams(old_box)
    assert [each.movement for each in intent.attempts] == ["touching the ear"]
    assert [each.movement for each in analyse(intent)] == ["touching the ear"]
    assert fma.to_json()["totals"]["total"]["score"] == 65
    assert [(item.number, item.proposed) for item in analyse(fma)] == [(13, 2)]


def test_its_installed_models_load(old_box):
    models = ModelsInUse(Settings(), old_box, every_task=True)
    assert (sorted(models.by_slot), models.problems) == (
        ["fma-13", "fma-stage-hand", "intent", "strength"],
        [],
    )


def test_its_cleared_exam_is_remembered(old_box):
    with rig(old_box, lifts((90, 1))) as r:
        r.therapist.examine()
        assert r.box.screen.previous.label == "3"


def test_its_correction_applies(old_box):
    archive = Archive(old_box)
    (entry,) = archive.open_each(archive.select("fma"))
    assert (entry.patient.number, entry.exam.to_json()["totals"]["total"]["score"]) == (5, 63)


def test_a_guided_exam_and_its_correction_of_format_2_open_whole_and_replay():
    archive = Archive(FIXTURES / "box-v2")
    (entry,) = archive.open_each(archive.select())
    assert [(each.step, each.outcome) for each in entry.exam.repetitions] == [
        ("passive", None),
        ("active", None),
        ("resisted", "gave_way"),
    ]
    result = entry.exam.to_json()["result"]
    assert (entry.exam.test, result["box_label"], result["label"]) == ("shoulder-flexion", "4", "4-")
    assert [each.label for each in analyse(entry.exam)] == [None, "3", "4"]


def test_an_answered_exam_and_its_correction_of_format_3_open_whole_and_replay():
    folder = FIXTURES / "box-v3"
    (stored,) = read_exams(folder)
    assert [each.label for each in analyse(stored)] == [None, "3", "4"]
    result = stored.to_json()["result"]
    assert [result[key] for key in ("label", "box_label", "software")] == ["4+", "4", "0.2.0"]
    archive = Archive(folder)
    (entry,) = archive.open_each(archive.select())
    assert (entry.exam.conclusion.label, entry.exam.conclusion.box_label) == ("4+", "3+")


def test_a_model_of_another_test_and_a_pads_calibration_load():
    fixtures = FIXTURES
    assert load_model(fixtures / "model-v2.onnx").slot == "strength-shoulder-abduction"
    assert calibrated(Settings(), fixtures / "pad-v1", simulated=False).pad.counts_per_n == -4379.5


def test_a_model_of_format_3_knows_where_it_is_sure():
    model = load_model(FIXTURES / "model-v3.onnx")
    assert (model.metadata["format_version"], model.is_proven) == (3, True)
    assert model.margins["5, held, with no pad"] == 0.1


def test_the_files_of_the_record_are_read(lab, tmp_path):
    """A backup of format 2, with an exam of 4, a note of 2, and entries and table rows of 1."""
    assert lab("restore", FIXTURES / "backup-v2.zip", "--archive", tmp_path)[0] == 0
    archive = Archive(tmp_path)
    (patient,) = archive.record.patients.values()
    first, second = archive.record.exams_of(patient)
    assert (archive.problems, patient.number, len(patient.ids), patient.facts.age) == ([], 8, 2, 68)
    assert (first.side, first.examiner, str(first.when), first.brief.label) == (
        "right",
        2,
        "2026-04-01",
        "3+",
    )
    assert (archive.open(first).exam.format_version, second.listing.condition, second.brief.label) == (
        4,
        "missing",
        "5",
    )
    assert (len(archive.record.stays_of(patient)), len(archive.record.erased)) == (2, 1)
    assert len({each.kind for each in archive.record.entries}) == 10
