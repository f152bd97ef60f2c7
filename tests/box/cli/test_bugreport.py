"""The file for a bug report: what it holds, and what it must not."""

import os
import re
from contextlib import closing

import pytest

from helpers.recordings import lifts
from mmtbox import Settings
from mmtbox.app.service import write_status
from mmtbox.cli import bugreport, main
from mmtbox.core.version import VERSION
from mmtbox.sim.bench import Bench

EXAM = "000031-p4711-right-1a2b3c4d.sqlite"
PATIENT_ID = "5eed" * 8
PRIVATE = [
    "  1     3.2 s    87 deg  active    grade 3-  score 2.91",
    '{"patient": 4711, "label": "3-"}',
    f"mmtbox: /var/lib/mmtbox/exams/{EXAM}: is damaged (bad page); setting it aside in /damaged",
    f"mmtbox: /var/lib/mmtbox/entries/{PATIENT_ID}.json: cannot be written (No space left on device)",
    "mmtbox: patient 4711 has the remark 'Ms Okafor, right arm'",
    "    subject = Subject(patient=4711)",
    "KeyError: Subject(patient=4711, side='right')",
    "Ms Okafor",
    f"mmtbox: self-test: card: FAIL: {EXAM}-wal is in the way",
]
USEFUL = [
    "mmtbox: imu-trunk: no answer at 0x69",
    "mmtbox: self-test: sEMG anterior: ok: input A0: rests at 0.006 mV",
    '  File "/opt/mmtbox/venv/lib/mmtbox/app/box.py", line 140, in tick',
]
JOURNAL = "\n".join(
    [
        *(f"[   12.500000] mmtbox[380]: {line}" for line in PRIVATE + USEFUL),
        "                            and a second line about 4711",
        "[   50.250000] systemd[1]: mmtbox.service: Watchdog timeout (limit 30s)!",
    ]
)


@pytest.fixture
def report(tmp_path, monkeypatch):
    (tmp_path / "journal").write_text(JOURNAL)
    (tmp_path / "journalctl").write_text(
        f'#!/bin/sh\ncase "$*" in *dmesg*) echo "EXT4-fs error: {EXAM}";; *) cat {tmp_path}/journal;; esac\n'
    )
    for name in ("systemctl", "systemd-analyze"):
        (tmp_path / name).write_text("#!/bin/sh\necho NRestarts=2\n")
    for name in ("journalctl", "systemctl", "systemd-analyze"):
        (tmp_path / name).chmod(0o755)
    for folder in ("exams", "damaged", "cleared"):
        (tmp_path / "card" / folder).mkdir(parents=True)
        (tmp_path / "card" / folder / EXAM).write_text("Ms Okafor")
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    def write(settings="[emg]\ngain = 990  # for Ms Okafor"):
        (tmp_path / "box.toml").write_text(settings)
        with closing(Bench(Settings(), lifts())) as bench:
            monkeypatch.setattr(bugreport, "RaspberryPi", lambda: bench)
            assert main(["bugreport", "--config", "box.toml", "--data-dir", "card"]) == 0
        text = (tmp_path / "mmtbox-bugreport.txt").read_text()
        return text, dict(re.findall(r"(?s)## (.*?)\n\n(.*?)\n\n(?=## |$)", text))

    return write


def test_it_has_what_a_maintainer_needs_and_nothing_of_a_patient(report):
    text, sections = report()
    for private in ("4711", "1a2b3c4d", "000031", "Okafor", PATIENT_ID, "grade 3", "87 deg", '"3-"'):
        assert private not in text
    assert "right" not in sections["Log"]
    for useful in (*USEFUL, "Watchdog timeout (limit 30s)", "KeyError", "is damaged", "No space left"):
        assert useful in sections["Log"]
    assert f"mmtbox {VERSION}" in sections["Versions"]
    assert re.search(r"^numpy \d", sections["Versions"], re.MULTILINE)
    assert '"gain": 990' in sections["Settings"]
    assert "MPU6050 at 0x68, 100 Hz measured" in sections["Self-test"]
    assert re.search(r"(?s)NRestarts=2.*Grading .*: \d.*Syncing .*: \d", sections["Timings"])


def test_a_running_box_keeps_its_hardware_and_gives_its_last_self_test(report):
    write_status({"state": "examining"})
    _, sections = report()
    assert "examining" in sections["Status"]
    assert "rests at 0.006 mV" in sections["Self-test"]
    assert "MPU6050" not in sections["Self-test"]


def test_wrong_settings_still_give_a_report(report):
    _, sections = report("[emg]\nrate = 1")
    assert "rate_hz" in sections["Settings"]
    assert "MPU6050" in sections["Self-test"]
