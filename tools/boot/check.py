#!/usr/bin/env python3
"""Boots build_card.sh's cards, and prints what the real service did. See docs/validation.md."""

import argparse
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from guest import Guest, until
from PIL import Image
from ward import START_S, Findings, Ward, one_lift
from wifi import Wifi

from mmtbox import Exam, Settings, read_exams
from mmtbox.app.calendar import Today
from mmtbox.app.patients import Recent
from mmtbox.core.dates import EARLIEST_DATE
from mmtbox.core.live_exam import Subject
from mmtbox.sim.bench import LiveBench
from mmtbox.tasks.strength.screens.pictures import Grade, title_of
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import FaultReport, Notice

PROJECT = Path(__file__).resolve().parents[2]
TITLE_ROWS = slice(0, 9)
CONFIG = "/etc/mmtbox/mmtbox.toml"

# Each boot, and the card that it starts from. It works on a copy, so any one can be run again.
CARDS = {
    "last_release": "last-release.img",
    "upgrade": "after-last_release.img",
    "work": "after-upgrade.img",
    "power_cut": "after-work.img",
    "hotspot": "after-upgrade.img",
    "new_card": "made/mmtbox.img",
}
KEPT = "cd /var/lib/mmtbox; sha256sum box-id exams/* models/* /etc/mmtbox/mmtbox.toml"


