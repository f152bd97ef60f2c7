"""`mmtlab report`: a patient's history, the traces and the index."""

import re
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from helpers.cards import AWKWARD_NOTE, exam_files, make_real, short_ids
from helpers.pages import history_of, printed
from mmtbox import Settings, read_exam
from mmtbox.core.dates import Moment
from mmtbox.core.streams import IMU, IMU_CHANNELS, IMU_UNITS, Block, Stream
from mmtbox.formats.recording import samples_of
from mmtlab.archive.archive import Archive
from mmtlab.pages.charts import DateAxis, legend_above
from mmtlab.reporting.traces import HEIGHT, _angles, traces_of


def test_the_history_is_what_the_therapist_entered(card):
    archive = Archive(card)
    history = history_of(archive).of_task["strength"].of_test["shoulder-flexion"]
    assert [(v.side, v.label) for v in history.visits] == [("left", "4"), ("right", "5"), ("left", "4+")]
    assert history.visits[0].range_deg == pytest.approx(90, abs=1)
    assert list(history.visits[0].shares.values()) == pytest.approx(np.array([30, 15, 8]) / 53, abs=0.02)


def test_traces_show_the_angle_and_break_where_samples_were_lost(broken_off):
    archive = Archive(broken_off)
    traces = traces_of(next(archive.open_each(archive.select())))
    top = min(float(y) for y in re.findall(r",([\d.]+)", traces.by_number[3].angle))
    assert (HEIGHT - 1 - top) / (HEIGHT - 2) * traces.top_deg == pytest.approx(60, abs=2)
    assert [traces.by_number[n].envelopes[0].count("M") for n in (1, 2, 3)] == [1, 2, 1]


@pytest.mark.parametrize(
    ("turns_deg", "spans_s"),
    [
        ([0, 0, 0, 80, 0, 60, 0], [(2.1, 3.9), (4.1, 5.9)]),  # one lift straight after another
        ([0, 0, 0, 80, 80, 60, 0], [(2.1, 3.99), (4.0, 5.9)]),  # a push that goes on from a lift
    ],
)
def test_an_angle_is_drawn_from_where_the_limb_lay_and_never_from_the_top(turns_deg, spans_s):
    times_s = np.arange(700) / 100
    eased_s = times_s - np.sin(2 * np.pi * times_s) / (2 * np.pi)
    angle_deg, values = np.interp(eased_s, range(7), turns_deg), np.tile([0.0, 0, 1, 0, 0, 0], (700, 1))
    values[:, 5] = np.gradient(angle_deg, times_s)
    samples = samples_of([Block(Stream(IMU, IMU_CHANNELS, IMU_UNITS, 100), 0.0, 0.01, values)])
    results = [SimpleNamespace(start_s=start_s, end_s=end_s) for start_s, end_s in spans_s]
    (drawn,) = _angles(samples.streams[IMU], Settings(), results)
    assert drawn[:, 1] == pytest.approx(np.interp(drawn[:, 0], times_s, angle_deg), abs=4)


@pytest.mark.parametrize("by_date", [True, False])
@pytest.mark.parametrize("lines", [2, 9])
def test_a_charts_legend_and_labels_lie_inside_its_image(lines, by_date):
    whens = [Moment(datetime(2026, 12, day, 12, tzinfo=UTC), "network") for day in (1, 9, 30)]
    timeline = DateAxis(whens, by_date)
    with timeline.chart("Force", "", "Newtons") as (axes, _):
        for line in range(lines):
            axes.plot(timeline.places, [0, 500, 1000], label=f"m{line}")
        legend_above(axes)
        drawn, image = axes.get_tightbbox(), axes.figure.bbox
    assert all(image.contains(*corner) for corner in drawn.corners())


def test_the_report_prints_from_a_browser_with_text_as_text(lab, card, archive, tmp_path):
    lab("correct", short_ids(card)[5], "--archive", archive, "--patient", 1, "--note", AWKWARD_NOTE)
    page = tmp_path / "one.html"
    assert lab("report", "--archive", archive, "--patient", 1, "--out", page)[0] == 0
    pages = printed(page)
    assert len(pages) <= 5
    text = " ".join(pages)
    for expected in (
        "Patient 1 (SIMULATED)",
        "Muscle shares",
        "Withheld: passive movement",
        "Discarded.",
        "DEMO",
        AWKWARD_NOTE[:-3],
        read_exam(exam_files(card)[0]).model["sha256"][:12],
    ):
        assert expected in text
    assert not re.search(r"https?:", page.read_text())


def test_the_index_keeps_simulated_apart_and_follows_corrections(lab, card):
    make_real(exam_files(card)[0])
    lab("report", "--archive", card)
    lab("correct", short_ids(card)[2], "--archive", card, "--patient", 3)
    lab("report", "--archive", card)
    linked = re.findall(r'href="(.+?)"', (card / "reports/index.html").read_text())
    assert [name[13:] for name in linked] == ["1.html", *(f"{n}-simulated.html" for n in (1, 3, 4))]
    assert {path.name for path in (card / "reports").iterdir()} == {*linked, "index.html"}


def test_a_damaged_exam_costs_the_report_one_exam(lab, card):
    exam_files(card)[2].write_bytes(b"rubbish")
    status, _, err = lab("report", "--archive", card)
    assert (status, err.count("left out")) == (0, 1)
    assert "Muscle test, left: result not known (damaged)" in (card / "reports/index.html").read_text()
