"""Loading a model, refusing a bad one, and how the starter model behaves."""

import hashlib
import shutil

import numpy as np
import onnx
import pytest

from helpers.grading import graded
from helpers.models import FORMAT_1, with_metadata
from helpers.paths import FIXTURES, ROOT
from helpers.unprompted_lifts import simulate_exam
from mmtbox import Settings, load_model
from mmtbox.core.errors import ModelError
from mmtbox.core.settings import DELTOID, SignalSettings
from mmtbox.sim.patient import Person
from mmtbox.store.models import ModelStore

pytestmark = pytest.mark.quick

MODELS = ROOT / "models"


def score(model, ratio, **others):
    ratios = dict.fromkeys(model.features, np.log(ratio))
    held = {"range_deg": 90, "side_lying": 0, "reached_share": 1, "resisted": 1, "sunk_share": 0}
    held |= {"synergist_log_shift": 0, "antagonist_log_shift": 0}
    (found,), is_unfamiliar = model.scores(ratios | held | others)
    return found, is_unfamiliar


def without_metadata():
    model = onnx.load(FORMAT_1)
    del model.metadata_props[:]
    return model.SerializeToString()


def test_starter_score_rises_with_effort():
    model = load_model()
    assert np.diff([score(model, ratio)[0] for ratio in np.geomspace(0.7, 2.6, 30)]).min() > 0
    assert [score(model, ratio)[0] for ratio in (1, 1.7, 2.6)] == pytest.approx([3, 4, 5], abs=0.3)


def test_the_starter_goes_by_the_prime_mover():
    model = load_model()
    assert score(model, 4.5, synergist_log_shift=-1.5, antagonist_log_shift=-1.5)[0] > 4.5
    assert score(model, 1, synergist_log_shift=1, antagonist_log_shift=1)[0] < 3.5


def test_effort_beyond_the_training_data_is_flagged_and_not_marked_down():
    model = load_model()
    assert score(model, 2)[1] is False
    assert (score(model, 100)[0] > 4.5, score(model, 100)[1]) == (True, True)


def test_the_starter_is_a_demo_and_its_card_is_current():
    model = load_model()
    assert model.demo
    assert model.sha256 == hashlib.sha256((MODELS / "starter.onnx").read_bytes()).hexdigest()
    assert model.sha256 in (MODELS / "README.md").read_text(encoding="utf-8")


def test_a_format_1_model_still_loads_and_scores():
    model = load_model(FORMAT_1)
    assert (model.metadata["format_version"], model.muscles) == (1, DELTOID)
    assert [score(model, ratio)[0] for ratio in (1, 1.7)] == pytest.approx([3, 4], abs=0.3)


BAD_MODELS = {
    "empty": (lambda: b"", "empty|cut short"),
    "cut": (lambda: FORMAT_1.read_bytes()[:1500], "cut short"),
    "text": (lambda: b"time_s,ax\n0,1\n", "not an ONNX model"),
    "foreign": (without_metadata, "no mmtbox metadata"),
    "newer": (lambda: with_metadata(format_version=4), "upgrade mmtbox"),
    "other task": (lambda: with_metadata(task="gait"), "upgrade mmtbox"),
    "other units": (lambda: with_metadata(units=["V"] * 8), "cannot compute"),
    "unknown feature": (lambda: with_metadata(features=["age"] * 8, units=[None] * 8), "cannot compute"),
    "bad settings": (lambda: with_metadata(signal={"filter": "kalman"}), "metadata is damaged"),
    "narrow": (lambda: with_metadata(test_vectors={"inputs": [[0]], "outputs": [3]}), "inputs are not"),
    "wrong": (lambda: with_metadata(test_vectors={"inputs": [[0] * 8], "outputs": [50]}), "test vectors"),
}


@pytest.mark.parametrize("kind", BAD_MODELS)
def test_a_bad_model_gets_one_line_naming_the_file(tmp_path, kind):
    content, message = BAD_MODELS[kind]
    path = tmp_path / "m.onnx"
    path.write_bytes(content())
    with pytest.raises(ModelError) as raised:
        load_model(path)
    name, _, problem = str(raised.value).partition(": ")
    assert name == str(path)
    assert any(words in problem for words in message.split("|"))
    assert "\n" not in problem


@pytest.mark.parametrize("name", ["missing.onnx", ""])
def test_a_missing_model_or_a_folder_is_named(tmp_path, name):
    with pytest.raises(ModelError, match=(tmp_path / name).name):
        load_model(tmp_path / name)


@pytest.mark.parametrize(
    ("muscles", "signal", "reason"),
    [
        (("deltoid", "middle"), SignalSettings(), "needs sEMG from anterior"),
        (DELTOID, SignalSettings(filter="savgol"), "trained with filter 'butterworth'"),
    ],
)
def test_a_model_that_cannot_be_fed_gives_no_score(muscles, signal, reason):
    model = load_model()
    assert reason in model.misfit_in("shoulder-flexion", Settings(signal=signal), muscles)
    exam = simulate_exam(Person(strength=4), np.random.default_rng(0), repetitions=1, muscles=muscles)
    (lift,) = graded(exam.recording.events(), model, settings=Settings(signal=signal))
    assert (lift.grade, lift.score, str(lift.score_fault)) == (3, None, "model does not fit")


def test_a_sound_model_in_the_place_of_the_installed_one_is_refused(tmp_path):
    model_store, model = ModelStore(tmp_path), load_model()
    model_store.install([model], Settings())
    assert model_store.load(model.sha256, Settings()).onnx_bytes == model.onnx_bytes
    (installed,) = tmp_path.glob("models/*.onnx")
    shutil.copy(FIXTURES / "model-v1.onnx", installed)
    with pytest.raises(ModelError, match="has changed since it was installed"):
        model_store.load(model.sha256, Settings())
