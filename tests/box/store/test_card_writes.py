"""Writing to a card that is slow, fails or hangs."""

import os
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from helpers.recordings import FREE_LIFT, lifts
from helpers.scripted_box import rig
from mmtbox.app.box import Box
from mmtbox.core.errors import CardError
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Mark
from mmtbox.sim.bench import LiveBench
from mmtbox.store.card import Card
from mmtbox.store.exam_folder import read_exams
from mmtbox.store.recorder import ExamWriter, create_exam
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.ui.screens import Choice, Notice


@pytest.fixture
def card_is_free(monkeypatch):
    """Every sync and commit waits while this is cleared."""
    is_free = threading.Event()
    is_free.set()
    for owner, name in ((os, "fsync"), (ExamWriter, "commit")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, real=real: is_free.wait(60) and real(*given))
    yield is_free
    is_free.set()


@contextmanager
def slow_card_rig(data_dir, recording, settings=None):
    """On the simulated clock, with the card alone on its thread."""
    with rig(data_dir, recording, settings) as r:
        r.box.card.write_queue.__init__(threaded=True)
        yield r


def test_in_real_time_the_card_has_a_thread_of_its_own(tmp_path):
    with closing(LiveBench(Settings(), lifts(FREE_LIFT))) as bench, Box(bench, Settings(), tmp_path) as box:
        assert box.card.write_queue.do(threading.get_ident).result() != threading.get_ident()


def test_a_slow_card_holds_up_no_prompt_and_no_result_is_shown_before_it_is_durable(tmp_path, card_is_free):
    with slow_card_rig(tmp_path, lifts(FREE_LIFT, FREE_LIFT)) as r:
        card_is_free.clear()
        r.press("ok ok ok")
        r.until_screen(Live)
        r.until(lambda: r.box.is_saving)
        saving = r.bench.oled.pixels()
        r.press("down")
        r.wait(4)
        assert (r.shown, r.exams(), type(r.box.screen)) == ([], [], Live)
        assert saving[-9].all() and not np.array_equal(saving, r.bench.oled.pixels())
        card_is_free.set()
        r.box.card.write_queue.finish()
        assert r.until_result(1) == r.exams()[0].repetitions[0] == r.shown[0]
        assert r.until_screen(Choice).value == "Helped"  # the press that waited


def test_a_write_that_fails_on_the_cards_thread_shows_nothing_and_stores_nothing_more(tmp_path, monkeypatch):
    def fail_once(self, entries):
        monkeypatch.undo()
        raise CardError("I/O error")

    with slow_card_rig(tmp_path, lifts(FREE_LIFT, FREE_LIFT)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        writer = r.box.dialog.test.exam._writer
        monkeypatch.setattr(ExamWriter, "commit", fail_once)
        r.box.card.write_queue.do(lambda: time.sleep(0.2))
        for number in (8, 9):
            writer.add(replace(r.shown[0], number=number))
        assert r.until_screen(Notice).headline == "Card error"
    assert list(r.exams()[0].repetitions) == r.shown


def test_a_card_that_hangs_ends_the_exam(tmp_path, card_is_free, monkeypatch):
    with slow_card_rig(tmp_path, lifts(FREE_LIFT)) as r:
        card_is_free.clear()
        r.press("ok ok ok")
        r.until(lambda: r.box.is_saving)
        monkeypatch.setattr("mmtbox.store.recorder.HUNG_S", 0.0)
        assert r.until_screen(Notice).headline == "Card error"
        monkeypatch.setattr("mmtbox.store.recorder.HUNG_S", 60.0)
        card_is_free.set()
    assert r.shown == []


def test_a_card_that_fails_at_shutdown_does_not_keep_the_box_on(tmp_path, monkeypatch):
    with slow_card_rig(tmp_path, lifts(FREE_LIFT, FREE_LIFT)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.box.card.write_queue.finish()
        monkeypatch.setattr(ExamWriter, "commit", Mock(side_effect=CardError("I/O error")))
        r.box.shutting_down = True
    assert (r.box.screen.title, r.box.screen.headline) == ("Card error", "Shutting down")


def test_an_assessment_resumes_while_its_file_is_still_being_closed(tmp_path, monkeypatch):
    is_free, close = threading.Event(), ExamWriter.close
    monkeypatch.setattr(ExamWriter, "close", lambda self: is_free.wait(60) and close(self))
    with closing(Card(tmp_path, True, 1, threaded=True)) as card:
        card.require_room()
        exam = card.new_exam(Subject(1, "left", task="fma"), Settings(), None)
        exam.log(Mark(7.0, "start", 1))
        exam.add(Item(number=1, start_s=7, end_s=7, score=2, answered=True))
        exam.finish(concluded=False)
        monkeypatch.setattr("mmtbox.store.card.read_exam", None)
        paused = card.paused(Subject(1, "left", task="fma"))
        resumed = paused.reopen()
        assert ([each.score for each in paused.results], resumed.latest_s) == ([2], 7.0)
        resumed.add(Item(number=2, start_s=17, end_s=17, score=1, answered=True))
        resumed.finish(concluded=True)
        is_free.set()
    (stored,) = read_exams(tmp_path)
    assert ([each.score for each in stored.items], stored.finished) == ([2, 1], True)


def test_a_new_exam_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append(str(Path(f"/proc/self/fd/{file}").readlink()))
    )
    create_exam(tmp_path / "exam", {}, None)
    assert synced == [str(tmp_path / "new.draft"), str(tmp_path)]
