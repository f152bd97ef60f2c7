"""The hotspot: the box's dialog, and root's script against a stand-in for NetworkManager."""

import os
import re
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from helpers.paths import ROOT
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox.app.hotspot import ENDINGS, Fingerprint, WifiLogin
from mmtbox.app.patients import Recent
from mmtbox.ui.canvas import render

SCRIPT = ROOT / "systemd/hotspot.sh"
CODE = "nThbg6kXUpJWGl7E1IGOCspRomTxdCARLviKw6E5SY8"
PROGRAMS = {
    "nmcli": """echo "$*" >>calls
case $* in
*radio) echo "${RADIO-enabled:enabled}" ;;
*device) printf 'ethernet:eth0\\n%s\\nwifi-p2p:p2p-dev-wlan0\\n' "${DEVICE-wifi:wlan0}" ;;
*"connection up"*) [[ -z $REFUSES ]] && touch is-up ;;
*"connection delete"*) rm is-up ;;
esac""",
    "iw": 'printf "global\\ncountry ${COUNTRY-DE}: DFS-UNSET\\n\\nphy#0\\ncountry 99: DFS-UNSET\\n"',
    "ip": "[[ ! -e is-up ]] || echo 3: wlan0 inet 10.42.0.1/24",
    "sysctl": 'echo "$*" >>calls',
    "systemctl": "exit ${SSH_STATUS-0}",
    "ssh-keygen": f"echo 256 SHA256:{CODE} root@ward1 '(ED25519)'",
    "getent": "echo mmtbox:x:990:${USERS-ann,bob}",
    "sleep": "exec /bin/sleep 0.01",
    "sync": "",
}


class Pi:
    def __init__(self, folder):
        self.folder, self.request = folder, folder / "run/hotspot"
        self.answer = folder / "run-hotspot/answer"
        for name in ("bin", "run", "run-hotspot", "kept"):
            (folder / name).mkdir(parents=True)
        for name, text in PROGRAMS.items():
            (folder / "bin" / name).write_text(f"#!/bin/bash\n{text}\n")
            (folder / "bin" / name).chmod(0o755)

    @contextmanager
    def offering(self, limit_s=9999, kept="kept", **facts):
        """Runs the script until its first answer. It must stay until the request goes, and then end."""
        self.request.touch()
        self.answer.unlink(missing_ok=True)
        places = {"PATH": f"{self.folder}/bin:{os.environ['PATH']}", "RUNTIME_DIRECTORY": "run-hotspot"}
        command = ["bash", SCRIPT, self.request, kept, str(limit_s)]
        with subprocess.Popen(command, cwd=self.folder, env=places | facts, stdout=subprocess.PIPE) as script:
            try:
                yield self.answered(".")
                assert script.poll() is None
            finally:
                self.request.unlink(missing_ok=True)
            self.logged = script.communicate(timeout=20)[0].decode()
        assert script.returncode == 0

    def answered(self, pattern):
        end_s = time.monotonic() + 20
        while not (self.answer.exists() and re.match(pattern, text := self.answer.read_text())):
            assert time.monotonic() < end_s
            time.sleep(0.01)
        return text.split()


@pytest.fixture
def pi(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path / "run"))
    return Pi(tmp_path)


@contextmanager
def connecting(folder):
    with rig(folder / "card", lifts()) as r:
        r.press("down ok")
        assert not (folder / "run/hotspot").exists()
        r.choose("Connect a laptop")
        yield r


def test_the_screen_shows_what_networkmanager_was_given(pi):
    with connecting(pi.folder) as r:
        assert (r.box.screen.headline, pi.request.exists()) == ("Starting Wi-Fi", True)
        with pi.offering():
            pages = []
            for _ in range(4):
                r.wait(0.3)
                pages.append(r.box.screen)
                r.press("down")
        r.press("ok")
        r.until_screen(Recent)
    login, address, fingerprint, again = pages
    calls = (pi.folder / "calls").read_text()
    for words in (
        f"ssid {login.network} ",
        f"psk {login.password} ",
        "save no",
        "autoconnect no",
        "proto rsn",
        "wifi.channel 6 ",
    ):
        assert words in calls
    assert "net.ipv4.conf.wlan0.forwarding=0" in calls
    assert (address.value, fingerprint.code, again) == ("ann@10.42.0.1", CODE, login)
    assert not any(render(page, "SIM").overflowed for page in pages)
    assert login.password not in pi.logged


