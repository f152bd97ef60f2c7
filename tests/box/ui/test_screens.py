"""Every screen fits the panel, and says what it has to."""

from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import pytest

from mmtbox import Attempt, Item, Repetition, Settings
from mmtbox.app.patients import Digits, Recent, WhichPerson
from mmtbox.core.causes import Cause
from mmtbox.core.dates import Moment
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Brief, Subject
from mmtbox.core.muscle_tests import TESTS
from mmtbox.tasks.fma.dialog import OPTIONS, REPEAT, keys_of, picks_for
from mmtbox.tasks.fma.scale import QUESTIONS
from mmtbox.tasks.fma.screens import Request, Scoring, Totals, facts_of, title_of
from mmtbox.tasks.intent.dialog import Named, Waiting
from mmtbox.tasks.intent.results import Decision
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.rules.above_three import PushEvidence, ruling_above_three
from mmtbox.tasks.strength.rules.scoring import ruling_by_score
from mmtbox.tasks.strength.scale import FLICKER, GRADE_LABELS, SILENT, Ruling
from mmtbox.tasks.strength.screens import steps_dialog as steps
from mmtbox.tasks.strength.screens.pictures import (
    ForceSummary,
    Grade,
    Live,
    ProposedResult,
    Summary,
    start_notice,
)
from mmtbox.tasks.strength.screens.prompter import HEADLINES
from mmtbox.tasks.strength.screens.questions import QUESTIONS as ASKED
from mmtbox.tasks.strength.screens.questions import Question
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import Choice, Electrodes, Notice

pytestmark = pytest.mark.quick


