"""Each row of the grade table, on signals built here so that the answer does not rest on the simulator."""

import numpy as np
import pytest

from helpers.grading import graded
from helpers.recordings import EMG_HZ, FREE, during, emg_of, exam
from mmtbox.core.settings import DELTOID, ExamSettings, Settings
from mmtbox.core.streams import DISCARD, Gap, Mark, emg_stream, interleave
from mmtbox.formats.recording import blocks_of
from mmtbox.signals.muscles import EmgWindow
from mmtbox.signals.quality import assess_channels
from mmtbox.store.models import load_model
from mmtbox.tasks.strength.features import fatigue_to_show, fatigue_trend
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.rules.scoring import ruling_by_score

pytestmark = pytest.mark.quick


def grade(recording, position="seated", settings=None, events=None):
    return graded(events or recording.events(), load_model(), position, settings, recording.streams)


def test_no_movement_and_no_semg_is_0_with_a_prompt():
    (entry,) = grade(exam((0, 0)))
    assert (entry.grade, entry.score, entry.flags) == (0, None, ("confirm_by_touch", "steps_assumed"))


def test_no_movement_with_semg_is_1():
    (entry,) = grade(exam((0, 0.02), (0, 0)))
    assert (entry.grade, entry.score, entry.flags) == (1, None, ("confirm_by_touch", "steps_assumed"))


def test_a_dead_electrode_is_not_a_0():
    recording = exam((0, 0))
    emg_of(recording)[:, 0] = 0
    (entry,) = grade(recording)
    assert (entry.grade, entry.withheld) == (None, "anterior: flat signal")


@pytest.mark.parametrize("position", ["seated", "side-lying"])
def test_movement_without_semg_is_withheld(position):
    (lift,) = grade(exam((90, 0), position=position), position)
    assert (lift.grade, lift.score, lift.withheld) == (None, None, "passive movement or electrodes off")
    assert lift.range_deg == pytest.approx(90, abs=1)


def test_side_lying_is_2_whatever_the_effort():
    lifts = grade(exam(FREE, (90, 0.3), (60, 0.1), position="side-lying"), "side-lying")
    assert [(r.grade, r.label) for r in lifts] == [(2, "2"), (2, "2"), (2, "2-")]


def test_a_level_swing_earns_no_seated_grade():
    (lift,) = grade(exam(FREE, position="side-lying"), "seated")
    assert (lift.grade, lift.withheld) == (None, "wrong movement")


def test_seated_partial_range_is_2_whatever_the_effort():
    lifts = grade(exam(FREE, (42, 0.3), (48, 0.3), (72, 0.3), (78, 0.1)))
    assert [(r.grade, r.label) for r in lifts[1:]] == [(2, "2+"), (2, "3-"), (2, "3-"), (3, "3")]


@pytest.mark.parametrize("rms_mv", [0.03, 0.5])
def test_the_reference_is_3_whatever_its_amplitude(rms_mv):
    (lift,) = grade(exam((90, rms_mv)))
    assert (lift.grade, lift.flags) == (3, ("reference", "demo", "steps_assumed"))


def test_later_full_lifts_go_by_the_score():
    lifts = grade(exam(FREE, (90, 0.04), (90, 0.1), (90, 0.17), (90, 0.26), (90, 10.0)))
    assert [r.grade for r in lifts] == [3, 3, 3, 4, 5, 5]
    assert ["out_of_range" in r.flags for r in lifts[2:]] == [False, False, False, True]
    assert conclude(lifts).grade == 5


@pytest.mark.parametrize(
    ("score", "outcome", "expected"),
    [
        (0, "held", "at least 3"),
        (3.49, "held", "at least 3"),
        (3.5, "held", "at least 4"),
        (4.55, "held", "at least 4"),
        (4.6, "held", "5"),
        (3.49, "gave_way", "3+"),
        (5, "gave_way", "4"),
        (5, "collapsed", "3+"),
        (5, None, "at least 4"),
        (3.49, None, "at least 3"),
    ],
)
def test_the_score_chooses_only_where_the_scale_leaves_a_choice(score, outcome, expected):
    ruling = ruling_by_score(score, outcome)
    assert (f"at least {ruling.label}" if ruling.at_least else ruling.label) == expected