class Day:
    def __init__(self, work: Path) -> None:
        self._work, self._archive = work, work / "archive"
        self._last_picture = work / "last-picture.npy"
        shutil.rmtree(self._archive, ignore_errors=True)

    def last_release(self, ward: Ward) -> Findings:
        """Leaves a model, and an exam of each of two patients."""
        guest = ward.guest
        ward.enter_tomorrow()
        for presses in ("", "up ok ok ok"):
            for press in presses.split():
                guest.press(press)
            line = ward.lift()
            yield "The last release grades", "grade 3" in line, line
            ward.end_exam()
        model = (self._work / "last-release/models/starter.onnx").read_bytes()
        guest.run("cat >model.onnx; mmtbox model install model.onnx", "ann", model)
        yield from self._power_off(ward)

    def upgrade(self, ward: Ward) -> Findings:
        guest = ward.guest
        ward.await_sensors()
        before = guest.run(KEPT)
        files = subprocess.run(["git", "ls-files", "-co", "--exclude-standard"], **_IN_PROJECT).stdout
        packed = subprocess.run(["tar", "-cT-"], input=files, **_IN_PROJECT).stdout
        guest.run("mkdir new && tar -xmC new", given=packed)
        guest.run("date -uRd +200days | sed 's/^/Date: /' >/srv/apt/InRelease")
        line = guest.run("new/scripts/install_pi.sh; rm /srv/apt/InRelease")
        yield "The installer, with a clock 200 days slow", "clock is slow" in line and "\n" not in line, line
        line = guest.run("new/scripts/install_pi.sh --user ann").splitlines()[-1]
        yield "The installer upgrades the running box", line == "Upgraded, and the box is running.", line
        yield "Its exams, model, id and settings stay", guest.run(KEPT) == before, "byte for byte"
        installed = set(guest.run("/opt/mmtbox/venv/bin/pip freeze --local").lower().split())
        pins = {pin for pin in (PROJECT / "constraints.txt").read_text().splitlines() if pin[:1].isalpha()}
        yield "It has the tested versions", pins <= installed, f"{len(pins & installed)} of {len(pins)}"
        yield from self._power_off(ward)

    def work(self, ward: Ward) -> Findings:
        guest = ward.guest
        dark_s = ward.await_screen(Notice("mmtbox", "Starting", "One moment"), START_S)
        starting_s = ward.await_screen(Today(EARLIEST_DATE, None), START_S, TITLE_ROWS)
        yield "Starting, then the date", True, f"after {dark_s:.0f} s, and {starting_s:.0f} s later"
        ward.await_sensors()
        state = guest.run("systemctl show mmtbox -p SubState -p NRestarts --value").split()
        yield "The unit is ready in its sandbox", sorted(state) == ["0", "running"], "no restart"
        yield from self._readers(ward)
        name, installed = guest.status()["models"]["strength"]["name"], guest.run("ls /var/lib/mmtbox/models")
        yield "It uses the model that the last release installed", name in installed.split(), name
        ward.enter_tomorrow()
        for number in (2, 1):
            ward.await_screen(Recent(number, "1 earlier exam"))
            if number == 2:
                guest.press("down")
        yield "It knows the last release's patients", True, "No. 2 and No. 1, each with 1 earlier exam"
        ward.await_filters()
        line = ward.lift()
        yield "An exam", "grade 3" in line, line
        ward.end_exam()
        *_, new = exams = self._pull(guest)
        found = [(each.patient, each.finished, each.repetitions[0].label) for each in exams]
        is_whole = found == [(1, True, "3"), (2, True, "3"), (1, True, "3")]
        yield "A second user pulls it and the last release's", is_whole, found
        is_entered = new.date_source == "hand" and date.fromisoformat(new.started[:10]) > EARLIEST_DATE
        yield "It has the date that was entered", is_entered, new.started[:10]
        yield from self._bug_report(guest)
        self._lab(guest, "deploy", str(PROJECT / "tests/fixtures/model-v3.onnx"), "ann")
        self._lab(guest, "clear", "ann", "--archive", str(self._archive))
        ward.await_screen(Notice("Model", "Model changed", "Scores may differ from earlier exams", _GO_ON))
        guest.press("ok")
        yield "That user deploys and clears", guest.status()["card"]["exams"] == 0, "Model changed; 0 exams"
        yield from self._failures(ward)
        yield from self._full_card(ward)
        ward.await_filters()
        ward.lift()
        time.sleep(1)  # for the picture to be whole
        np.save(self._last_picture, ward.bench.oled.pixels())
        guest.cut_power()

    def power_cut(self, ward: Ward) -> Findings:
        guest = ward.guest
        ward.await_sensors()
        exam = self._pull(guest)[-1]
        title = title_of(Subject(exam.patient, exam.side))
        picture = np.array(render(Grade(title, exam.repetitions[0], hidden=False)).image)
        is_kept = np.array_equal(picture, np.load(self._last_picture)) and not exam.finished
        yield "Power cut in mid-exam", is_kept, "the stored result draws the picture that was on the screen"
        # With no clock, the journal cannot tell which boot came first. Only the last one had this message.
        line = guest.run("journalctl -u mmtbox -ocat | grep -m1 rate_hz")
        yield "The last boot's journal is kept", CONFIG in line, line
        guest.press("ok")
        yield from self._low_voltage(ward)
        guest.run("echo u >/proc/sysrq-trigger; sleep 5; systemctl restart mmtbox")
        ward.await_sensors()
        ward.ask_for_exam()
        ward.await_screen(Notice("No exam", "Card is read-only", "Copy the exams off and replace it", _BACK))
        yield "A start on a read-only card", True, "Card is read-only"
        yield from self._power_off(ward)

    def hotspot(self, ward: Ward) -> Findings:
        guest, wifi = ward.guest, Wifi(ward)
        ward.enter_tomorrow()
        yield from wifi.obstacles()
        yield from wifi.fetch(lambda address: len(self._pull(guest, address)))
        yield from wifi.endings()

    def new_card(self, ward: Ward) -> Findings:
        """The first start of a card from make_image.sh."""
        guest = ward.guest
        ward.await_screen(Today(EARLIEST_DATE, None), START_S, TITLE_ROWS)  # SSH has a host key by then.
        ward.enter_tomorrow()
        ward.await_filters()
        line = ward.lift()
        yield "A card from the image grades", "grade 3" in line, line
        ward.end_exam()
        count = len(self._pull(guest))
        yield "The user who was made at its first start pulls", count == 1, f"{count} exam"
        yield from self._power_off(ward)

    def _readers(self, ward: Ward) -> Findings:
        guest = ward.guest
        processes = "cat /sys/fs/cgroup/system.slice/mmtbox.service/cgroup.procs"
        before = guest.run(processes).split()
        guest.run(f"kill -KILL {max(before, key=int)}")
        until(lambda: len(set(guest.run(processes).split()) - set(before)) == 1, 60, "a new reader", 2.0)
        ward.await_sensors()
        restarts = guest.run("systemctl show mmtbox -p NRestarts --value")
        yield "A sensor's reader is killed, and replaced", restarts == "0", f"one of {len(before)} processes"

    def _bug_report(self, guest: Guest) -> Findings:
        report = guest.run("cat $(mmtbox bugreport 2>/dev/null)", "ann")
        (self._work / "bugreport.txt").write_text(report)
        private = [*guest.run("ls /var/lib/mmtbox/exams").split(), "grade 3"]
        is_clean = not any(words in report for words in (*private, "Failed: "))
        is_whole = all(words in report for words in ("Started mmtbox", "Syncing", "numpy"))
        yield "That user's bug report has no exam or grade", is_clean and is_whole, f"{len(report)} bytes"

    def _failures(self, ward: Ward) -> Findings:
        guest = ward.guest
        guest.run("kill -STOP $(systemctl show mmtbox -p MainPID --value)")
        took_s = ward.await_screen(Notice("mmtbox", "Starting", "One moment"), START_S)
        ward.await_screen(Recent(1, ""), START_S, TITLE_ROWS)
        said = guest.run("journalctl -b -u mmtbox -ocat | grep -m1 Watchdog")
        yield "A hung box is restarted, and keeps its date", True, f"{said} Starting after {took_s:.0f} s"
        guest.run("systemctl stop mmtbox")
        result = guest.run("systemctl show mmtbox -p Result --value")
        yield (
            "A stop is clean",
            result == "success" and ward.shows(Notice("All saved", "Stopped", "")),
            result,
        )
        lines = guest.run("cd /; mmtbox selftest", "ann", check=False).splitlines()
        failed = [line for line in lines if not line.startswith("ok")]
        yield "That user's self-test, from an unwritable folder", not failed, failed or f"{len(lines)} pass"
        line = guest.run("runuser -u nobody -- mmtbox exams", check=False)
        yield "A user outside the group", "join the mmtbox group" in line and "\n" not in line, line
        guest.run(
            f"cp {CONFIG} good; printf '[emg]\\nrate = 1\\n' >>{CONFIG}; systemctl start --no-block mmtbox"
        )
        ward.await_screen(FaultReport("Stopped: settings", ""), START_S, TITLE_ROWS)
        yield "A wrong setting", True, "Stopped: settings"
        guest.run(f"cp good {CONFIG}; sync")
        ward.await_sensors()

    def _full_card(self, ward: Ward) -> Findings:
        ward.guest.run("cat /dev/null >filler; fallocate -l 3G filler", check=False)
        ward.ask_for_exam()
        ward.await_screen(Notice("No exam", "Card is full", "Pull the exams, then clear them", _BACK))
        yield "A full card", True, "Card is full"
        ward.guest.run("rm filler; sync")
        ward.guest.press("ok")

    def _low_voltage(self, ward: Ward) -> Findings:
        monitor = "/sys/class/hwmon/hwmon0"
        ward.guest.run(
            f"mount -t tmpfs none /sys/class/hwmon; mkdir {monitor}; echo rpi_volt >{monitor}/name; "
            f"echo 1 >{monitor}/in0_lcrit_alarm; systemctl restart mmtbox"
        )
        ward.await_sensors()
        yield (
            "Low voltage, in a stand-in for the Pi's monitor",
            ward.guest.status()["low_voltage"],
            "in status",
        )
        ward.guest.run(f"echo 0 >{monitor}/in0_lcrit_alarm")

    def _power_off(self, ward: Ward) -> Findings:
        ward.await_sensors()
        ward.guest.press("ok", 4.0)
        took_s = until(lambda: ward.guest.machine.poll() == 0, 200, "the power to go")
        notice = Notice("All saved", "Shutting down", "Unplug when the green light stays off")
        yield "Power-off by button", ward.shows(notice), f"Shutting down; off after {took_s:.0f} s"

    def _lab(self, guest: Guest, *arguments: str) -> None:
        ssh = shlex.join(["ssh", "-F", str(guest.ssh_config)])
        subprocess.run(
            [sys.executable, "-m", "mmtlab", *arguments, "--ssh", ssh], check=True, capture_output=True
        )

    def _pull(self, guest: Guest, address: str = "ann") -> list[Exam]:
        self._lab(guest, "pull", address, "--archive", str(self._archive))
        return list(read_exams(next(self._archive.glob("**/exams")).parent))


