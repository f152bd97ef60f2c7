"""The date on a box with no network: when it is asked for, and which clock is trusted."""

import shutil
import time
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta

import pytest

from helpers.chips import pi_with
from helpers.paths import FIXTURES
from helpers.recordings import FREE_LIFT, lifts
from helpers.scripted_box import Rig
from mmtbox.app.box import Box
from mmtbox.app.calendar import Today
from mmtbox.app.patients import Recent
from mmtbox.cli import main
from mmtbox.core.settings import Settings
from mmtbox.sim.bench import Bench


@contextmanager
def without_clock(data_dir, boot="first", since_boot_s=0.0):
    with closing(Bench(Settings(), lifts(FREE_LIFT))) as bench:
        bench.clock, bench.boot, bench._now_s = None, boot, since_boot_s
        with Box(bench, Settings(), data_dir) as box:
            r = Rig(bench, box, [], data_dir)
            r.wait(1)
            yield r


def test_the_date_is_asked_for_once_after_a_start_and_stored_as_entered(tmp_path, capsys):
    with without_clock(tmp_path) as r:
        offered = r.box.screen.day
        assert r.box.status()["date"]["source"] is None
        r.press("up up ok")
        entered = (offered + timedelta(days=2)).isoformat()
        assert r.box.status()["date"] == {"today": entered, "source": "hand"}
        r.therapist.examine()
    (exam,) = r.exams()
    assert (exam.started[:13], exam.date_source) == (f"{entered}T12", "hand")
    main(["exams", "--data-dir", str(tmp_path)])
    assert f"{entered}    " in capsys.readouterr().out
    with without_clock(tmp_path, since_boot_s=86_400) as r:  # only the service was restarted
        assert r.box.screen == Today(offered + timedelta(days=3), None)
    with without_clock(tmp_path, since_boot_s=3600) as r:
        assert (type(r.box.screen), r.box.status()["date"]["today"]) == (Recent, entered)
    with without_clock(tmp_path, boot="second") as r:
        assert r.box.screen == Today(date.fromisoformat(entered), None)


def test_any_date_can_be_set_and_put_right_later(tmp_path):
    shutil.copy(FIXTURES / "date-v1.json", tmp_path / "date-simulated.json")
    with without_clock(tmp_path) as r:
        assert r.box.screen.day == date(2052, 1, 31)
        r.press("down down ok up ok")
        assert r.box.screen == Today(date(2051, 2, 28), "day")
        r.press("up ok ok")
        assert r.box.status()["date"]["today"] == "2051-02-01"
        r.press("down ok down ok up ok")
        assert r.box.status()["date"]["today"] == "2051-02-02"


@pytest.mark.parametrize(
    "stored", ["", "[]", '{"format_version": 2, "day": "2050-01-01", "boot_id": "first", "monotonic_s": 0}']
)
def test_a_date_that_cannot_be_read_is_asked_for_again(tmp_path, stored):
    (tmp_path / "date-simulated.json").write_text(stored)
    with without_clock(tmp_path) as r:
        assert r.box.screen == Today(datetime.now(UTC).date(), None)


def test_the_network_takes_the_question_away_and_overrules_the_hand(tmp_path):
    with without_clock(tmp_path) as r:
        r.bench.clock = "network"
        r.until_screen(Recent)
    with without_clock(tmp_path) as r:
        r.press("up ok")
        r.bench.clock = "network"
        r.therapist.examine()
    (exam,) = r.exams()
    assert exam.date_source == "network"
    assert abs(datetime.now(UTC) - datetime.fromisoformat(exam.started)) < timedelta(hours=1)


@pytest.mark.parametrize(
    ("behind_s", "is_synchronised", "source"),
    [(None, False, None), (None, True, "network"), (0, False, "hardware"), (86_400, False, None)],
)
def test_only_a_clock_that_kept_running_is_trusted(tmp_path, behind_s, is_synchronised, source):
    files = {} if behind_s is None else {"sys/class/rtc/rtc0/since_epoch": round(time.time() - behind_s)}
    files |= {"run/systemd/timesync/synchronized": ""} if is_synchronised else {}
    assert pi_with(tmp_path, files).date_source() == source


def test_a_clock_from_before_the_box_was_built_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.drivers.hardware.EARLIEST_DATE", date.today() + timedelta(days=2))
    assert pi_with(tmp_path, {"sys/class/rtc/rtc0/since_epoch": round(time.time())}).date_source() is None
