"""The arm's other tests, grades by eye, and the trunk sensor."""

import json
from dataclasses import replace

import numpy as np
import pytest

from helpers.grading import grade
from helpers.recordings import EMG_HZ, FREE, exam
from helpers.scripted_box import by_eye, rig
from mmtbox import MmtError, Settings, conclude, load_model, read_exams
from mmtbox.cli import main
from mmtbox.core.live_exam import Subject
from mmtbox.core.muscle_tests import TESTS, MuscleTest
from mmtbox.core.settings import ImuSettings
from mmtbox.core.streams import Block, emg_stream
from mmtbox.formats.recording import write_recording
from mmtbox.ui.screens import Choice

pytestmark = pytest.mark.usefixtures("short_searches")


MEASURED = [name for name, test in TESTS.items() if test.prime_mover]


def of_muscles(recording, *muscles):
    (run,) = recording.streams["emg"]
    run = replace(run, stream=emg_stream(muscles, EMG_HZ), values=run.values[:, : len(muscles)])
    return replace(recording, streams=recording.streams | {"emg": (run,)})


def demo(capsys, data_dir, *options):
    assert main(["demo", "--data-dir", str(data_dir), *options]) == 0
    capsys.readouterr()
    return list(read_exams(data_dir))[-1]


@pytest.mark.parametrize("test", MEASURED)
def test_each_test_works_at_once_in_both_kinds_of_position(capsys, tmp_path, test):
    for options, label in (((), "5"), (("--position", TESTS[test].gravity_eliminated), "2")):
        stored = demo(capsys, tmp_path, "--test", test, "--strength", "5", *options)
        assert (stored.test, conclude(stored.repetitions).label, stored.demo) == (test, label, True)
        assert [each.label for each in grade(stored)] == [each.label for each in stored.repetitions]


def test_a_sixth_test_takes_one_row(capsys, tmp_path, monkeypatch, lab):
    row = MuscleTest(name="knee-extension", prime_mover="quadriceps", range_deg=80, hanging=("on-a-stool",))
    monkeypatch.setitem(TESTS, row.name, row)
    write_recording(of_muscles(exam((70, 0.1), (70, 0.32)), "quadriceps"), tmp_path / "in")
    simulate = ["run", "--simulate", str(tmp_path / "in"), "--speed", "0", "--test", row.name]
    assert main([*simulate, "--position", "on-a-stool", "--data-dir", str(tmp_path / "box")]) == 0
    (stored,) = read_exams(tmp_path / "box")
    assert (stored.test, stored.position, conclude(grade(stored, model=load_model())).label) == (
        row.name,
        "on-a-stool",
        "5",
    )
    assert lab("report", "--archive", tmp_path / "box", "--out", tmp_path / "report")[0] == 0
    assert ">Knee extension<br>" in next((tmp_path / "report").glob("*-1-*.html")).read_text()


@pytest.mark.parametrize(
    ("test", "muscle", "range_deg", "label"),
    [
        ("elbow-flexion", "biceps", 65, "2+"),
        ("elbow-flexion", "biceps", 110, "3-"),
        ("elbow-flexion", "biceps", 120, "3"),
        ("wrist-extension", "wrist_extensors", 45, "3-"),
        ("wrist-extension", "wrist_extensors", 53, "3"),
        ("elbow-extension", "biceps", 90, None),
    ],
)
def test_each_test_has_its_own_range_and_prime_mover(test, muscle, range_deg, label):
    assert conclude(grade(of_muscles(exam((range_deg, 0.1)), muscle), test=test)).label == label


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--test", "finger-extension"], "graded by eye"),
        (["--test", "shoulder-abduction", "--position", "side-lying"], "position cannot be"),
    ],
)
def test_a_test_that_cannot_be_taken_gets_one_line(tmp_path, capsys, options, words):
    write_recording(exam(FREE), tmp_path / "in")
    assert main(["run", "--simulate", str(tmp_path / "in"), "--data-dir", str(tmp_path), *options]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("test", "own"), [("shoulder-flexion", 0), ("elbow-flexion", 3)])