def test_ok_withdraws_the_request_and_so_does_stopping_the_box(pi):
    with connecting(pi.folder) as r:
        r.press("ok")
        assert not pi.request.exists()
    with connecting(pi.folder):
        assert pi.request.exists()
    assert not pi.request.exists()


def test_each_box_keeps_a_password_of_its_own(pi, tmp_path):
    def login(box, **options):
        with box.offering(**options) as (_, network, password, *_):
            assert re.fullmatch(r"([^\W_01ilo5689fgqrm]{4}-?){3}", password)
            return network, password

    assert login(pi) == login(pi) != login(Pi(tmp_path / "other"))
    assert [path.stat().st_mode & 0o777 for path in (pi.folder / "kept").iterdir()] == [0o600]
    assert login(pi, kept="cannot/be/written") != login(pi)


@pytest.mark.parametrize(
    ("facts", "headline"),
    [
        ({"RADIO": "enabled:disabled", "COUNTRY": "00"}, "No Wi-Fi country"),
        ({"RADIO": "enabled:disabled"}, "Wi-Fi is blocked"),
        ({"RADIO": "disabled:enabled"}, "Wi-Fi is blocked"),
        ({"DEVICE": ""}, "No Wi-Fi radio"),
        ({"SSH_STATUS": "3"}, "SSH is not on"),
        ({"USERS": ""}, "No user may fetch"),
        ({"REFUSES": "yes"}, "Wi-Fi did not start"),
    ],
)
def test_what_keeps_it_from_starting_is_named(pi, facts, headline):
    with pi.offering(**facts) as (answer,):
        assert ENDINGS[answer][0] == headline
    assert not (pi.folder / "is-up").exists()


def test_a_stopped_networkmanager_is_named(pi):
    (pi.folder / "bin/nmcli").write_text("#!/bin/sh\nexit 8\n")
    with pi.offering() as answer:
        assert answer == ["no-manager"]


def test_it_ends_by_itself_though_the_box_still_asks(pi):
    with pi.offering(limit_s=3):
        pi.answered("timed-out")
        assert not (pi.folder / "is-up").exists()


def test_a_network_that_goes_down_is_noticed(pi):
    with pi.offering():
        (pi.folder / "is-up").unlink()
        assert pi.answered("lost") == ["lost"]


def test_every_ending_is_shown_and_withdraws_the_request(pi):
    assert set(re.findall(r"end_with ([\w-]+)", SCRIPT.read_text())) == ENDINGS.keys() - {"no-service"}
    with connecting(pi.folder) as r:
        for answer, (headline, _) in ENDINGS.items():
            pi.answer.write_text(f"{answer}\n")
            r.wait(0.3)
            assert (r.box.screen.headline, pi.request.exists()) == (headline, False)
            assert not render(r.box.screen, "SIM").overflowed
            pi.answer.unlink()
            r.press("ok down ok")
            r.choose("Connect a laptop")


@pytest.mark.parametrize(
    ("was_on", "headline"), [(False, "Wi-Fi did not start"), (True, "Wi-Fi has stopped")]
)
def test_silence_is_not_shown_as_a_network(pi, monkeypatch, was_on, headline):
    monkeypatch.setattr("mmtbox.app.hotspot.HOTSPOT_START_S", 1)
    with connecting(pi.folder) as r:
        if was_on:
            pi.answer.write_text(f"on mmtbox-abcd abcd-efhk-npst ann@10.42.0.1 SHA256:{CODE}\n")
            r.until_screen(WifiLogin)
            pi.answer.unlink()
        r.wait(1.5)
        assert (r.box.screen.headline, pi.request.exists()) == (headline, False)


def test_a_long_user_name_does_not_cut_off_the_address(pi):
    with connecting(pi.folder) as r:
        pictures = []
        for address in ("10.42.0.1", "10.42.0.2"):
            pi.answer.write_text(f"on network password clinicalengineering@{address} {CODE}\n")
            r.wait(0.3)
            r.press("down" if not pictures else "")
            r.wait(0.3)
            pictures.append(render(r.box.screen).image.tobytes())
    assert pictures[0] != pictures[1]


def test_a_box_that_is_run_by_hand_says_that_it_has_no_hotspot(tmp_path, monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    with connecting(tmp_path) as r:
        assert r.box.screen.headline == "Not installed"


@pytest.mark.parametrize("pair", ["l1", "lI", "I1", "O0", "Oo", "g9", "S5", "B8", "Z2"])
def test_characters_of_a_fingerprint_that_look_alike_differ_in_several_dots(pair):
    first, second = (np.array(render(Fingerprint(character)).image) for character in pair)
    assert (first != second).sum() >= 3
