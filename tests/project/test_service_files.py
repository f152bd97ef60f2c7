"""The shipped units and rules, checked offline: nothing here starts a service."""

import re
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

from helpers.paths import ROOT
from mmtbox.formats.config import SYSTEM_DATA_DIR

SYSTEMD = ROOT / "systemd"
UNITS = [path.name for path in SYSTEMD.iterdir() if path.suffix in (".service", ".path")]
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def lines_of(name):
    return [line for line in (SYSTEMD / name).read_text().splitlines() if line and not line.startswith("#")]


def keys_of(name="mmtbox.service"):
    keys = defaultdict(list)
    for line in lines_of(name):
        key, _, value = line.partition("=")
        keys[key].append(value)
    return keys


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def verify(folder, old="", new=""):
    for name in UNITS:
        # verify insists that the program exists.
        text = (SYSTEMD / name).read_text().replace("/opt/mmtbox/venv/bin/mmtbox", "/bin/true")
        text = text.replace("=-nmcli", "=-true")
        (folder / name).write_text(text.replace(old, new))
    return analyze("verify", "--recursive-errors=no", *(folder / name for name in UNITS))


@needs_systemd
def test_units_verify_cleanly(tmp_path):
    result = verify(tmp_path)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


@needs_systemd
def test_verification_catches_a_misspelt_key(tmp_path):
    result = verify(tmp_path, "WatchdogSec", "WatchdogSecs")
    assert result.returncode != 0
    assert "WatchdogSecs" in result.stderr


@needs_systemd
def test_exposure_is_at_most_three():
    report = analyze("security", "--offline=true", SYSTEMD / "mmtbox.service").stdout
    assert float(re.search(r"Overall exposure level for mmtbox.service: ([\d.]+)", report)[1]) <= 3.0


def test_hardening_leaves_the_devices_reachable():
    keys = keys_of()
    assert {f"char-{kind} rw" for kind in ("i2c", "gpiochip", "ttyACM", "ttyUSB")} <= set(keys["DeviceAllow"])
    assert not {"PrivateDevices", "PrivateUsers", "ProtectClock", "ProcSubset"} & set(keys)
    assert lines_of("mmtbox-modules.conf") == ["i2c-dev", "cdc_acm", "usbserial"]
    granted = re.findall(r'GROUP="(\w+)", MODE="0660"', "\n".join(lines_of("70-mmtbox.rules")))
    assert granted == keys["SupplementaryGroups"][0].split() == ["i2c", "gpio", "dialout"]


def test_lgpio_has_a_writable_working_directory_off_the_card():
    keys = keys_of()
    assert keys["User"] == ["mmtbox"]
    assert keys["WorkingDirectory"] == [f"/run/{keys['RuntimeDirectory'][0]}"] == ["/run/mmtbox"]
    assert keys["RuntimeDirectoryMode"] == ["0750"]
    assert not {"PrivateTmp", "ConditionPathIsReadWrite", "ExecStartPre"} & set(keys)


def test_service_is_watched_and_restarted_without_limit():
    keys = keys_of()
    wanted = {"Type": "notify", "WatchdogSec": "30", "Restart": "on-failure", "StartLimitIntervalSec": "0"}
    assert {key: keys[key][-1] for key in wanted} == wanted


def test_data_stays_on_the_box_and_within_its_group():
    keys = keys_of()
    assert Path("/var/lib", *keys["StateDirectory"]) == SYSTEM_DATA_DIR
    assert keys["StateDirectoryMode"] + keys["UMask"] == ["2770", "0007"]
    assert keys["PrivateNetwork"] + keys["RestrictAddressFamilies"] == ["yes", "AF_UNIX"]
    assert "ORT_DISABLE_TELEMETRY=1" in keys["Environment"]


def test_poweroff_request_outlives_the_service():
    keys = keys_of()
    assert keys["RuntimeDirectoryPreserve"] + keys["Wants"] == [
        "yes",
        "mmtbox-poweroff.path mmtbox-hotspot.path",
    ]
    assert keys_of("mmtbox-poweroff.path")["PathExists"] == ["/run/mmtbox/poweroff"]
    assert keys_of("mmtbox-poweroff.service")["ExecStart"] == ["/bin/systemctl --no-block poweroff"]


def test_the_readers_have_a_place_for_their_socket_and_outlast_the_box():
    keys = keys_of()
    assert f"TMPDIR=/run/{keys['RuntimeDirectory'][0]}" in keys["Environment"]
    assert keys["KillMode"] + keys["RestrictAddressFamilies"] == ["mixed", "AF_UNIX"]


def test_the_hotspot_ends_with_either_service_and_only_root_can_write_its_answer():
    (request,), hotspot = keys_of("mmtbox-hotspot.path")["PathExists"], keys_of("mmtbox-hotspot.service")
    assert keys_of()["ExecStopPost"] == [f"/bin/rm -f {request}"]
    assert hotspot["ExecStart"][0].split()[2] == request == "/run/mmtbox/hotspot"
    assert hotspot["ExecStopPost"] == ["-nmcli connection delete mmtbox-hotspot"]
    assert hotspot["RuntimeDirectory"] + hotspot["RuntimeDirectoryMode"] == ["mmtbox-hotspot", "0750"]
    assert not {"User", "WantedBy"} & set(hotspot)


def test_modemmanager_and_brltty_leave_the_serial_port_alone():
    (serial,) = (line for line in lines_of("70-mmtbox.rules") if 'SUBSYSTEM=="tty"' in line)
    assert {'KERNEL=="ttyACM*|ttyUSB*"', 'ENV{ID_MM_DEVICE_IGNORE}="1"'} <= set(serial.split(", "))
    assert lines_of("85-brltty.rules") == []
