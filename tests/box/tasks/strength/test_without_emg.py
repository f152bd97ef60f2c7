"""sEMG is evidence, and never a gate: bad electrodes, or none, cost the score and one question."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.live_patient import last_exam, ward
from mmtbox import conclude, grade
from mmtbox.core.errors import MmtError
from mmtbox.core.settings import EmgSettings, ExamSettings, Settings
from mmtbox.core.streams import Answer
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.faults import with_fault
from mmtbox.sim.patient import Person

SIX = ("anterior", "middle", "posterior", "biceps", "triceps", "wrist_extensors")


def limb_of(strength, seed=0, **traits):
    return Bedside(Person(strength=strength, **traits), np.random.default_rng(seed))


def lifted(effort=1.0, muscles=SIX[:3], **traits):
    limb = limb_of(3, **traits)
    return limb.exam([("passive", limb.passive()), ("active", limb.lift(90, effort))], muscles)


def with_emg(recording, change):
    """`change` takes the samples, with a column for each muscle, and their times."""
    (run,) = recording.streams["emg"]
    values = run.values.astype(float)
    change(values, run.times_s())
    return replace(recording, streams=recording.streams | {"emg": (replace(run, values=values),)})


def dangling(*channels):
    def change(values, times_s):
        values[:, channels] = np.random.default_rng(1).normal(0, 0.02, (len(values), len(channels)))
        values[:, channels] += 0.4 * np.sin(2 * np.pi * 50 * times_s)[:, np.newaxis]

    return change


def answered(recording, question, word):
    return replace(recording, answers=(Answer(recording.span_s[1] - 0.5, question, value=word),))


def dangle_every_lead(people):
    sound = people.millivolts
    people.millivolts = lambda stream, times_s: (
        0.1 * sound(stream, times_s)[:, ::-1] + 0.4 * np.sin(2 * np.pi * 50 * times_s)[:, np.newaxis]
    )


@pytest.mark.parametrize(
    ("how", "strength", "label", "questions"),
    [
        ("no board", 0, "0", ["felt"]),
        ("no board", 4, "4", ["unaided", "held"]),
        ("unplugged", 1, "1", ["felt"]),
        ("unplugged", 5, "5", ["unaided", "held"]),
        ("dangling", 2.4, "3-", ["unaided"]),
    ],
)
def test_a_box_with_no_sEMG_gives_every_grade_and_no_score(tmp_path, how, strength, label, questions):
    with ward(tmp_path, strength, settings="emg.enabled = false" * (how == "no board")) as people:
        if how == "unplugged":
            people.rig.bench.board.unplug()
        if how == "dangling":
            dangle_every_lead(people)
        people.choose().follow().press()
        assert [each for each in people.seen if each in ("felt", "unaided", "held")] == questions
    exam = last_exam(tmp_path)
    assert (exam.conclusion.label, exam.conclusion.model_label) == (label, None)
    assert {each.score for each in exam.repetitions} == {None}
    assert conclude(grade(exam)).box_label == label


@pytest.mark.parametrize(("channels", "waits"), [((1,), False), ((0,), True)])
def test_the_opening_rest_waits_longer_only_for_a_prime_mover_that_can_be_mended(tmp_path, channels, waits):
    with ward(tmp_path) as people:
        sound = people.millivolts
        hum = lambda times_s: np.outer(np.sin(2 * np.pi * 50 * times_s), np.isin(range(3), channels))  # noqa: E731
        people.millivolts = lambda stream, times_s: sound(stream, times_s) + 0.4 * hum(times_s)
        began_s = people.choose().rig.now_s
        assert (people.until("passive").rig.now_s - began_s > 12) == waits


def test_a_test_that_is_not_wired_is_taken_with_the_motion_sensor(tmp_path):
    with ward(tmp_path, 4, passive_deg=140, reach_deg=135) as people:
        people.examine(people.limb.person, "elbow-flexion").choose().follow()
        assert (people.rig.result["label"], "no_score" in people.rig.result["flags"]) == ("4", True)


def test_intent_needs_the_board():
    with pytest.raises(MmtError, match="intent needs the sEMG board"):
        Settings(exam=ExamSettings(tasks=("intent",)), emg=EmgSettings(enabled=False))


def test_a_dangling_lead_on_another_muscle_costs_only_the_score():
    lift = grade(with_emg(lifted(), dangling(1)))[-1]
    assert (lift.label, lift.score, str(lift.score_fault), lift.question) == (
        "3",
        None,
        "middle: mains hum",
        None,
    )


@pytest.mark.parametrize(("strength", "label"), [(0, "0"), (1, "1")])
def test_a_dangling_lead_on_another_muscle_does_not_hide_a_0_or_a_1(strength, label):
    limb = limb_of(strength)
    tries = limb.exam([("passive", limb.passive()), *limb.attempts(limb.flicker(4) * strength)])
    assert conclude(grade(with_emg(tries, dangling(1, 2)))).label == label


def test_a_dangling_prime_mover_leaves_the_grade_to_the_answer():
    recording = with_emg(lifted(), dangling(0))
    answers = (recording, answered(recording, "unaided", "yes"), answered(recording, "unaided", "no"))
    assert [conclude(grade(each)).label for each in answers] == [None, "3", None]


def test_with_no_sEMG_a_still_limb_is_graded_by_what_was_felt():
    limb = limb_of(1)
    recording = limb.exam([("passive", limb.passive()), *limb.attempts(0.1)])
    recording = replace(recording, streams={"imu": recording.streams["imu"]})
    answers = (recording, answered(recording, "felt", "yes"), answered(recording, "felt", "no"))
    assert [conclude(grade(each)).label for each in answers] == [None, "1", "0"]
    with pytest.raises(MmtError, match="before any round of tries"):
        grade(replace(recording, answers=(Answer(1.0, "felt", value="yes"),)))


@pytest.mark.parametrize(("rails_at_rest", "label"), [(False, "3"), (True, None)])
def test_a_muscle_that_reaches_the_amplifiers_limit_in_the_lift_is_working(rails_at_rest, label):
    def clip(values, times_s):
        if rails_at_rest:
            values[:, 0] = np.minimum(values[:, 0], np.percentile(values[times_s < 3, 0], 80))
        else:
            limit_mv = np.abs(values[:, 0]).max() / 4
            values[:, 0] = values[:, 0].clip(-limit_mv, limit_mv)

    lift = grade(with_emg(lifted(), clip))[-1]
    assert (lift.label, lift.score, (lift.score_fault or lift.fault).code) == (label, None, "clipped")


@pytest.mark.parametrize("size_uv", [20, 100])
@pytest.mark.parametrize("span_s", [(0.5, 99), (1.8, 99), (1.3, 7)])
@pytest.mark.parametrize("muscles", [SIX[:3], SIX[:1]])
def test_a_limp_limb_under_a_loose_electrode_gets_a_question(size_uv, span_s, muscles):
    limb = limb_of(0)
    limp = limb.exam([("passive", limb.passive()), ("active", limb.passive())], muscles)
    loose = with_fault(limp, "pad off", size_uv, [np.add(span_s, limp.steps[-1].start_s)])
    assert [(each.withheld, each.question) for each in grade(loose)[1:]] == [
        ("anterior: loose pad", "unaided")
    ]


def test_a_channel_that_stays_loud_is_loose_even_if_its_neighbours_rise_too():
    limb = limb_of(0)
    limp = limb.exam([("passive", limb.passive()), ("active", limb.passive())])

    def noisy(values, times_s):
        is_late = (times_s > limp.steps[-1].start_s + 0.5)[:, np.newaxis]
        values += np.random.default_rng(2).normal(0, 0.02, values.shape) * is_late

    assert grade(with_emg(limp, noisy))[-1].withheld == "anterior: loose pad"


def test_a_channel_that_rises_with_no_synergist_is_in_doubt():
    def alone(values, times_s):
        values[:, 1:] = np.random.default_rng(3).normal(0, 0.006, (len(values), 2))

    assert grade(with_emg(lifted(0.4), alone))[-1].question == "unaided"


@pytest.mark.parametrize(("speed_dps", "share"), [(70, 0.2), (20, 0.4)])
def test_a_lift_that_the_therapist_finishes_gets_a_question(speed_dps, share):
    limb = limb_of(2, speed_dps=speed_dps)
    lift = limb.lift(90)
    is_helped = np.maximum.accumulate(lift.angle_deg) > 40
    finished = replace(lift, drive=lift.drive * np.where(is_helped, share, 1))
    found = [
        grade(limb.exam([("passive", limb.passive()), ("active", each)]))[-1] for each in (lift, finished)
    ]
    assert [(each.label, each.question == "unaided") for each in found] == [("3", False), (None, True)]


@pytest.mark.parametrize(
    ("shares", "hum_mv", "withheld"),
    [
        ((0.1, 0.1, 0.1, 1, 0.1, 0.3), 0, "elbow-flexion: another test was done"),
        ((0.3, 0.15, 0.1, 1, 0.1, 0.1), 0.5, None),  # That channel is a dangling lead.
        ((0, 0, 0, 1, 0, 0), 0, "elbow-flexion: another test was done"),
        ((1, 0.5, 0.2, 1, 0.1, 0.1), 0, None),  # The elbow bends too, as in a synergy.
        ((0, 0, 0, 0.6, 0, 0.5), 0, "passive movement or electrodes off"),  # Helpers, over dead electrodes.
    ],
)
def test_if_another_tests_muscle_did_the_work_that_test_is_named(shares, hum_mv, withheld):
    limb = limb_of(3)
    recording = lifted()
    (run,) = recording.streams["emg"]
    level_mv = np.sqrt(np.convolve(run.values[:, 0] ** 2, np.ones(200) / 200, "same"))
    level_mv = np.sqrt(np.maximum(level_mv**2 - 2 * limb.person.noise_mv**2, 0))
    rng = np.random.default_rng(4)
    muscle = np.apply_along_axis(np.convolve, 0, rng.normal(size=(len(run), 6)), np.hanning(7) / 1.5, "same")
    values = muscle * np.outer(level_mv, shares) + rng.normal(0, 0.005, muscle.shape)
    values[:, 3] += hum_mv * np.sin(2 * np.pi * 50 * run.times_s())
    stream = replace(run.stream, channels=SIX, units=("mV",) * 6, steps=None)
    wired = replace(
        recording, streams=recording.streams | {"emg": (replace(run, stream=stream, values=values),)}
    )
    assert grade(wired)[-1].withheld == withheld


def test_another_tests_muscle_is_not_taken_for_the_prime_mover():
    lift = grade(lifted(muscles=("biceps",)))[-1]
    assert (lift.withheld, lift.question) == ("no prime mover", "unaided")
