"""A Fugl-Meyer assessment on the box, with no model."""

import re
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from helpers.cards import FMA
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Item, Recording, Settings, read_exams
from mmtbox.app.selftest import check_box
from mmtbox.cli import main
from mmtbox.core.dates import Moment
from mmtbox.core.errors import ConfigError
from mmtbox.core.settings import BendSettings, ExamSettings, FmaSettings
from mmtbox.formats.recording import read_recording, write_recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.patient import imu_stream, recording_of
from mmtbox.sim.scenarios import AssessedPatient
from mmtbox.sim.therapists import FmaTherapist
from mmtbox.store.replay import analyse
from mmtbox.tasks.fma.actions import whole_action
from mmtbox.tasks.fma.model import Scorer, sequence_of
from mmtbox.tasks.fma.results import scores_of, sums_of
from mmtbox.tasks.fma.scale import QUESTIONS, STAGE_ITEMS
from mmtbox.tasks.fma.screens import Request, Scoring, Totals, facts_of
from mmtbox.tasks.fma.task import TASK

PATIENT = AssessedPatient(1, 0.6)
UPPER_ARM_ONLY = Settings(exam=ExamSettings(tasks=("fma",)))


def items(**changes):
    scores = dict.fromkeys(range(1, 34), 2) | {int(key[1:]): value for key, value in changes.items()}
    return [Item(number=number, start_s=0, end_s=0, score=score) for number, score in scores.items()]


def act(r):
    r.bench.play(PATIENT.action(3))
    r.wait(1)


def test_the_scale_has_its_published_shape():
    assert {name: each.score for name, each in sums_of(items()).items()} == {
        "total": 66,
        "arm": 36,
        "wrist": 10,
        "hand": 14,
        "coordination": 6,
    }
    assert [number for number in range(1, 34) if not QUESTIONS[number].streams] == [1, 2, 18, 26, 32, 33]
    assert [len(each) for each in STAGE_ITEMS.values()] == [22, 8]


def test_a_skipped_item_is_missing_and_never_zero():
    sums = sums_of(items(i20=None))
    assert [(sums[name].score, sums[name].points) for name in ("total", "wrist", "hand")] == [
        (None, 64),
        (None, 8),
        (14, 14),
    ]


def test_normal_reflexes_count_only_after_full_isolated_movement():
    assert sums_of(items(i16=1))["total"].score == 63
    assert sums_of(items(i16=1, i18=None))["total"].score == 63
    assert sums_of(items(i16=None))["total"].missing == 2


def test_with_no_model_it_is_a_whole_form_that_records_actions(tmp_path):
    with rig(tmp_path, PATIENT.action(None), FMA) as r:
        recorded = (9, 10, 11, 20, 24)
        FmaTherapist(
            r.bench,
            r.box,
            action_of=lambda n: PATIENT.action(n) if n in recorded else None,
            scores=PATIENT.scores,
        ).examine()
        assert isinstance(r.box.screen, Totals)
    (exam,) = r.exams()
    totals = exam.to_json()["totals"]
    assert totals["total"]["score"] == sum(PATIENT.scores[number] for number in range(1, 34))
    assert totals["stages"] == {"arm": PATIENT.scores[34], "hand": PATIENT.scores[35]}
    assert [(item.number, item.fault) for item in exam.items if item.recorded] == [
        (n, None) for n in recorded
    ]
    assert 18 not in [item.number for item in r.shown]
    assert (exam.finished, list(exam.items)) == (True, r.shown)


def test_ok_alone_gets_through_and_invents_no_score(tmp_path):
    with rig(tmp_path, PATIENT.action(None), UPPER_ARM_ONLY) as r:
        r.press("ok ok")
        while not isinstance(r.box.screen, Totals):
            act(r)
            r.press("ok")
    (exam,) = r.exams()
    assert exam.to_json()["totals"]["total"] == {"points": 0, "maximum": 66, "missing": 33, "score": None}
    assert [item.number for item in exam.items if item.recorded] == [3, 4, 5, 6, 9, 12, 13, 15, 16]


# 1s and odd stages take the most presses; full marks for 15 to 17 bring item 18.
HARDEST = dict.fromkeys(range(1, 36), 1) | {1: 0, 2: 2, 15: 2, 16: 2, 17: 2, 33: 2, 34: 4, 35: 3}


