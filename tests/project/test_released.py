"""What each release wrote and offered still works with this code."""

import csv
import importlib
import inspect
import json
import re
import shutil

import pytest

import mmtbox
from helpers.paths import ROOT
from mmtbox.cli import main
from mmtbox.store.models import ModelsInUse
from mmtlab.archive.archive import Archive

# For each: the hash of the strength model in its box, and each exam's number of corrections.
RELEASES = {
    "93f389e": ("f7c569acd74b", [0, 1, 0, 0]),
    "119ef09": ("ad5e887860f2", [2, 0, 0, 0]),
    "47130c1": ("78bb2483effa", [1, 1, 0, 0]),
}

# What CHANGELOG.md says has gone: from every exam, and from those of other tasks than strength.
REMOVED = {"best_grade", "clock_synchronised"}
NO_LONGER_PADDED = {"repetitions", "fatigue", "result"}


@pytest.fixture(params=RELEASES)
def release(reference_data, tmp_path, request):
    if not (folder := reference_data.parent / "released" / request.param).is_dir():
        pytest.skip("no released files beside the reference data")
    copy = shutil.copytree(folder, tmp_path / request.param, copy_function=shutil.copyfile)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755)
    return copy


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


def assert_holds(now, then, place=""):
    """Keys may have been added, at any depth."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        for one_now, one_then in zip(now, then, strict=True):
            assert_holds(one_now, one_then, place)
    else:
        assert now == then, place


def removed_from(task):
    return REMOVED if task == "strength" else REMOVED | NO_LONGER_PADDED


def test_the_changelog_names_every_removal():
    changelog = (ROOT / "CHANGELOG.md").read_text()
    assert [key for key in REMOVED | NO_LONGER_PADDED if f"`{key}`" not in changelog] == []


def test_every_command_has_its_flags(surface, capsys):
    for command, flags in surface["flags"].items():
        module, *words = command.split()
        with pytest.raises(SystemExit):
            importlib.import_module(module).main([*words, "--help"])
        assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out)), command


def test_every_public_name_has_its_arguments_and_attributes(surface):
    for name, parts in surface["python"].items():
        assert name in mmtbox.__all__
        thing = getattr(mmtbox, name)
        if isinstance(parts, list):
            assert list(inspect.signature(thing).parameters)[: len(parts)] == parts
        else:
            assert set(parts) - REMOVED <= {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}


def test_its_exams_give_the_same_json(release, surface):
    exams = [json.loads(json.dumps(exam.to_json())) for exam in mmtbox.read_exams(release / "box")]
    for now, then in zip(exams, surface["exams"], strict=True):
        assert then.keys() - now.keys() == then.keys() & removed_from(now["task"])
        assert now.get("result", {}).get("label") == then["best_grade"]
        if release.name == "93f389e":
            for repetition in then["repetitions"]:
                repetition["flags"].append("steps_assumed")
        assert_holds(now, {key: then[key] for key in then.keys() & now.keys()})


def test_its_exams_replay_to_what_was_stored(release):
    for exam in mmtbox.read_exams(release / "box"):
        again = mmtbox.analyse(exam)
        stored = [each for each in exam.results if getattr(each, "recorded", True)]
        for key in ("number", "label", "movement", "proposed"):
            assert [getattr(each, key, None) for each in again] == [
                getattr(each, key, None) for each in stored
            ]


def test_its_models_and_settings_load(release):
    settings = mmtbox.load_settings(release / "mmtbox.toml")
    assert settings == mmtbox.Settings().with_task("strength")  # Its file names that task alone.
    assert "strength" in [mmtbox.load_model(path).task for path in release.glob("models/*")]
    models = ModelsInUse(settings, release / "box")
    assert (models.by_slot["strength"].sha256[:12], models.problems) == (RELEASES[release.name][0], [])


def test_replay_prints_the_same_keys_and_grades(release, surface, capsys):
    expected = zip(surface["replay keys"], surface["replayed grades"], strict=True)
    for path, (keys, grades) in zip(sorted(release.glob("box/exams/*")), expected, strict=True):
        assert main(["replay", str(path), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert keys.keys() - printed.keys() == keys.keys() & removed_from(mmtbox.read_exam(path).task)
        assert [each["grade"] for each in printed.get("repetitions", [])] == grades


def test_its_archive_is_reported_exported_and_pulled_into(release, surface, lab):
    archive = Archive(release / "archive")
    assert [len(entry.corrections) for entry in archive.open_each(archive.select())] == RELEASES[
        release.name
    ][1]
    assert lab("report", "--archive", archive.folder)[0] == 0
    assert lab("export", "--archive", archive.folder, "--out", release / "t.csv")[0] == 0
    rows = list(csv.DictReader((release / "t.csv").read_text("utf-8-sig").splitlines()))
    assert surface["columns"].keys() - rows[0].keys() == {"clock_synchronised"}
    assert [row["therapist_grade"] for row in rows] == surface["corrected"]
    assert lab("pull", release / "box", "--archive", archive.folder)[0] == 0
    assert len(list(archive.folder.glob("boxes/*/exams/*"))) == 4
