"""Adding a task and a sensor from outside the package, each by one row."""

import json
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyedflib
import pytest
from smbus2 import i2c_msg

from helpers.cards import exam_files
from helpers.recordings import lifts
from mmtbox import Settings, analyse, read_exam, read_recording
from mmtbox.app.box import Box
from mmtbox.app.selftest import check_box
from mmtbox.cli import main as mmtbox
from mmtbox.core.errors import ExamError
from mmtbox.core.live_exam import LiveExam
from mmtbox.core.result import Result
from mmtbox.core.settings import STREAMS_OF_TASK
from mmtbox.core.streams import TITLE_OF_SENSOR, Block, Stream
from mmtbox.drivers.sensor import Sensor
from mmtbox.drivers.sensor_table import SENSORS, SensorKind
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.task import Task, streamed
from mmtbox.tasks.task_table import TASK_NAME, TASKS
from mmtbox.ui.flow import ExamDialog, Message
from mmtbox.ui.screens import Notice

pytestmark = pytest.mark.quick


ADDRESS, RATE_HZ = 0x40, 50
BULB = Stream("bulb", ("pressure",), ("kPa",), RATE_HZ)


class BulbChip:
    """A rubber bulb at 2 kPa, squeezed to 40 from the fourth second to the fifth."""

    def __init__(self, now_s):
        self.now_s = now_s

    def answers(self):
        return True

    def read(self, length):
        return bytes([40 if 4 <= self.now_s() < 5 else 2]) * length


class BulbDriver(Sensor):
    def __init__(self, hardware, settings):
        super().__init__(BULB.name)
        self.bus, self.taken = hardware.open_i2c(1), int(hardware.now_s() * RATE_HZ)

    def _read(self, now_s):
        answer = i2c_msg.read(ADDRESS, int(now_s * RATE_HZ) - self.taken)
        self.bus.i2c_rdwr(answer)
        self.taken += len(answer)
        if len(answer):
            self._deliver(BULB, np.array(list(answer), np.float32)[:, None], now_s)

    def close(self):
        self.bus.close()


@dataclass(frozen=True, kw_only=True)
class Squeeze(Result):
    peak_kpa: float


class SqueezeFinder:
    def __init__(self, setup=None):
        self.squeezed, self.count = [], 0

    def push(self, event):
        found = []
        if isinstance(event, Block) and event.stream.name == BULB.name:
            for time_s, (kpa,) in zip(event.times_s().tolist(), event.values.tolist(), strict=True):
                if kpa > 10:
                    self.squeezed.append((time_s, kpa))
                else:
                    found += self.finish()
        return found

    def finish(self):
        if not self.squeezed:
            return []
        (times_s, kpa), self.squeezed, self.count = zip(*self.squeezed, strict=True), [], self.count + 1
        return [Squeeze(number=self.count, start_s=times_s[0], end_s=times_s[-1], peak_kpa=max(kpa))]


class Squeezing(ExamDialog):
    def __init__(self, context, opening):
        self.exam = LiveExam(
            opening.subject, context.settings, SqueezeFinder(), GRIP.streams, None, context.now_s
        )
        super().__init__(context, self.exam, opening.home)
        self.exam.begin(context.card)

    def screen(self):
        return Notice("Grip", "Squeeze", f"{len(self.exam.results)} so far")

    def on_samples(self, event):
        self.context.to_announce += self.exam.push(event)
        return self

    def on_press(self, press):
        self.exam.finish()
        return Message(self.context, Notice("Grip", "Saved", ""), then=self._home)


BULB_KIND = SensorKind(
    name=BULB.name,
    driver=BulbDriver,
    rates_hz=(10, 100),
    channels=BULB.channels,
    units=BULB.units,
)
GRIP = Task(
    name="grip",
    title="Grip",
    noun="squeeze",
    result=Squeeze,
    replay=streamed(SqueezeFinder),
    first_dialog=Squeezing,
    columns=lambda squeezes, _: ({"squeeze": each.number, "peak_kpa": each.peak_kpa} for each in squeezes),
)


def remove_toys():
    for table, name in (
        (TASKS, "grip"),
        (STREAMS_OF_TASK, "grip"),
        (SENSORS, "bulb"),
        (TITLE_OF_SENSOR, "bulb"),
    ):
        table.pop(name, None)


