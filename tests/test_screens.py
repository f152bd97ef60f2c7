"""Every screen fits the panel, and says what it has to."""

from dataclasses import replace

import numpy as np
import pytest

from mmtbox import Repetition
from mmtbox.grading.causes import CAUSES, Fault
from mmtbox.grading.scale import GRADE_LABELS
from mmtbox.ui.screens import Choice, Electrodes, Live, Notice, Result, Summary, render

WIDE = Repetition(
    number=100, start_s=0, end_s=1, range_deg=180, score=4.44, grade=2, label="2+", flags=("demo",)
)
SOURCES = {
    "flat": "posterior",
    "clipped": "posterior",
    "hum": "posterior",
    "noisy": "posterior",
} | dict.fromkeys(("lost_samples", "sensor_reset", "reads_zeros", "stuck", "unplugged", "no_signal"), "imu")
SCREENS = [
    *(Result(replace(WIDE, label=label)) for label in GRADE_LABELS),
    *(Result(replace(WIDE, flags=(flag,))) for flag in ("out_of_range", "tilted", "twist", "reference")),
    *(Result(replace(WIDE, score=None, grade=grade, label=str(grade))) for grade in (0, 1)),
    *(Result(replace(WIDE, label=None, fault=Fault(code, SOURCES.get(code)))) for code in CAUSES),
    *(
        Notice("motion sensor", cause, remedy, ("▲ back", "OK: go on anyway"))
        for cause, remedy in CAUSES.values()
    ),
    Result(replace(WIDE, therapist_grade="4-", label=None)),
    Result(replace(WIDE, discarded=True)),
    Choice("Patient 9999", "Side-lying", "position"),
    Choice("Your grade", "Discard", "lift 100, range 180°", "OK: save"),
    Electrodes((("posterior", "good"),) * 6),
    Electrodes((("posterior", "clipped"),) * 3),
    Live("Lift: no resistance", 180, 90, (("anterior", 28),) * 6),
    Summary("No. 9999 right", WIDE, WIDE, WIDE),
    Summary("No. 1 left", None, None, None),
]


@pytest.mark.parametrize("screen", SCREENS)
def test_nothing_is_cut_off_or_overprinted(screen):
    assert not render(screen, "SIM").overflowed


def test_text_that_does_not_fit_is_noticed():
    assert render(Choice("A title that is far too long for the panel", "1")).overflowed
    assert render(Notice("", "", "far too much advice " * 5, ("", "OK: back"))).overflowed


def test_every_grade_is_large_and_unlike_the_others():
    glyphs = [
        np.array(render(Result(replace(WIDE, label=label))).image)[10:55, :62] for label in GRADE_LABELS
    ]
    assert min(glyph.any(axis=1).sum() for glyph in glyphs) >= 32
    assert len({glyph.tobytes() for glyph in glyphs}) == len(GRADE_LABELS)


@pytest.mark.parametrize("screen_of", [Result, lambda best: Summary("No. 1 left", best, None, None)])
def test_a_demo_models_grade_is_marked_on_a_real_box(screen_of):
    demo, trained = (
        np.array(render(screen_of(each)).image)[:9, 100:] for each in (WIDE, replace(WIDE, flags=()))
    )
    assert demo.mean() > 0.4
    assert not trained.any()