@pytest.mark.parametrize(("lift", "label"), [((130, 0.3), "3"), ((0, 0), "0")])
def test_of_six_channels_those_for_other_tests_may_be_off(test, own, lift, label):
    recording, muscles = (
        exam(lift),
        ("anterior", "middle", "posterior", "biceps", "triceps", "wrist_extensors"),
    )
    (run,) = recording.streams["emg"]
    heard = TESTS[test].muscles
    values = np.zeros((len(run), 6))
    values[:, own : own + 3] = run.values
    values[:, 5] = 0
    recording.streams["emg"] = (replace(run, stream=emg_stream(muscles, EMG_HZ, 0.0001), values=values),)
    (found,) = grade(recording, test=test)
    assert (found.label, set(found.muscles)) == (label, set(heard) & set(muscles))


def test_the_box_offers_the_wired_tests_first(tmp_path):
    settings = Settings().with_muscles(("triceps", "biceps"))
    with rig(tmp_path, of_muscles(exam(FREE), "triceps", "biceps"), settings) as r:
        r.press("ok ok")
        assert r.box.screen == Choice("No. 1 left", "Seated", "Elbow flexion", turning="▲ scores ▼ more")
        r.choose("Other test")
        offered = []
        for _ in range(3):
            offered.append((r.box.screen.value, r.box.screen.note))
            r.press("down")
    assert offered == [
        ("Elbow flexion", "sensor on forearm"),
        ("Elbow extension", "sensor on forearm"),
        ("Shoulder flexion", "sensor on upper arm"),
    ]


def test_a_box_with_its_own_model_for_other_muscles_goes_on_using_it(tmp_path, lab):
    """The first release allowed any names, with no word of which test they were for."""
    assert (
        lab(
            "train",
            "--simulated",
            8,
            "--muscles",
            "biceps,triceps",
            "--model",
            "svr",
            "--features",
            "ratios",
            "--out",
            tmp_path,
        )[0]
        == 0
    )
    model, settings = load_model(tmp_path / "model.onnx"), Settings().with_muscles(("biceps", "triceps"))
    with rig(tmp_path / "box", of_muscles(exam(FREE), "biceps", "triceps"), settings, model) as r:
        r.therapist.examine()
    (stored,) = r.exams()
    assert (stored.model["sha256"], stored.repetitions[0].label) == (model.sha256, "3")


def test_grades_by_eye_give_the_safe_score(tmp_path, lab):
    with rig(tmp_path, exam((0, 0))) as r:
        r.bench.imu.plugged_in = False
        assert by_eye(r, "Right", "Finger extension", "up up up up up").best.label == "4+"
        r.press("ok")
        assert by_eye(r, "Left", "Shoulder abduction", "up down").best.label == "3-"
        r.press("ok")
        assert by_eye(r, "Left", "Finger extension", "up").previous is None
        r.press("ok")
        assert r.box.screen.headline == "SAFE 5"
        r.press("ok")
        by_eye(r, "Left", "Elbow flexion", "")
    assert [str(conclude(each.repetitions)) for each in r.exams()] == [
        f"{label}: the therapist's grade, by eye" for label in ("4+", "3-", "3")
    ]
    assert [each.withheld for each in grade(r.exams()[0])] == ["graded by eye"]
    assert lab("report", "--archive", tmp_path, "--out", tmp_path / "report")[0] == 0
    page = next((tmp_path / "report").glob("*-1-*.html")).read_text()
    assert ('"grade">5</strong> of 10' in page, "Not all tested" in page) == (True, True)
    for kind, out in (("csv", "t.csv"), ("bids", "bids"), ("recordings", "raw")):
        assert lab("export", "--archive", tmp_path, "--format", kind, "--out", tmp_path / out)[0] == 0


def test_history_never_mixes_tests_even_once_cleared(capsys, tmp_path, lab):
    box = tmp_path / "box"
    demo(capsys, box, "--strength", "2")
    demo(capsys, box, "--strength", "5", "--test", "shoulder-abduction")
    for _ in range(2):
        with rig(box, exam(FREE)) as r:
            found = {test: r.box.card.earlier_exams(Subject(1, "left", test=test)) for test in MEASURED[:3]}
            assert [[each.brief.label for each in bests] for bests in found.values()] == [["2+"], ["5"], []]
        assert lab("pull", box, "--archive", tmp_path / "archive")[0] == 0
        assert lab("clear", box, "--archive", tmp_path / "archive")[0] == 0
    notes = [json.loads(path.read_text()) for path in sorted((box / "cleared").iterdir())]
    assert [note["listing"]["brief"]["label"] for note in notes] == ["2+", "5"]