@pytest.mark.parametrize(
    ("scores", "has_sensors", "most"),
    [(PATIENT.scores, True, 100), (HARDEST, True, 100), (PATIENT.scores, False, 75), (HARDEST, False, 77)],
)
def test_a_whole_assessment_takes_few_presses(tmp_path, scores, has_sensors, most):
    with rig(tmp_path, PATIENT.action(None), FMA) as r:
        FmaTherapist(
            r.bench, r.box, action_of=PATIENT.action if has_sensors else lambda _: None, scores=scores
        ).examine()
        assert len(r.bench.pins.presses) <= most
    (exam,) = r.exams()
    assert scores_of(exam.items) == scores
    spans = {(item.start_s, item.end_s) for item in exam.items if item.recorded}
    assert (len(spans), sum(item.recorded for item in exam.items)) == ((20, 27) if has_sensors else (0, 0))


def test_one_movement_serves_a_synergy_and_gives_none_of_its_items_an_angle(tmp_path):
    with rig(tmp_path, lifts((60, 1)), UPPER_ARM_ONLY) as r:
        r.press("ok ok  up ok  up ok")
        assert r.box.screen.name == "Flexor synergy"
        r.press("ok")
        r.bench.play(lifts((60, 1)))
        r.wait(8)
        r.press("ok")
        assert r.box.screen == Scoring(3, 1, "", False)
        r.press("ok")
        assert (r.box.screen.name, r.box.screen.advice) == ("Shoulder up", "Hand from far knee to own ear")
        r.press("up ok  down ok  ok ok")
        assert (r.box.screen.number, r.box.screen.keys[1]) == (7, "OK: 1")  # which this box cannot see
    (exam,) = r.exams()
    assert [item.score for item in exam.items] == [2, 2, 1, 2, 0, 1]
    assert [(each.number, each.range_deg) for each in analyse(exam)] == [(n, None) for n in range(3, 7)]


def turning(axes, angles_deg, rate_hz=100):
    """Records a limb that starts along x, which points up, and turns about its own axes in this order."""
    turns = Rotation.from_euler(axes, np.column_stack(angles_deg), degrees=True)
    gyro_dps = (turns[:-1].inv() * turns[1:]).as_rotvec(degrees=True) * rate_hz
    values = np.hstack([turns[1:].inv().apply([1, 0, 0]), gyro_dps])
    values += np.random.default_rng(0).normal(0, 0.002, values.shape)
    return recording_of((imu_stream("imu"), values), (imu_stream("imu-forearm"), values))


PHASE = np.clip(np.arange(-100, 500) / 400, 0, 1)  # 1 s of rest, 4 s of movement, and 1 s of rest


def test_a_lift_shows_its_rise_without_the_twist_and_a_turning_forearm_its_whole_arc():
    lift = turning("ZX", [top_deg * np.sin(np.pi * PHASE) ** 2 for top_deg in (80, 70)])
    assert facts_of(Scorer({}).propose(whole_action(15, lift)), True) == "turned 80°"
    to_and_fro = turning("X", [60 * np.sin(2 * np.pi * PHASE) ** 3])
    assert facts_of(Scorer({}).propose(whole_action(14, to_and_fro)), True) == "turned 120°"


def test_a_stored_angle_that_is_not_the_items_own_is_neither_shown_nor_exported():
    stored = [Item(number=number, start_s=0, end_s=1, range_deg=64.0) for number in (4, 12, 13, 23, 31)]
    assert [facts_of(item, True) for item in stored] == ["", "", "turned 64°", "", ""]
    assert [row["range_deg"] for row in TASK.columns(stored, None)] == [None, None, 64, None, None]


def test_a_brisk_swing_is_no_fault_and_hides_no_faulty_accelerometer():
    recording = turning("Z", [120 * np.sin(5 * np.pi * PHASE) ** 2])
    values = recording.streams["imu"][0].values
    values[:, 0] += 0.6 * np.radians(values[:, 5]) ** 2 / 9.81  # at 0.6 m from the joint
    assert whole_action(31, recording).fault(("imu",)) is None
    values[:, :3] *= 1.3
    assert whole_action(31, recording).fault(("imu",)).code == "accelerometer"


def answer_by_eye(r, scores, until):
    assessor = FmaTherapist(r.bench, r.box, action_of=lambda _: None, scores=scores)
    r.until(lambda: until() or (assessor.act() and False), 120)