@pytest.fixture
def toy_box(tmp_path, monkeypatch):
    """A data folder with one exam of the toy task."""
    # Worker processes would not have the two rows.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    TITLE_OF_SENSOR[BULB.name], STREAMS_OF_TASK[GRIP.name] = "grip bulb", ("emg", BULB.name)
    SENSORS[BULB_KIND.name] = BULB_KIND
    TASKS[GRIP.name] = GRIP
    settings, shown = Settings().with_task("grip"), []
    with closing(Bench(settings, lifts((90, 1)))) as bench:
        bench.bus.chips[ADDRESS] = BulbChip(bench.now_s)
        with Box(bench, settings, tmp_path / "box", shown.append) as box:
            therapist_for(bench, box).examine()
            assert list(box.status()["sensors"]) == ["emg", "bulb"]
    assert [each.peak_kpa for each in shown] == [40]
    yield tmp_path / "box"
    remove_toys()


def test_the_card_holds_the_toy_exam_and_it_replays(toy_box, capsys):
    exam = read_exam(*exam_files(toy_box))
    (squeeze,) = exam.results
    assert (type(squeeze), squeeze.end_s - squeeze.start_s) == (Squeeze, pytest.approx(1, abs=0.1))
    assert analyse(exam) == [squeeze]
    assert mmtbox(["exams", "--json", "--data-dir", str(toy_box)]) == 0
    assert json.loads(capsys.readouterr().out)[0]["squeezes"][0]["peak_kpa"] == 40


def test_the_self_test_checks_the_toy_sensor(toy_box, tmp_path):
    (tmp_path / "box.toml").write_text('[exam]\ntasks = ["grip"]')
    with closing(Bench(Settings(), lifts())) as bench:
        bench.bus.chips[ADDRESS] = BulbChip(bench.now_s)
        checks = {check.part: check for check in check_box(bench, tmp_path / "box.toml", toy_box)}
    assert (checks["grip bulb"].ok, checks["grip bulb"].detail) == (True, "50 Hz measured, none lost")
    assert "motion sensor" not in checks


def test_the_toy_exam_is_pulled_exported_and_reported(toy_box, lab, tmp_path):
    archive = ("--archive", tmp_path / "archive")
    assert lab("pull", toy_box, *archive)[1].endswith(": 1 copied\n")
    lab("export", *archive, "--task", "grip", "--out", tmp_path)
    assert pd.read_csv(tmp_path / "squeezes.csv")[["task", "peak_kpa"]].values.tolist() == [["grip", 40]]
    lab("export", *archive, "--format", "recordings", "--out", tmp_path / "recordings")
    (file,) = (tmp_path / "recordings").rglob("bulb.csv")
    (run,) = read_recording(file.parent).streams["bulb"]
    assert (run.stream.units, run.values.min(), run.values.max()) == (("kPa",), 2, 40)
    lab("export", *archive, "--format", "bids", "--out", tmp_path / "bids")
    with pyedflib.EdfReader(str(*tmp_path.rglob("*.edf"))) as edf:
        assert (edf.getLabel(3), edf.getPhysicalDimension(3)) == ("pressure", "kPa")
        assert edf.readSignal(3).max() == pytest.approx(40, abs=0.01)
    lab("report", *archive, "--patient", 1, "--out", tmp_path / "page.html")
    assert "left, Grip" in (tmp_path / "page.html").read_text()


def test_a_release_without_the_rows_still_pulls_lists_and_exports_the_exam(toy_box, lab, tmp_path):
    remove_toys()
    archive = ("--archive", tmp_path / "archive")
    assert lab("pull", toy_box, *archive)[1].endswith(": 1 copied\n")
    exam = read_exam(*(tmp_path / "archive").rglob("*-grip-simulated.sqlite"))
    assert exam.to_json()["results"][0]["peak_kpa"] == 40
    assert lab("export", *archive, "--format", "recordings", "--out", tmp_path / "out")[0] == 0
    assert lab("report", *archive)[0] == 0
    with pytest.raises(ExamError, match="unknown to this mmtbox; upgrade"):
        analyse(exam)
    (file,) = (tmp_path / "out").rglob("bulb.csv")
    assert "left out bulb.csv" in read_recording(file.parent).notes[0]


def test_the_name_of_each_task_can_go_into_a_file_name():
    assert all(map(TASK_NAME.fullmatch, TASKS))