WHO = "No. 9999 right"
WIDE = Repetition(
    number=100,
    start_s=0,
    end_s=1,
    range_deg=180,
    score=4.44,
    grade=2,
    label="2+",
    basis="model",
    flags=("demo",),
)
SOURCES = {
    "flat": "posterior",
    "clipped": "posterior",
    "hum": "posterior",
    "noisy": "posterior",
    **dict.fromkeys(
        ("periodic", "sway", "knocks", "copied", "patched", "loose_pad", "envelope"), "wrist_extensors"
    ),
    **dict.fromkeys(("gyro", "accelerometer", "too_fast", "impossible", "borderline"), "imu"),
    "uncalibrated": "force",
} | dict.fromkeys(("lost_samples", "sensor_reset", "reads_zeros", "stuck", "unplugged", "no_signal"), "imu")
NAMES = (
    *Settings().intent.movements,
    "m" * 40,
    "reach for the cup on the far shelf please",
    "lever l'épaule 抬手",
)
ATTEMPT = Attempt(number=100, start_s=0, end_s=1, over=True, decisions=(Decision("1", 10.5, None, {}),))
PUSHED = replace(
    WIDE, score_interval=(3.8, 5.0), flags=("demo", "drifts", "limited_range"), available_range_deg=60
)
CONDITIONS = Conditions(TESTS["shoulder-flexion"], "seated", Settings())
RULINGS = {
    ruling_above_three(
        PushEvidence(outcome=outcome, force_n=force_n, by_model=by_model, answer=answer), CONDITIONS
    )
    for outcome in ("held", "gave_way", "collapsed", None)
    for force_n in (None, 0, 100, 488)
    for by_model in (None, ruling_by_score(4, outcome))
    for answer in (None, "nothing", "moderate")
} | {
    Ruling("3-", True, reason)
    for reason in ("full range, supported", "part range, supported", "under half the range", "gave way later")
}
RULED = [
    *(replace(WIDE, score=None, flags=("confirm_by_touch",)).ruled(ruling) for ruling in (SILENT, FLICKER)),
    *(
        replace(PUSHED, model_label="3+", step="resisted").ruled(ruling)
        for ruling in sorted(RULINGS, key=str)
    ),
]
SCREENS = [
    *(Question(name, selected) for name in ASKED for selected in (None, *Question(name).answers)),
    *(
        replace(
            start_notice(Subject(9999, "right", position, test=name), remark), keys=("▼ menu", "OK: begin")
        )
        for name, test in TESTS.items()
        for position in (*test.positions[:1], "by-eye")
        for remark in ("Relax: this is 0°", "Seated")
    ),
    *(Grade(WHO, replace(WIDE, label=label)) for label in GRADE_LABELS),
    *(Grade(WHO, replace(WIDE, flags=(flag,))) for flag in ("out_of_range", "tilted", "twist", "reference")),
    *(Grade(WHO, replace(WIDE, score=None, grade=grade, label=str(grade))) for grade in (0, 1)),
    *(Grade(WHO, replace(WIDE, label=None, fault=Fault(code, SOURCES.get(code)))) for code in Cause),
    *(
        Notice("motion sensor", cause, remedy, ("▲ back", "OK: go on anyway"))
        for cause, remedy in ((each.words, each.remedy) for each in Cause)
    ),
    Grade(WHO, replace(WIDE, therapist_grade="4-", label=None)),
    Grade(WHO, replace(WIDE, discarded=True)),
    Choice("Patient 9999", "Side-lying", "position"),
    Choice("Your grade", "Discard", "lift 100, range 180°", "OK: save"),
    Electrodes(WHO, (("posterior", "good"),) * 6),
    Electrodes(WHO, (("posterior", "clipped"),) * 3),
    *(
        Live(
            WHO,
            step,
            headline,
            test.prompts.get(step, "attempt 1 of 3"),
            180,
            90,
            (("anterior", 28),) * count,
            "OK: finish",
        )
        for step, headline in HEADLINES.items()
        for count in (3, 6)
        for test in TESTS.values()
    ),
    *(Choice(WHO, each.words, each.note, "OK: do it") for each in steps.MENU),
    *(Grade(WHO, each, hidden) for each in RULED for hidden in (False, True)),
    *(ProposedResult(WHO, conclude([each])) for each in RULED),
    *(ProposedResult(WHO, conclude([replace(each, therapist_grade="4-")])) for each in RULED),
    *(
        ProposedResult(WHO, conclude([replace(WIDE, label=None, fault=Fault(code, SOURCES.get(code)))]))
        for code in Cause
    ),
    *(
        ForceSummary(WHO, Brief("", "3-", True, True, 180, 488.0, 341.6), before_n, 48)
        for before_n in (10, 480)
    ),
    *(
        Grade(WHO, replace(WIDE, reason="held moderate resistance", model_label="3+", force_fault=code))
        for code in ("uncalibrated", "unplugged", "sensor_reset", "lost_samples", "drifting", "overloaded")
    ),
    *(Choice(WHO, test.title, f"sensor on {test.sensor_on}") for test in TESTS.values()),
    *(Choice(WHO, "Other test", f"{test.title} now") for test in TESTS.values()),
    Summary(WHO, *[Brief("", "3-", True, True, 180)] * 3),
    Digits((9, 9, 9, 9), 3, "999 earlier exams"),
    Recent(9999, "999 earlier exams"),
    Summary("No. 9999 right", *[Brief("", "3+", False, True, 180)] * 3),
    WhichPerson(9999, Moment.on(date(2026, 12, 28))),
    WhichPerson(9999, None, True),
    Summary("No. 1 left", None, None, None),
    Grade(WHO, replace(WIDE, score_interval=(3.8, 5.0), flags=("demo", "reference"))),
    *(Request(n, each.name, each.instruction, keys_of(picks_for(n, False))) for n, each in QUESTIONS.items()),
    *(Notice(title_of(n), "60 s", f"End with the score of: {each.name}") for n, each in QUESTIONS.items()),
    *(
        Scoring(number, entry, "turned 180°, box unsure", True)
        for number, question in QUESTIONS.items()
        for entry in (*question.scores, REPEAT)
    ),
    Scoring(
        33, 0, facts_of(Item(number=33, start_s=0, end_s=0, time_s=120.5, other_time_s=10.5), True), False
    ),
    *(Choice("Item 33 of 33", each.words, each.note, "OK: do it") for each in OPTIONS),
    *(
        Totals("No. 9999 right", tuple(Item(number=n, start_s=0, end_s=0, score=2) for n in range(first, 36)))
        for first in (1, 12)
    ),
    *(Waiting("Do this (99 saved)", name, (("anterior", 28),) * 3, "▲▼ other") for name in NAMES),
    *(Named(replace(ATTEMPT, intended=name)) for name in (None, *NAMES)),
    *(Waiting(title, "wave", (), "▲▼ calibrate") for title in ("Intent", "Calibrate: try 2")),
    Named(replace(ATTEMPT, calibrates=True, alike=NAMES)),
    Named(replace(ATTEMPT, intended="a", decisions=(Decision("1", 10.5, "a", {}),)), "100 of 100 right"),
    Named(replace(ATTEMPT, fault=Fault("hum", "posterior"))),
    Choice("Patient 9999", "Start anew", "35 asked on 2026-12-18"),
    Choice("Patient 9999", "Fugl-Meyer", "task"),
]


@pytest.mark.parametrize("screen", SCREENS)
def test_nothing_is_cut_off_or_overprinted(screen):
    assert not render(screen, "SIM").overflowed


def test_text_that_does_not_fit_is_noticed():
    assert render(Choice("A title that is far too long for the panel", "1")).overflowed
    assert render(Notice("", "", "far too much advice " * 5, ("", "OK: back"))).overflowed


def test_every_grade_is_large_and_unlike_the_others():
    glyphs = [
        np.array(render(Grade(WHO, replace(WIDE, label=label))).image)[10:55, :52] for label in GRADE_LABELS
    ]
    assert min(glyph.any(axis=1).sum() for glyph in glyphs) >= 26
    assert len({glyph.tobytes() for glyph in glyphs}) == len(GRADE_LABELS)


@pytest.mark.parametrize(
    "screen_of",
    [
        partial(Grade, WHO),
        lambda best: Summary("No. 1 left", Brief("", "4", is_demo=best.rests_on_demo), None, None),
    ],
)
def test_a_demo_models_grade_is_marked_on_a_real_box(screen_of):
    demo, trained = (
        np.array(render(screen_of(each)).image)[:9, 100:] for each in (WIDE, replace(WIDE, flags=()))
    )
    assert demo.mean() > 0.4
    assert not trained.any()
