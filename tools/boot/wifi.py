"""The hotspot, with the real NetworkManager, and the kernel's simulated radios for a ward and a laptop."""

from collections.abc import Callable

from guest import HOTSPOT, until
from ward import Findings, Ward

from mmtbox.app.hotspot import ENDINGS, KEYS, TITLE, Fingerprint, WifiLogin
from mmtbox.ui.screens import Choice, Notice

LIMIT_S = 90
RADIOS = """set -e
modprobe mac80211_hwsim radios=3
udevadm settle
ip netns add ward; iw phy phy1 set netns name ward
ip netns add laptop; iw phy phy2 set netns name laptop
printf 'network={\\nssid="ward"\\nmode=2\\nfrequency=2412\\nkey_mgmt=NONE\\n}\\n' >/run/ward.conf
"""
USUAL_NETWORK = """set -e
ip netns exec ward wpa_supplicant -B -i wlan1 -c /run/ward.conf >/dev/null 2>&1
nmcli connection add type wifi con-name ward ssid ward ipv4.method manual ipv4.addresses 192.0.2.2/24
"""
JOIN = """set -e
printf 'network={{\\nssid="{}"\\npsk="{}"\\nscan_freq=2412 2437 2462\\n}}\\n' >/run/laptop.conf
ip netns exec laptop wpa_supplicant -B -i wlan2 -c /run/laptop.conf >/dev/null 2>&1
lease=$(ip netns exec laptop busybox udhcpc -qnf -t 30 -i wlan2 -s /bin/true 2>&1)
address=$(grep -oP 'lease of \\K[0-9.]+' <<<"$lease")
ip -n laptop address add "$address/24" dev wlan2
echo "$address"
"""
SHORT_LIMIT = """mkdir /run/systemd/system/mmtbox-hotspot.service.d
(echo [Service]; echo ExecStart=; systemctl cat mmtbox-hotspot.service | sed -n '/^ExecStart=/s/1800$/5/p') \\
    >/run/limit.conf
mv /run/limit.conf /run/systemd/system/mmtbox-hotspot.service.d
systemctl daemon-reload
"""


class Wifi:
    def __init__(self, ward: Ward) -> None:
        self._ward, self._guest = ward, ward.guest
        self._password = ""

    def obstacles(self) -> Findings:
        """Takes them away one by one, from a Pi OS that was given no Wi-Fi."""
        guest = self._guest
        guest.run("systemctl stop NetworkManager")
        yield from self._refused("no-manager")
        guest.run(f"systemctl start NetworkManager; {RADIOS}")
        yield from self._refused("no-country")
        guest.run("iw reg set DE")
        yield from self._refused("blocked")
        guest.run(f"nmcli radio wifi on; sleep 3; {USUAL_NETWORK}")
        yield from self._refused("no-ssh")
        guest.run("systemctl start ssh")
        self._await_usual_network()

    def fetch(self, pull: Callable[[str], int]) -> Findings:
        ward, guest = self._ward, self._guest
        network, password, address, fingerprint = self._start()
        guest.press("down")
        ward.await_screen(Choice("2. Add this address", address, action=KEYS[1], turning=KEYS[0]))
        guest.press("down")
        ward.await_screen(Fingerprint(fingerprint.removeprefix("SHA256:")))
        leased = guest.run(JOIN.format(network, password))
        yield "A laptop joins the hotspot with what the screen shows", leased.startswith("10.42.0."), leased
        seen = guest.run(
            f"ip netns exec laptop ssh-keyscan -T 60 -t ed25519 {HOTSPOT} 2>&- | ssh-keygen -lf -"
        )
        yield "It finds the fingerprint that is on the screen", fingerprint in seen.split(), fingerprint
        count = pull(address)
        yield "It pulls over the hotspot", count == 2, f"{count} exams from {address}"
        stored = guest.run("grep -rl mmtbox-hotspot /etc/NetworkManager", check=False)
        yield "No restart could find the profile", not stored, stored or "it is not on the card"
        forwarding = guest.run("sysctl -n net.ipv4.conf.wlan0.forwarding")
        yield "The hotspot leads nowhere else", forwarding == "0", "no forwarding"
        guest.press("ok")
        yield "OK ends it", True, self._await_usual_network()
        self._password = password

    def endings(self) -> Findings:
        guest = self._guest
        guest.run(SHORT_LIMIT)
        self._ask()
        self._await_ending("timed-out")
        yield "Its time limit, cut to 5 s, ends it", True, self._await_usual_network()
        guest.run("rm -r /run/systemd/system/mmtbox-hotspot.service.d; systemctl daemon-reload")
        yield "The box keeps its password", self._start()[1] == self._password, "the same again"
        guest.run("kill -KILL $(systemctl show mmtbox -p MainPID --value)")
        yield "A crash ends it", True, self._await_usual_network()

    def _start(self) -> list[str]:
        """Asks for the hotspot, and returns the network, password, address and fingerprint."""
        self._ask()
        until(lambda: self._answer()[:1] == ["on"], LIMIT_S, "the hotspot", 2.0)
        _, network, password, *rest = self._answer()
        self._ward.await_screen(WifiLogin(network, password))
        return [network, password, *rest]

    def _answer(self) -> list[str]:
        return self._guest.run("cat /run/mmtbox-hotspot/answer", check=False).split()

    def _ask(self) -> None:
        self._ward.turn_to(Choice("No patient", "The box", "laptop, self-test, date", "OK: open"))
        self._ward.turn_to(Choice("The box", TITLE, "by the box's own Wi-Fi", "OK"))

    def _await_ending(self, answer: str) -> None:
        self._ward.await_screen(Notice(TITLE, *ENDINGS[answer], ("", "OK: back")), LIMIT_S)
        self._guest.press("ok")

    def _refused(self, answer: str) -> Findings:
        self._ask()
        self._await_ending(answer)
        yield "The hotspot cannot start", True, ENDINGS[answer][0]

    def _await_usual_network(self) -> str:
        def is_back() -> bool:
            listed = self._guest.run("nmcli -g NAME,STATE connection show")
            return "ward:activated" in listed and "mmtbox-hotspot" not in listed

        return f"on its usual network after {until(is_back, LIMIT_S, 'the usual network', 2.0):.0f} s"