@pytest.mark.parametrize(("own_s", "score"), [(6.8, 2), (7.2, 1), (10.8, 1), (11.2, 0)])
def test_item_33_is_timed_against_the_other_arm(tmp_path, own_s, score):
    with rig(tmp_path, PATIENT.action(None), UPPER_ARM_ONLY) as r:
        answer_by_eye(r, PATIENT.scores, lambda: getattr(r.box.screen, "name", "") == "Finger to nose")
        r.wait(0.5)
        for duration_s, then in ((own_s, "up ok  up ok"), (5.0, "ok")):
            r.bench.pins.press(r.bench.buttons.ok)
            r.wait(duration_s - 0.05)
            r.press(then)
        assert (r.box.screen.number, r.box.screen.entry) == (33, score)
        r.press("ok")
    item = r.exams()[0].items[-1]
    assert (item.score, item.model) == (score, None)
    assert (item.time_s, item.other_time_s) == pytest.approx((own_s, 5.0), abs=0.11)


def test_finishing_with_items_missing_asks_and_can_be_resumed(tmp_path, capsys):
    some = {number: score for number, score in PATIENT.scores.items() if number not in (5, 26)}
    with rig(tmp_path, PATIENT.action(None), UPPER_ARM_ONLY) as r:
        answer_by_eye(r, some, lambda: getattr(r.box.screen, "title", "") == "2 items missing")
        r.wait(0.5)
        r.press("down ok")
        assert r.box.screen.number == 5
        r.press("up ok")
        assert r.box.screen.number == 26
        r.press("up up ok ok")
        assert r.box.screen.title == "1 item missing"
        r.press("ok ok")
        main(["exams", "--data-dir", str(tmp_path)])
        assert re.search(r" \d+ so far ", capsys.readouterr().out)
        r.box.card.now = lambda: Moment(datetime.now(UTC) + timedelta(days=1))
        r.press("ok ok")
        assert r.box.screen.value == "Start anew"  # on another day
        r.choose("Resume")
        assert r.box.screen.number == 26
        r.press("down ok")
        assert isinstance(r.box.screen, Totals)
        r.press("ok ok ok")
        assert r.box.screen.number == 1
    exam = r.exams()[0]
    assert (scores_of(exam.items), exam.finished) == (PATIENT.scores | {5: 2, 26: 0}, True)


@pytest.mark.parametrize(("is_forced", "total"), [(True, 63), (False, 65)])
def test_a_clinic_chooses_whether_item_18_is_forced(tmp_path, is_forced, total):
    scores = dict.fromkeys(range(1, 34), 2) | {16: 1}
    settings = replace(UPPER_ARM_ONLY, fma=FmaSettings(force_item_18=is_forced))
    with rig(tmp_path, PATIENT.action(None), settings) as r:
        answer_by_eye(r, scores, lambda: len(r.shown) == 3)
    with rig(
        tmp_path, PATIENT.action(None), replace(settings, fma=FmaSettings(force_item_18=not is_forced))
    ) as r:
        FmaTherapist(
            r.bench, r.box, action_of=lambda _: None, scores=scores
        ).examine()  # resumed, it keeps its rule
    assert r.exams()[0].to_json()["totals"]["total"]["score"] == total


@pytest.mark.parametrize("stop", ["pause", "power cut"])
def test_it_resumes_where_it_stopped(lab, tmp_path, stop):
    with rig(tmp_path / "a", PATIENT.action(None), FMA) as r:
        r.press("ok ok  up ok  down ok  ok")
        act(r)
        r.press("ok ok")
        if stop == "pause":
            r.press("up up ok")
            r.choose("Pause")
            assert r.box.screen.headline == "Paused"
        shutil.copytree(tmp_path / "a", tmp_path / "b")
    lab("pull", tmp_path / "b", "--archive", tmp_path / "archive")
    assert "1 kept" in lab("clear", tmp_path / "b", "--archive", tmp_path / "archive")[1]
    with rig(tmp_path / "b", PATIENT.action(None), FMA) as r:
        r.press("ok ok")
        assert r.box.screen.value == "Resume"
        r.press("ok")
        assert (r.box.screen.number, r.box.screen.keys[1]) == (4, "OK: 1")
        r.press("up ok " * 5)
        assert r.box.screen.advice == "Put it on the forearm"
        r.press("ok ok")
        act(r)
        r.press("down ok")
    lab("pull", tmp_path / "b", "--archive", tmp_path / "archive")
    (exam,) = read_exams(*tmp_path.glob("archive/boxes/*"))
    assert [item.score for item in exam.items] == [2, 0, 1, 2, 2, 2, 2, 2, 0, None, None]
    assert exam.items[8].start_s > exam.items[7].end_s


