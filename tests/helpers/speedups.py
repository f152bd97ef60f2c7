"""A pytest plugin with fixtures that save time where the time is not what a test is about."""

import gc
import os
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mmtbox.link import wire
from mmtbox.link.transfer import answer_requests
from mmtlab.archive import remote


def pytest_collection_finish():
    """The libraries leave a million objects, which every full collection would go through again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def short_searches(request, monkeypatch):
    """For tests of what surrounds a training. One that holds a figure on real data searches in full."""
    if "reference_data" in request.fixturenames:
        return
    from mmtlab.learning.optimisers import tuners
    from mmtlab.tasks.strength.algorithms import SVR_SWARM

    for name, value in {
        "learning.stats.RESAMPLES": 200,
        "tasks.strength.algorithms.SVR_SWARM": replace(SVR_SWARM, members=5, patience=3),
        "tasks.strength.validation.CURVE_DRAWS": 1,
        "tasks.strength.validation.SHUFFLES": 1,
        "tasks.intent.validation.TUNERS": tuners(members=8, iterations=8),
    }.items():
        monkeypatch.setattr(f"mmtlab.{name}", value)


@pytest.fixture(scope="session", autouse=True)
def a_card_is_served_by_a_thread():
    """Starting Python for each takes most of a second. The tests of Windows and SSH still do."""
    start_process = remote._started

    def started(command, messages):
        is_card = command == [sys.executable, "-m", "mmtbox", "transfer"]
        return _served_by_a_thread() if is_card else start_process(command, messages)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(remote, "_started", started)
        yield


@contextmanager
def _served_by_a_thread():
    (far_in, near_out), (near_in, far_out) = os.pipe(), os.pipe()

    def serve():
        with (
            suppress(BrokenPipeError),
            os.fdopen(far_in, "rb") as incoming,
            os.fdopen(far_out, "wb") as outgoing,
        ):
            outgoing.write(b"%s%d\n" % (wire.GREETING, wire.VERSION))
            outgoing.flush()
            answer_requests(wire.Wire(incoming, outgoing))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        with os.fdopen(near_out, "wb") as stdin, os.fdopen(near_in, "rb") as stdout:
            yield SimpleNamespace(stdin=stdin, stdout=stdout, kill=lambda: None)
    finally:
        thread.join()
