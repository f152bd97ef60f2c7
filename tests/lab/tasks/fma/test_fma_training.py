"""`mmtlab fma train`, and its models on the box."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier

from helpers.cards import FMA
from helpers.paths import FIXTURES
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import analyse, load_model
from mmtbox.core.errors import ModelError
from mmtbox.core.model import OnnxFile
from mmtbox.formats.recording import Recording, write_recording
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import AssessedPatient
from mmtbox.sim.therapists import FmaTherapist
from mmtbox.tasks.fma.model import SHARES
from mmtbox.tasks.fma.scale import STAGE_ITEMS
from mmtbox.tasks.fma.screens import Scoring
from mmtlab.learning.onnx_file import sealed
from mmtlab.tasks.fma.examples import Example
from mmtlab.tasks.fma.items import ItemRecipe, ItemTable, train_items
from mmtlab.tasks.fma.kernels import KernelClassifier

pytestmark = pytest.mark.usefixtures("short_searches")


ITEMS = (13, 20, 24)
needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")


def assessor(r, patient, scores, number):
    return FmaTherapist(
        r.bench,
        r.box,
        Wish(number),
        action_of=lambda n: patient.action(n) if n in ITEMS else None,
        scores=scores,
    )


def test_real_lifts_with_whole_sets_held_out(lab, reference_data, tmp_path):
    index = reference_data / "mpu6050-lifts/index.csv"
    metrics = json.loads(lab("fma", "train", "--index", index, "--group", "Set", "--out", tmp_path)[1])
    assert (metrics["actions"], metrics["held_out"], metrics["people"]) == (154, "set", 4)
    assert metrics["accuracy"] == metrics["models"]["kernels"]["accuracy"] >= 0.95
    assert metrics["baselines"].keys() == {"commonest", "duration"}
    with pytest.raises(ModelError, match="no particular item"):
        load_model(tmp_path / "model.onnx")


@needs_torch
@pytest.mark.parametrize("pool", [1, 10])
def test_onnx_equals_pytorch_on_unseen_sequences(pool):
    from mmtlab.learning.recurrent import fit_recurrent

    rng, labels = np.random.default_rng(0), np.arange(9) % 3
    seen, unseen = rng.normal(size=(2, 9, 40, 4)) + labels[:, None, None]
    network = fit_recurrent("gru", seen, labels, 3, 0, pool)
    onnx_bytes = sealed(network.gru_to_onnx(40), {"not_for_box": "a test"}, seen, network.probabilities(seen))
    exported = OnnxFile(onnx_bytes, "gru")
    assert exported.run(3 * unseen) == pytest.approx(network.probabilities(3 * unseen), abs=1e-4)
    assert network.probabilities(unseen).argmax(axis=1).tolist() == labels.tolist()


def test_assess_pull_train_deploy_and_the_next_assessment_is_proposed(lab, tmp_path):
    box, archive, out = tmp_path / "box", tmp_path / "archive", tmp_path / "out"
    for number, recovery in enumerate(np.linspace(0, 1, 9), 1):
        patient = AssessedPatient(number, recovery)
        with rig(box, patient.action(None), FMA) as r:
            assessor(r, patient, patient.scores, number).examine()
    lab("pull", box, "--archive", archive)
    status, printed, err = lab("fma", "train", "--archive", archive, "--out", out)
    metrics = json.loads(printed)
    assert (status, list(metrics["items"]), list(metrics["stages"])) == (
        0,
        ["13", "20", "24"],
        ["arm", "hand"],
    )
    assert "not trained: item 3 has 0 usable actions" in err
    assert metrics["models"]["kernels"]["total"]["r2"] > 0.7
    assert "Predicted against actual" in (out / "report.html").read_text()
    assert "others" in metrics["baselines"]
    assert "needs a sensor that is missing" in lab("deploy", out, box)[2]
    (tmp_path / "box.toml").write_text(
        '[exam]\ntasks = ["fma"]\n[imu]\nsecond = true\n[bend]\nenabled = true\n'
    )
    assert lab("deploy", out, box, "--config", tmp_path / "box.toml")[0] == 0

    patient = AssessedPatient(50, 1.0)
    by_eye = {number: score for number, score in patient.scores.items() if number not in (*ITEMS, 34, 35)}
    with rig(box, patient.action(None), FMA) as r:
        assessor(r, patient, by_eye, 1).examine()
    exam = r.exams()[-1]
    proposed = {item.number: item.proposed for item in exam.items if "demo" in item.flags}
    assert {number: proposed[number] for number in ITEMS} == {
        number: patient.scores[number] for number in ITEMS
    }
    assert [proposed[34], proposed[35]] == pytest.approx([patient.scores[34], patient.scores[35]], abs=1)
    totals = exam.to_json()["totals"]
    assert (totals["total"]["score"], totals["demo"]) == (sum(patient.scores[n] for n in range(1, 34)), True)
    assert [each.probabilities for each in analyse(exam)] == [
        i.probabilities for i in exam.items if i.recorded
    ]
    script = "import sys, mmtbox.cli; mmtbox.cli.main(sys.argv[1:]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, "replay", exam.path], check=True)

    with rig(box, patient.action(None), replace(FMA, exam=replace(FMA.exam, mode="collect"))) as r:
        therapist, screens = assessor(r, patient, patient.scores | {13: 0}, 2), []
        while not therapist.done:
            r.box.tick()
            therapist.act()
            screens.append(r.box.screen)
    assert not any("box:" in screen.facts for screen in screens if isinstance(screen, Scoring))
    assert ("Box: 2 (DEMO)", "You said 0") in {
        (s.headline, s.advice) for s in screens if hasattr(s, "headline")
    }
    assert not r.exams()[-1].to_json()["totals"]["demo"]

    lab("pull", box, "--archive", archive)
    assert lab("correct", exam.id, "--archive", archive, "--item", 33, "--score", 3)[0] == 2
    assert lab("correct", exam.id, "--archive", archive, "--item", 33, "--score", 0)[0] == 0
    page = lab("report", "--archive", archive, "--patient", 1, "--out", tmp_path / "p.html")[1].strip()
    first = sum(AssessedPatient(1, 0).scores[number] for number in range(1, 34))
    change = totals["total"]["score"] - patient.scores[33] - first
    assert f"+{change}, important" in (tmp_path / page).read_text()
    lab("export", "--archive", archive, "--task", "fma", "--out", tmp_path / "items.csv")
    assert (
        pd.read_csv(tmp_path / "items.csv").groupby("exam")["total_score"].first()[exam.id] == first + change
    )


def test_balancing_and_filling_in_use_training_rows_alone():
    def example(score, group, level=None):
        return Example(score, group, "", {} if level is None else {"imu": np.full((300, 5), level)}, 3.0)

    rows = [example(0, "a", 1), example(0, "a", 3), example(2, "a", 10), example(2, "b", 99)]
    table = ItemTable(13, [*rows, example(0, "c"), example(2, "b")], ItemRecipe("gru", "default", True, 0))
    sequences, scores = table.training_rows({"b"})
    assert sorted(zip(scores, sequences[:, 0, 0], strict=True)) == [(0, 1), (0, 2), (0, 3), *[(2, 10)] * 3]


def write_index(folder, people, items):
    rows = []
    for number, recovery in enumerate(np.linspace(0, 1, people)):
        patient = AssessedPatient(number, recovery)
        write_recording(Recording({"imu": patient.action(13).streams["imu"]}), folder / f"p{number}")
        rows += [(f"p{number}", number, item, patient.scores[13]) for item in items]
    pd.DataFrame(rows, columns=["recording", "person", "item", "score"]).to_csv(folder / "i.csv")
    return folder / "i.csv"


@pytest.mark.parametrize("model", ["kernels", pytest.param("gru", marks=needs_torch)])
def test_each_model_scores_on_the_box_and_only_the_gru_needs_pytorch(lab, tmp_path, monkeypatch, model):
    if model != "gru":
        monkeypatch.setitem(sys.modules, "torch", None)
        monkeypatch.setitem(sys.modules, "mmtlab.learning.recurrent", None)
    monkeypatch.setattr("mmtlab.tasks.fma.items.on_all_cores", lambda jobs, _: [job() for job in jobs])
    index = write_index(tmp_path, 8, (13, 15))
    printed = lab("fma", "train", "--index", index, "--item", 13, "--model", model, "--out", tmp_path)[1]
    assert json.loads(printed)["baselines"]["others"]["baseline"] > 0.7  # from an item that is not trained
    trained = load_model(tmp_path / "model.onnx")
    proposed = [analyse(AssessedPatient(9, each).action(13), model=trained)[0].proposed for each in (0, 1)]
    assert proposed == [0, 2]


def noisy_items(*signs, rows=12, seed=0):
    """Makes items whose features rise or fall a little with the score."""
    rng, labels = np.random.default_rng(seed), np.arange(rows) % 2
    pattern = np.outer(labels, np.ones(SHARES + 30))
    return [sign * 0.5 * pattern + rng.normal(size=pattern.shape) for sign in signs], [labels] * len(signs)


def test_an_item_learns_from_items_that_agree_with_it_and_not_from_others():
    (unseen,), (actual,) = noisy_items(1, rows=1000, seed=1)

    def share_right(*signs):
        return np.mean(KernelClassifier(*noisy_items(*signs)).probabilities(unseen).argmax(axis=1) == actual)

    assert share_right(1, 1, 1, 1, 1, 1) > share_right(1) + 0.05
    assert share_right(1, -1, -1, -1, -1, -1) == pytest.approx(share_right(1), abs=0.02)


def test_no_item_lends_the_actions_of_a_held_out_person(monkeypatch):
    """Two items of one movement, with random scores: only a leak could tell them."""
    monkeypatch.setattr("mmtlab.tasks.fma.items.on_all_cores", lambda jobs, _: [job() for job in jobs])
    rng, recipe = np.random.default_rng(0), ItemRecipe("kernels", "default", False, 0)
    examples = [Example(n % 3, str(n), "", {"imu": rng.normal(0, 20, (300, 5))}, 3.0) for n in range(45)]
    (_, predicted), _ = train_items([ItemTable(item, examples, recipe) for item in (3, 4)])
    assert np.mean(predicted == np.arange(45) % 3) < 0.55


def test_a_stored_model_still_meets_the_same_kinematics_and_kernels():
    model = load_model(FIXTURES / "model-v3-fma.onnx")
    (item,) = analyse(lifts((60, 1)), model=model)
    assert item.probabilities == pytest.approx({"0": 0.017, "1": 0.587, "2": 0.396}, abs=0.002)


def test_bad_rows_and_items_are_named_and_the_others_go_on(lab, tmp_path):
    rows = []
    for number, recovery in enumerate(np.linspace(0, 1, 6)):
        patient = AssessedPatient(number, recovery)
        write_recording(Recording({"imu": patient.action(13).streams["imu"]}), tmp_path / f"p{number}")
        rows += [
            (f"p{number}", number, item, score, "", "")
            for item, score in ((13, patient.scores[13]), (15, 1), (24, number % 3))
        ]
    rows += [("p0", 0, 13, 3, 0, 2), ("p1", 1, 13, 1, 1, 1.3), ("p2", 2, 18, 2, "", "")]
    pd.DataFrame(rows, columns=["recording", "person", "item", "score", "start_s", "end_s"]).to_csv(
        tmp_path / "i.csv"
    )
    status, out, err = lab("fma", "train", "--index", tmp_path / "i.csv", "--out", tmp_path / "out")
    assert (status, json.loads(out)["actions"]) == (0, 6)
    for message in (
        "line 20: column score has '3', which is not 0, 1 or 2",
        "line 21: action too short",
        "line 22: column item has '18'",
        "line 4: bend board: no signal",
        "item 15 has one class only",
        "item 24 has 0 usable actions",
    ):
        assert message in err
    (item,) = analyse(AssessedPatient(9, 1).action(13), model=load_model(tmp_path / "out/item-13.onnx"))
    assert (item.number, item.proposed, item.flags) == (13, 2, ())


def test_stages_from_a_clinics_table_match_scikit_learn(lab, tmp_path):
    frame = pd.DataFrame([AssessedPatient(n, n / 59).scores for n in range(60)])
    table = frame.rename(columns={34: "Arm stage", 35: "hand_stage"} | {n: f"Item {n}" for n in range(1, 34)})
    table["Arm stage"] = table["Arm stage"].map(dict(enumerate(["I", "II", "III", "IV", "V", "VI"], 1)))
    table.loc[0, "Item 30"] = 9
    table.assign(person=range(60)).to_excel(tmp_path / "t.xlsx")
    status, out, err = lab("fma", "train", "--table", tmp_path / "t.xlsx", "--out", tmp_path)
    stages = json.loads(out)["stages"]
    assert (status, stages["arm"]["assessments"], stages["hand"]["incomplete"]) == (0, 60, 1)
    assert "line 2: column Item 30 has '9'" in err
    assert min(stages["arm"][kind]["spearman"] for kind in ("extra_trees", "random_forest")) > 0.9
    rows = frame[list(STAGE_ITEMS[34])].assign(total=lambda items: items.sum(axis=1)).to_numpy(float)
    components = PCA(6, svd_solver="full").fit(rows).transform(rows)
    forest = ExtraTreesClassifier(30, max_depth=6, random_state=0).fit(components, frame[34])
    model = load_model(tmp_path / "stage-arm.onnx")
    ours = [model.from_scores(scores) for scores in frame.to_dict("records")]
    assert np.array(ours) == pytest.approx(forest.predict_proba(components), abs=1e-4)
