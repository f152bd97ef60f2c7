"""The streaming path equals a plain batch computation, however the samples are cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from helpers.grading import graded
from helpers.recordings import MUSCLES, lifts
from mmtbox import Settings, grade, load_model
from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import interleave
from mmtbox.formats.recording import blocks_of
from mmtbox.signals.ring import Ring

pytestmark = pytest.mark.quick


RECORDING = lifts((90, 1), (80, 2))


@pytest.mark.parametrize(("name", "mains_hz"), [("butterworth", 50), ("butterworth", 60), ("savgol", 50)])
def test_semg_features_match_plain_scipy(name, mains_hz):
    chosen = SignalSettings(filter=name, mains_hz=mains_hz, features="paper24")
    repetition = grade(RECORDING, settings=Settings(signal=chosen))[1]
    raw = RECORDING.streams["emg"][0].values.astype(float)
    banded = signal.sosfilt(signal.butter(4, [20, 450], "bandpass", fs=2000, output="sos"), raw, axis=0)
    if name == "savgol":
        filtered = np.roll(
            signal.savgol_filter(banded, 11, 3, axis=0), 5, axis=0
        )  # causal, so 5 samples late
    else:
        filtered = signal.lfilter(*signal.iirnotch(mains_hz, 30, fs=2000), banded, axis=0)
    window = filtered[round(repetition.start_s * 2000) : round(repetition.end_s * 2000)]
    rms = np.sqrt((window**2).mean(axis=0))
    for muscle, x, share in zip(MUSCLES, window.T, rms / rms.sum(), strict=True):
        expected = {"rms_mv": np.sqrt(np.mean(x**2)), "mav_mv": np.abs(x).mean(), "var_mv2": x.var()}
        for key, value in (expected | {"iemg_mv_s": np.abs(x).sum() / 2000}).items():
            assert repetition.features[f"{muscle}_{key}"] == pytest.approx(value, rel=1e-4)
        hz, power = signal.welch(x, 2000, nperseg=500)
        median_hz = hz[np.searchsorted(power.cumsum(), power[hz <= 450].sum() / 2)]
        assert repetition.features[f"{muscle}_median_frequency_hz"] == pytest.approx(median_hz, abs=2.01)
        assert repetition.muscles[muscle]["share"] == pytest.approx(share, abs=1e-3)
    assert repetition.co_contraction == pytest.approx(2 * rms[2] / (rms[0] + rms[2]), abs=0.04)


def test_motion_measures_match_the_curve_they_came_from():
    """The angle is 90 sin²(πt/3) from 4 s to 7 s, about the sensor's z axis."""
    repetition = grade(RECORDING, settings=Settings(signal=SignalSettings(features="paper21")))[0]
    edge_s = 3 / np.pi * np.arcsin(np.sqrt(0.05))
    assert (repetition.start_s, repetition.end_s) == pytest.approx((4 + edge_s, 7 - edge_s), abs=0.03)
    assert repetition.peak_speed_dps == pytest.approx(90 * np.pi / 3, rel=0.01)
    assert repetition.hold_s == pytest.approx(3 - 6 / np.pi * np.arcsin(np.sqrt(0.9)), abs=0.03)
    assert -1.7 < repetition.smoothness < -1.3
    imu = RECORDING.streams["imu"][0].values[
        round(repetition.start_s * 100) : round(repetition.end_s * 100) + 1
    ]
    assert repetition.features["gyro_z_rms_dps"] == pytest.approx(
        np.sqrt(np.mean((imu[:, 5] - 2) ** 2)), rel=1e-3
    )
    assert repetition.features["accel_x_mean_g"] == pytest.approx(imu[:, 0].mean(), rel=1e-4)


@pytest.mark.parametrize(("name", "count"), [("paper21", 21), ("paper24", 24)])
def test_the_papers_feature_sets_have_their_sizes(name, count):
    settings = Settings(signal=SignalSettings(features=name))
    assert len(graded(RECORDING.events(), None, settings=settings)[0].features) == count


@settings(max_examples=10)
@given(st.floats(0.002, 4), st.floats(0.01, 4), st.booleans())
def test_results_do_not_depend_on_block_size(emg_block_s, imu_block_s, move):
    recording = RECORDING if move else lifts((0, 0.3), move=False)
    blocks = interleave(
        [blocks_of(recording.streams["emg"], emg_block_s), blocks_of(recording.streams["imu"], imu_block_s)]
    )
    expected = grade(recording, model=load_model())
    assert [each.grade for each in expected] == ([3, 4] if move else [1])
    assert graded(blocks, load_model()) == expected


@given(st.integers(1, 12), st.lists(st.integers(0, 30), min_size=1, max_size=12))
def test_a_ring_holds_the_latest_rows(capacity, sizes):
    ring, rows = Ring(capacity, 1), np.arange(sum(sizes), dtype=float)[:, None]
    for part in np.split(rows, np.cumsum(sizes)[:-1]):
        ring.append(part)
    np.testing.assert_array_equal(ring.rows(ring.oldest, ring.count), rows[-capacity:])
    with pytest.raises(IndexError):
        ring.rows(ring.oldest - 1, ring.count)