_IN_PROJECT: dict[str, Any] = {"cwd": PROJECT, "check": True, "capture_output": True}
_GO_ON, _BACK = ("", "OK: go on"), ("", "OK: back")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="FOLDER", help="the one given to build_card.sh")
    parser.add_argument("boots", nargs="*", metavar="BOOT", help=f"of {', '.join(CARDS)} (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.boots) - CARDS.keys():
        parser.error(f"no such boot: {', '.join(unknown)}")
    work, failures = arguments.work.resolve(), 0
    for boot in arguments.boots or CARDS:
        card, started_s = work / f"after-{boot}.img", time.monotonic()
        subprocess.run(["cp", work / CARDS[boot], card], check=True)
        root_device = "vda2" if boot == "new_card" else "vda"
        with (
            closing(LiveBench(Settings(), one_lift())) as bench,
            Guest(work, card, bench, root_device) as guest,
        ):
            try:
                for tried, held, seen in getattr(Day(work), boot)(Ward(guest, bench)):
                    failures += not held
                    print(f"{'ok' if held else 'FAIL':<4}  {tried}: {seen}", flush=True)
            except Exception:
                Image.fromarray(bench.oled.pixels()).save(work / "screen.png")
                print(
                    guest.run("cat /run/mmtbox/status.json; journalctl -b -n 40", check=False),
                    file=sys.stderr,
                )
                raise
        print(f"      {boot} took {(time.monotonic() - started_s) / 60:.1f} minutes", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
