"""The simulated patient obeys physics, and shows every grade."""

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from helpers import grading
from helpers.unprompted_lifts import simulate_exam
from mmtbox.core.errors import ConfigError
from mmtbox.sim.patient import Person, random_person
from mmtbox.store.models import load_model

pytestmark = pytest.mark.quick


def exam_of(strength, seed, **options):
    rng = np.random.default_rng([seed, 1234])
    person = random_person(rng, strength)
    return person, simulate_exam(person, rng, **options)


def graded(exam, position="seated"):
    return grading.graded(exam.recording.events(4), load_model(), position, streams=exam.recording.streams)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strength", range(6))
def test_each_strength_gives_its_grade(strength, seed):
    _, exam = exam_of(strength, 10 * strength + seed)
    repetitions = graded(exam)
    assert [r.withheld for r in repetitions] == [None] * (3 if strength >= 2 else 1)
    assert max(r.grade for r in repetitions) == strength == round(max(exam.grades))
    assert [r.range_deg for r in repetitions] == pytest.approx(exam.ranges_deg, abs=3)


@pytest.mark.parametrize(("strength", "label"), [(0, "0"), (1, "1"), (1.7, "2-"), (2, "2"), (5, "2")])
def test_side_lying(strength, label):
    _, exam = exam_of(strength, 7, position="side-lying")
    assert {r.label for r in graded(exam, "side-lying")} == {label}


@pytest.mark.parametrize("position", ["seated", "side-lying"])
def test_gyro_explains_where_gravity_points(position):
    person = Person(strength=4, mounting_deg=(40, -70, 20), gyro_bias_dps=(2, -3, 1))
    exam = simulate_exam(person, np.random.default_rng(0), position, repetitions=1)
    values = exam.recording.streams["imu"][0].values.astype(float)
    assert values[:400, 3:].mean(axis=0) == pytest.approx((2, -3, 1), abs=0.02)
    # About a fixed axis, the sum of small turns is the whole turn.
    turned = Rotation.from_rotvec(np.cumsum(values[:, 3:] - (2, -3, 1), axis=0) / 100, degrees=True)
    expected_g = turned.inv().apply(values[:400, :3].mean(axis=0))
    off_g = np.linalg.norm(values[:, :3] - expected_g, axis=1)
    assert np.median(off_g) < 0.01
    assert off_g.max() < 0.15  # the swing's own acceleration
    assert np.degrees(turned.magnitude().max()) == pytest.approx(exam.ranges_deg[0], abs=0.5)


@pytest.mark.parametrize("rate_hz", [1000, 2000, 10_000])
def test_semg_has_a_muscles_size_and_spectrum(rate_hz):
    person, exam = exam_of(5, rate_hz, emg_rate_hz=rate_hz)
    (emg,), (imu,) = exam.recording.streams["emg"], exam.recording.streams["imu"]
    assert emg.end_s == pytest.approx(imu.end_s)
    assert emg.values[: 4 * rate_hz].std(axis=0) == pytest.approx([person.noise_mv] * 3, rel=0.1)
    assert 0.3 < np.abs(emg.values).max() < 2.4
    frequencies_hz, power = signal.welch(emg.values[:, 0], rate_hz, nperseg=rate_hz)
    assert power[(frequencies_hz >= 20) & (frequencies_hz <= 450)].sum() > 0.97 * power.sum()


def test_same_seed_gives_same_samples_and_another_does_not():
    first, again, other = (exam_of(4, seed)[1].recording.streams["emg"][0].values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:1000], other[:1000])


@pytest.mark.parametrize("muscles", [("biceps",), tuple("abcdef")])
def test_other_muscles(muscles):
    _, exam = exam_of(4, 0, muscles=muscles, repetitions=1)
    assert exam.recording.muscles == muscles
    assert exam.recording.streams["emg"][0].values.shape[1] == len(muscles)


def test_impossible_requests_are_named():
    with pytest.raises(ConfigError, match="from 0 to 5"):
        Person(strength=6)
    with pytest.raises(ConfigError, match="did you mean 'seated'"):
        exam_of(3, 0, position="seatd")
    with pytest.raises(ConfigError, match="at least 1"):
        exam_of(3, 0, repetitions=0)