def test_the_ranges_are_settings():
    settings = Settings(exam=ExamSettings(target_range_deg=160, full_range_deg=140))
    assert [r.label for r in grade(exam((70, 0.1), FREE, (150, 0.1)), settings=settings)] == ["2+", "3-", "3"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.zeros_like, "middle: flat signal"),
        (lambda mv: mv.clip(-0.15, 0.15), "middle: clipped signal"),
        (lambda mv: mv + 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(mv)) / EMG_HZ), "middle: mains hum"),
    ],
)
def test_a_bad_channel_costs_only_its_own_repetitions_score(spoil, cause):
    recording = exam(FREE, FREE, FREE)
    spoilt = emg_of(recording)[during(2, EMG_HZ), 1]
    spoilt[:] = spoil(spoilt)
    found = [(r.grade, r.score is None, r.score_fault and str(r.score_fault)) for r in grade(recording)]
    assert found == [(3, False, None), (3, True, cause), (3, False, None)]


@pytest.mark.parametrize("cause", ["lost_samples", "sensor_reset"])
@pytest.mark.parametrize(
    ("name", "other", "part"), [("emg", "imu", "sEMG board"), ("imu", "emg", "motion sensor")]
)
def test_a_gap_costs_only_its_own_repetition(name, other, part, cause):
    recording = exam(FREE, FREE, FREE)
    (block,) = recording.streams[name]
    first, stop = (round(time_s / block.period_s) for time_s in (12.8, 13.0))
    before, after, second = block.part(0, first), block.part(stop, len(block)), round(1 / block.period_s)
    broken = [*before.pieces(second), Gap(name, 12.8, cause), *after.pieces(second)]
    lifts = grade(recording, events=interleave([broken, blocks_of(recording.streams[other], 1)]))
    withheld = f"{part}: {cause.replace('_', ' ')}"
    assert [(r.grade, r.withheld) for r in lifts] == [(3, None), (None, withheld), (3, None)]


def references(lifts):
    return [r.number for r in lifts if "reference" in r.flags]


def test_a_lift_with_no_score_is_not_the_reference():
    recording = exam((90, 0.3), FREE, (90, 0.17))
    emg_of(recording)[during(1, EMG_HZ), 0] = 0
    lifts = grade(recording)
    assert ([r.grade for r in lifts], references(lifts)) == ([None, 3, 4], [2])


def test_a_partial_lift_is_the_reference_only_where_there_is_no_full_one():
    assert references(grade(exam((50, 0.04), (60, 0.04)))) == [1]
    lifts = grade(exam((50, 0.04), FREE, (90, 0.17)))
    assert ([r.label for r in lifts], references(lifts)) == (["3-", "3", "4"], [2])


@pytest.mark.parametrize(("discarded", "grades", "numbers"), [(1, [3, 3, 4], [2]), (2, [3, 4, 5], [1])])
def test_discarding_the_reference_makes_the_next_lift_the_reference(discarded, grades, numbers):
    recording = exam(FREE, (90, 0.17), (90, 0.26))
    lifts = grade(recording, events=interleave([recording.events(), [Mark(18, DISCARD, discarded)]]))
    assert ([r.grade for r in lifts], references(lifts)) == (grades, numbers)


def test_fatigue_trend_finds_a_known_fall():
    lifts = grade(exam(*[FREE] * 10, centres_hz=range(160, 110, -5)))  # 5 Hz in 7 s
    trend = fatigue_trend(lifts)
    assert tuple(trend) == DELTOID
    for line in trend.values():
        assert line["initial_hz"] == pytest.approx(155, abs=4)  # from the second: the first is another step
        assert line["slope_hz_per_min"] == pytest.approx(-43, abs=line["doubt_hz_per_min"] + 2)
        assert line["slope_percent_per_min"] == pytest.approx(-28, abs=5)


def test_fatigue_is_not_given_from_too_little_work_or_through_noise():
    def lifts(count=12, length_s=3.0, noise_hz=1.0, steps=("active",)):
        return [
            Repetition(
                number=n,
                start_s=6 * n,
                end_s=6 * n + length_s,
                range_deg=90,
                score=3,
                step=steps[n % len(steps)],
                muscles={"anterior": {"median_frequency_hz": 100 - n + noise_hz * (-1) ** n}},
            )
            for n in range(count)
        ]

    assert fatigue_to_show(lifts())["anterior"]["slope_hz_per_min"] == pytest.approx(-10, abs=1)
    for change in ({"count": 7}, {"length_s": 1.5}, {"noise_hz": 12}, {"steps": ("active", "resisted")}):
        assert fatigue_to_show(lifts(**change)) == {}


def test_a_quiet_muscle_on_a_coarse_converter_is_not_called_clipped():
    raw_mv = 0.00488 * np.random.default_rng(0).normal(0, 8, (1, 3000)).round().clip(-22, 22)
    raw_mv[0, np.abs(raw_mv[0]) > 0.105] = 0
    raw_mv[0, :600:100] = 0.00488 * 22  # six at the top, by chance, and more on the steps below
    assert assess_channels(EmgWindow(emg_stream(("a",), 2000), raw_mv, raw_mv))[0].fault is None