def test_a_model_is_trained_on_one_test_and_used_for_no_other(capsys, tmp_path, lab):
    box = tmp_path / "box"
    demo(capsys, box, "--collect")
    for patient, strength in enumerate("345434", 1):
        demo(
            capsys,
            box,
            "--collect",
            "--test",
            "shoulder-abduction",
            "--patient",
            str(patient),
            "--strength",
            strength,
        )
    assert (
        lab("train", "--archive", box, "--test", "shoulder-abduction", "--model", "svr", "--out", tmp_path)[0]
        == 0
    )
    metrics, model = json.loads((tmp_path / "metrics.json").read_text()), load_model(tmp_path / "model.onnx")
    assert metrics["left_out"]["exams by eye, or of tests other than shoulder-abduction"] == 1
    assert (model.slot, model.metadata["format_version"]) == ("strength-shoulder-abduction", 3)
    (tmp_path / "wired.toml").write_text('[emg]\nmuscles = ["anterior", "middle", "pectoralis"]')
    install = ["model", "install", str(tmp_path / "model.onnx"), "--config", str(tmp_path / "wired.toml")]
    assert main([*install, "--data-dir", str(box)]) == 0
    used = [demo(capsys, box, "--test", test).model["sha256"] for test in MEASURED[1::-1]]
    assert used == [model.sha256, load_model().sha256]
    with pytest.raises(MmtError, match="is a model for shoulder-abduction"):
        grade(exam(FREE), model=model, test="shoulder-flexion")
    (tmp_path / "box.toml").write_text(f'[storage]\nmodel = "{tmp_path / "model.onnx"}"')
    assert main(["model", "list", "--config", str(tmp_path / "box.toml"), "--data-dir", str(tmp_path)]) == 2


def leaning(range_deg, lean_deg):
    """The trunk sensor is strapped on at an angle, and leans about another axis than the arm's."""
    recording = exam((range_deg, 0.1))
    (run,) = recording.streams["imu"]
    lean_rad = np.radians(lean_deg) * np.interp(run.times_s(), (4, 5, 7, 8), (0, 1, 1, 0)) + 0.4
    values = np.random.default_rng(1).normal(0, 0.003, run.values.shape)
    values[:, 1:3] += np.column_stack([np.sin(lean_rad), np.cos(lean_rad)])
    trunk = Block(replace(run.stream, name="imu-trunk"), 0, run.period_s, values)
    return replace(recording, streams=recording.streams | {"imu-trunk": (trunk,)})


@pytest.mark.parametrize(
    ("range_deg", "lean_deg", "flagged", "result"),
    [
        (90, 4, False, "at least 3: not resisted"),
        (90, 6, True, "at least 3: not resisted"),
        (85, 25, True, "at least 3-: trunk leant"),
        (65, 10, True, "3-: over half the range"),
    ],
)
def test_the_trunks_lean_is_taken_off_the_range(range_deg, lean_deg, flagged, result):
    (lift,) = grade(leaning(range_deg, lean_deg))
    assert (lift.trunk_lean_deg, lift.reached_deg) == pytest.approx((lean_deg, range_deg - lean_deg), abs=1)
    assert ("leans" in lift.flags, str(conclude([lift]))) == (flagged, result)


@pytest.mark.parametrize("reading", [0.0, 0.58], ids=["zeros", "stuck"])
def test_a_dead_trunk_sensor_gives_no_lean_and_says_so(reading):
    recording = leaning(90, 20)
    recording.streams["imu-trunk"][0].values[300:] = reading
    (lift,) = grade(recording)
    assert (lift.trunk_lean_deg, "no_lean" in lift.flags, lift.label) == (None, True, "3")


def test_the_second_sensor_is_worn_in_one_place():
    with pytest.raises(MmtError, match="choose one"):
        ImuSettings(second=True, trunk=True)