def test_an_earlier_item_can_be_corrected(tmp_path):
    with rig(tmp_path, PATIENT.action(None), FMA) as r:
        r.press("ok ok  down ok  up up ok")
        r.choose("Previous")
        assert (r.box.screen.number, r.box.screen.entry) == (1, 0)
        r.press("up ok")
    assert [item.score for item in r.exams()[0].items] == [2]


def test_a_short_action_or_a_lost_sensor_is_explained_and_the_rest_goes_on(tmp_path):
    with rig(tmp_path, PATIENT.action(None), FMA) as r:
        r.press("ok ok  ok ok  ok ok")
        assert (r.box.screen.headline, r.box.screen.advice[:26]) == (
            "action too short",
            "It must last half a second",
        )
        r.press("ok")
        assert r.box.screen.entry.words == "Repeat"
        r.press("ok ok")
        r.bench.imu.plugged_in = False
        act(r)
        r.press("ok")
        assert r.box.screen.advice.startswith("motion sensor: Plug it back in")
        r.press("ok down down ok" + " down ok" * 5)
        assert (r.box.screen.headline, r.box.screen.keys[1]) == ("unplugged", "OK: by eye")
        r.press("ok up ok")
    assert [(item.score, item.withheld) for item in r.exams()[0].items[2:]] == [
        (2, "motion sensor: unplugged"),
        *[(0, "motion sensor: unplugged")] * 3,
        *[(0, None)] * 2,
        (2, None),
    ]


def test_with_several_tasks_the_box_asks_which(tmp_path):
    with rig(tmp_path, lifts((90, 1)), Settings(exam=ExamSettings(tasks=("Strength", "FMA")))) as r:
        r.press("ok ok down")
        assert r.box.screen.value == "Fugl-Meyer"
        r.press("up ok")
        r.therapist.examine()
        r.press("ok ok ok down ok")
        assert r.box.screen == Request(
            1, "Flexor reflex", "Tap biceps or finger flexors", ("▼ 0    ▲ 2", "OK: skip")
        )
    assert [exam.task for exam in r.exams()] == ["strength", "fma"]


def test_semg_and_bend_sensors_cannot_share_a_board():
    with pytest.raises(ConfigError, match="a board each"):
        Settings(bend=BendSettings(enabled=True))


def test_the_self_test_covers_the_extra_sensors(tmp_path):
    (tmp_path / "box.toml").write_text(
        '[exam]\ntasks = ["fma"]\n[imu]\nsecond = true\n[bend]\nenabled = true\n'
    )
    recording = PATIENT.action(None)
    recording.streams["bend"][0].values[:, 1] = 2500
    with closing(Bench(FMA, recording)) as bench:
        checks = {check.part: check for check in check_box(bench, tmp_path / "box.toml", tmp_path)}
    assert [part for part, check in checks.items() if not check.ok] == ["bend board"]
    assert "A1 (index) is at 0 V or 5 V" in checks["bend board"].detail
    assert "0x69" in checks["second sensor"].detail


@pytest.mark.parametrize(("method", "column"), [("default", 0), ("default", 1), ("default", 3), ("paper", 1)])
def test_preprocessing_recovers_a_known_lift(method, column):
    sequence = sequence_of(whole_action(13, lifts((60, 1)), (3, 8)), ("imu",), method)
    times_s = np.linspace(3, 8, 300)
    angle_deg = 60 * np.sin(np.pi * np.clip((times_s - 4) / 3, 0, 1)) ** 2
    sign = -1 if method == "paper" else 1  # this sensor is mounted so that pitch falls
    assert sign * sequence[:, column] == pytest.approx(angle_deg - angle_deg.mean(), abs=1.5)


def test_hum_on_bend_sensors_is_removed_and_they_survive_export(tmp_path):
    recording = PATIENT.action(24)
    write_recording(recording, tmp_path)
    (run,) = read_recording(tmp_path).streams["bend"]
    assert run.values == pytest.approx(recording.streams["bend"][0].values, abs=1e-3)
    fast = replace(
        run, stream=replace(run.stream, rate_hz=1000), period_s=0.001, values=run.values.repeat(10, axis=0)
    )
    hummed = replace(fast, values=fast.values + 200 * np.sin(2 * np.pi * 50 * fast.times_s())[:, np.newaxis])
    clean, noisy = (
        sequence_of(whole_action(24, Recording({"bend": (each,)})), ("bend",), "default")
        for each in (fast, hummed)
    )
    assert noisy[15:-15] == pytest.approx(clean[15:-15], abs=3)
