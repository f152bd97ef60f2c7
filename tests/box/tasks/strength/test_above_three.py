"""What decides a grade above 3: force, a proven model, or the therapist's answer."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.live_patient import PAD, TRUSTING, last_exam, until_repetition, ward
from helpers.models import with_metadata
from helpers.tools import LOOP
from mmtbox import Settings, conclude, grade, read_recording
from mmtbox.cli import main
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.streams import Answer
from mmtbox.formats.recording import write_recording
from mmtbox.sim.bedside import Bedside, with_pad
from mmtbox.sim.patient import Person
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.rules.above_three import PushEvidence, ruling_above_three
from mmtbox.tasks.strength.rules.scoring import ruling_by_score
from mmtbox.tasks.strength.scale import rank
from mmtbox.tasks.strength.screens.pictures import Grade
from mmtbox.tasks.strength.screens.questions import Question

pytestmark = pytest.mark.usefixtures("short_searches")

OUTCOMES = st.sampled_from([None, "held", "gave_way", "collapsed"])
ANSWERS = st.sampled_from([None, "nothing", "light", "moderate", "full"])


def exam_with(*pushes, free_efforts=(1.0,), answers=()):
    """A recording with steps. Each push is the arguments of `Bedside.push`."""
    limb = Bedside(Person(strength=5, variation=0), np.random.default_rng(1))
    steps = [("active", limb.lift(90, effort)) for effort in free_efforts]
    recording = limb.exam([*steps, *(("resisted", limb.push(**each)) for each in pushes)])
    starts_s = [step.start_s for step in recording.steps[len(free_efforts) :]]
    marks = (
        Answer(start_s + 4, "held", value=each) for start_s, each in zip(starts_s, answers, strict=False)
    )
    return replace(recording, answers=tuple(marks))


def test_by_default_the_starter_scores_and_does_not_decide():
    _, push = repetitions = grade(exam_with({"effort": 3.6}))
    assert (str(conclude(repetitions)), push.model_label) == ("at least 3: resistance not given", "5")
    assert push.score > 4.6


@pytest.mark.parametrize(
    ("answer", "label"), [("nothing", "3"), ("light", "3+"), ("moderate", "4"), ("full", "5")]
)
@pytest.mark.parametrize("push", [{"effort": 1.0}, {"effort": 3.6}, {"effort": 3.6, "sink_deg": 85}])
def test_an_answer_decides_whatever_the_semg_suggests(answer, label, push):
    result = conclude(grade(exam_with(push, answers=[answer]))).to_json()
    assert [result[key] for key in ("label", "at_least", "basis", "resistance")] == [
        label,
        False,
        "therapist",
        answer,
    ]


def test_an_earlier_hold_is_no_5_once_the_limb_has_given_way():
    repetitions = grade(exam_with({"effort": 2}, {"effort": 3, "sink_deg": 30}, answers=["full", "moderate"]))
    assert conclude(repetitions).label == "4"


def test_every_free_lift_is_the_reference_and_their_spread_widens_the_interval():
    alike, apart = (
        grade(exam_with({"effort": 2}, free_efforts=efforts))[-1]
        for efforts in ((1, 1, 1), (0.6, 1, 1 / 0.6))
    )
    assert apart.score == pytest.approx(alike.score, abs=0.1)
    assert np.ptp(apart.score_interval) > np.ptp(alike.score_interval) + 0.5


@pytest.mark.parametrize(
    ("force_n", "other_n", "outcome", "expected"),
    [
        # The floor of shoulder flexion is 57 N.
        (22.7, None, "gave_way", "3+"),
        (22.9, None, "gave_way", "4"),
        (113.9, None, "gave_way", "4"),
        (114, None, "collapsed", "at least 4?"),
        (29.9, 200, "gave_way", "3+"),
        (30, 200, "gave_way", "4"),
        (159.9, 200, "held", "at least 4?"),
        (160, 200, "held", "5"),
        (56.9, 60, "held", "at least 4"),
        (57, 60, "held", "5"),
        (56.9, None, "held", "at least 4"),
        (57, None, "held", "at least 4?"),
        (10, None, "held", "at least 3+"),
        (9.9, None, "held", "at least 3?"),
    ],
)
def test_the_limits_of_force(force_n, other_n, outcome, expected):
    conditions = Conditions(TESTS["shoulder-flexion"], "seated", Settings(), None, other_n)
    ruling = ruling_above_three(PushEvidence(outcome=outcome, force_n=force_n), conditions)
    assert "at least " * ruling.at_least + ruling.label + "?" * ruling.needs_answer == expected


@settings(max_examples=300)
@given(
    st.lists(st.floats(10, 300), min_size=2, max_size=2).map(sorted),
    OUTCOMES,
    st.none() | st.floats(0, 5),
    ANSWERS,
    st.none() | st.floats(30, 300),
    st.sampled_from(sorted(TESTS.keys() - {"finger-extension"})),
)
def test_by_the_rule_more_force_never_lowers_a_grade_and_giving_way_needs_a_word(
    forces_n, outcome, score, answer, other_n, test
):
    conditions = Conditions(TESTS[test], "seated", Settings(), None, other_n)
    by_model = None if score is None else ruling_by_score(score, outcome)
    less, more = (
        ruling_above_three(
            PushEvidence(outcome=outcome, force_n=each, by_model=by_model, answer=answer), conditions
        )
        for each in forces_n
    )
    assert rank(more.label) >= rank(less.label)
    if outcome != "held" and more.label == "5":
        assert (more.basis, answer) == ("therapist", "full")


@pytest.mark.parametrize("seed", range(6))
def test_from_the_samples_more_force_never_gives_a_lower_grade(seed):
    """Each push has its own sEMG and lean."""
    rng, labels, sink_deg = np.random.default_rng(seed), [], (0, 20, 85)[seed % 3]
    for force_n in (15, 22, 40, 80, 112, 118, 200):
        limb = Bedside(Person(strength=5), rng)
        push = limb.push(rng.choice([0.9, 1.5, 4]), sink_deg, force_n=force_n)
        act = limb.still(4) + limb.lift(90) + limb.still(3) + push + limb.still(3)
        recording = with_pad(limb.recording(act, rate_hz=1000), act)
        lean_deg = rng.choice([0, 25]) * act.force_n / force_n
        (trunk,) = limb.recording(replace(act, angle_deg=lean_deg), rate_hz=1000).streams["imu"]
        trunk = replace(trunk, stream=replace(trunk.stream, name="imu-trunk"))
        labels.append(
            conclude(grade(replace(recording, streams=recording.streams | {"imu-trunk": (trunk,)}))).label
        )
    assert labels == ["3+", "3+", "4", "4", "4", *["4" if sink_deg else "5"] * 2]


@pytest.mark.parametrize("mishap", ["unplugged", "stuck", "untouched"])
def test_a_pad_that_tells_nothing_leads_to_the_question(tmp_path, mishap):
    with ward(tmp_path, 5, settings=TRUSTING + PAD) as w:
        w.choose().follow("resisted")
        w.rig.bench.pad.plugged_in = mishap != "unplugged"
        if mishap == "stuck":
            w.rig.bench.pad.counts_per_n = 0
        w.do(w.limb.push(3.6, force_n=0 if mishap == "untouched" else 150)).until("held")
        assert last_exam(tmp_path).conclusion.label == "3"
        assert w.answer("moderate").follow().rig.result["label"] == "4"
    assert last_exam(tmp_path).repetitions[-1].model_label == "5"


def test_the_question_comes_before_the_models_opinion_and_not_pushed_goes_back(tmp_path):
    with ward(tmp_path, 5) as w:
        w.choose().follow("resisted").wait(3).do(w.limb.push(3.6))
        while w.rig.asks != "held":
            assert not isinstance(w.rig.box.screen, Grade)
            w.wait(0.1)
        assert w.rig.box.screen == Question("held", "shoulder flx", selected=None)
        w.answer("not_pushed").until("resisted").do(w.limb.push(3.6)).until("held").answer("moderate")
        shown = until_repetition(w, 4).rig.box.screen.repetition
        assert (shown.label, shown.basis, shown.answer_grade) == ("4", "therapist", "4")


@pytest.mark.parametrize("answer", ["not_pushed", "nothing", "light", "moderate", "full"])
def test_any_answer_takes_at_most_three_presses(tmp_path, answer):
    with ward(tmp_path) as w:
        before = w.choose().follow("held").presses
        assert w.answer(answer).presses - before <= 3
    assert [mark.value for mark in last_exam(tmp_path).marks if mark.action == "held"] == [answer]


@pytest.mark.parametrize(("first_n", "expected"), [(200, "4"), (50, "5")])
def test_only_another_side_that_was_graded_5_counts(tmp_path, first_n, expected):
    with ward(tmp_path, 5, settings=PAD) as w:
        w.choose(1, "left").follow(resisted=lambda w: w.limb.push(2, 25, force_n=first_n)).press()
        w.choose(1, "right").follow(resisted=lambda w: w.limb.push(2, 25, force_n=130))
        assert w.rig.result["label"] == expected


def test_an_answer_goes_through_the_store_correct_export_and_report(tmp_path, lab, capsys):
    with ward(tmp_path, 4) as w:
        w.choose().follow().press()
    exam, out = last_exam(tmp_path), tmp_path / "out"
    assert lab("export", "--archive", tmp_path, "--format", "recordings", "--out", out)[0] == 0
    (folder,) = out.glob("*/*")
    assert (folder / "answers.csv").read_text().endswith(",held,moderate\n")
    assert str(conclude(grade(read_recording(folder)))) == "4: held moderate resistance"
    played = ["--data-dir", str(tmp_path / "played")]
    assert main(["run", "--simulate", str(folder), "--speed", "0", *played]) == 0
    assert str(last_exam(tmp_path / "played").conclusion) == "4: held moderate resistance"

    assert lab("correct", exam.id, "--archive", tmp_path, "--repetition", 3, "--held", "full")[2].endswith(
        "the box would say 5, and --result changes the therapist's\n"
    )
    assert lab("correct", exam.id, "--archive", tmp_path, "--result", 5)[0] == 0
    assert lab("export", "--archive", tmp_path, "--out", tmp_path / "table.csv")[0] == 0
    assert ",full," in (tmp_path / "table.csv").read_text(encoding="utf-8-sig")
    assert lab("report", "--archive", tmp_path, "--patient", 1, "--out", tmp_path / "report.html")[0] == 0
    assert "held full resistance" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time_s,question,answer\n20,hold,full", "line 2: 'hold' is not a question; did you mean 'held'"),
        ("time_s,question,answer\n20,held,yes", "line 2: 'yes' is no answer to held"),
        ("time_s,question,answer\n20,way_out,again", "line 2: 'way_out' is not a question"),
        ("time_s,question,answer\n20,held,full\n1,held,full", "line 3: 1 s is before any movement"),
        ("time_s,question,answer\nnan,held,full", "line 2: "),
        ("time_s,answer\n20,full", "header must be time_s,question,answer"),
    ],
)
def test_a_bad_answer_gets_one_line_with_the_place(tmp_path, capsys, content, words):
    write_recording(exam_with({"effort": 2}), tmp_path)
    (tmp_path / "answers.csv").write_text(content)
    assert main(["replay", str(tmp_path)]) == 2
    assert re.fullmatch(f"mmtbox: .*answers.csv.*{re.escape(words)}.*\n", capsys.readouterr().err)


@pytest.mark.parametrize(
    "content",
    [
        "Épaule\nTime (s);Question;Answer\n;;\n19,5; HELD ;Moderate\n".encode("latin-1"),
        "time_ms\tanswer\tquestion\r\n19500\tmoderate\theld\r\n".encode("utf-16"),
        "肩\ntime_s,question,answer\n19,held,Not pushed\n19.5,held,moderate".encode("gbk"),
    ],
)
def test_answers_as_users_save_them(tmp_path, content):
    write_recording(exam_with({"effort": 2}), tmp_path)
    (tmp_path / "answers.csv").write_bytes(content)
    assert conclude(grade(read_recording(tmp_path))).resistance == "moderate"


def test_a_clinics_proven_model_decides_and_nothing_is_asked(tmp_path, capsys):
    before, after = LOOP["run_loop"](tmp_path, 30, 3, seed=1)
    assert all(
        each.was_asked and (each.basis, each.label) == ("therapist", each.true_label) for each in before
    )
    assert [(each.was_asked, each.basis, each.label) for each in after] == [
        (False, "model", each.true_label) for each in after
    ]
    assert "it decides grades above 3, since its training's verdict is good" in capsys.readouterr().out
    main(["model", "list", "--json", "--data-dir", str(tmp_path / "card")])
    (listed,) = json.loads(capsys.readouterr().out)
    assert (listed["decides"], listed["demo"]) == (True, False)


def test_the_starter_only_scores_and_says_why(tmp_path, capsys):
    main(["model", "list", "--data-dir", str(tmp_path)])
    assert "only scores, since it was trained on simulated people" in capsys.readouterr().out


@pytest.mark.parametrize("lists_verdicts", [True, False])
def test_an_unproven_model_never_decides_whichever_release_installed_it(tmp_path, lists_verdicts):
    (tmp_path / "model.onnx").write_bytes(with_metadata(training={"simulated": False}))
    assert main(["model", "install", str(tmp_path / "model.onnx"), "--data-dir", str(tmp_path)]) == 0
    listed = json.loads((path := tmp_path / "models/installed.json").read_text())
    assert list(listed) == ["format_version", "deployments"]  # as version 0.1.0 wrote it
    if lists_verdicts:  # as version 0.2.0 kept it, for a model that it found there
        path.write_text(json.dumps(listed | {"decide_by_verdict": []}))
    with ward(tmp_path, 5) as w:
        w.choose().follow()
        assert w.rig.result["basis"] == "therapist"
