"""Connecting a laptop by the box's own Wi-Fi. The box only asks: systemd/hotspot.sh does it, and answers."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mmtbox.drivers.buttons import Press
from mmtbox.formats.config import runtime_dir
from mmtbox.ui.canvas import WIDTH, Canvas, Screen, lettering
from mmtbox.ui.flow import Context, Dialog, Message
from mmtbox.ui.screens import CENTRE, Choice, Notice

# The box waits this long for the hotspot, which gives NetworkManager 40 s. Source: convention.
HOTSPOT_START_S = 60.0

TITLE, KEYS = "Connect a laptop", ("▼ next", "OK: Wi-Fi off")
ENDINGS = {
    "no-country": ("No Wi-Fi country", "A technician must set it in the Pi's settings"),
    "blocked": ("Wi-Fi is blocked", "A technician must turn the Pi's radio on"),
    "no-radio": ("No Wi-Fi radio", "Use a router and a cable"),
    "no-manager": ("No NetworkManager", "Tell your technician, or use a travel router"),
    "no-ssh": ("SSH is not on", "A technician must turn it on"),
    "no-user": ("No user may fetch", "A technician must add one"),
    "no-service": ("Not installed", "Only the installed service has Wi-Fi"),
    "failed": ("Wi-Fi did not start", "Try again, or tell your technician"),
    "lost": ("Wi-Fi has stopped", "Try again, or tell your technician"),
    "timed-out": ("Wi-Fi is off again", "Its time is up. Start it again if you need it"),
}


@dataclass(frozen=True)
class WifiLogin:
    network: str
    password: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header("1. Join this Wi-Fi", badge)
        canvas.large(CENTRE, 12, self.network, 11)
        canvas.text(0, 29, "Password")
        canvas.large(CENTRE, 38, self.password, 11)
        canvas.footer(*KEYS)


@dataclass(frozen=True)
class Fingerprint:
    """The hash of the box's host key, in groups of four."""

    code: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header("3. Fingerprint", badge)
        for index, character in enumerate(self.code):
            row, column = divmod(index, 16)
            x, y = 3 + 6 * column + 10 * (column // 4), 16 + 12 * row
            if character == "l":  # The font's is too like its 1 and its I.
                canvas.draw.line((x - 1, y, x - 1, y + 5, x, y + 6, x + 1, y + 6), fill=1)
            else:
                canvas.text(x, y, character, align=0.5)
        canvas.footer(*KEYS)


class HotspotDialog(Dialog):
    """Asks for the hotspot for as long as it is on the screen, and shows how to reach the box."""

    state, is_idle = "hotspot", True

    def __init__(self, context: Context, home: Dialog) -> None:
        super().__init__(context)
        self._home, self._folder, self._asked_s = home, runtime_dir(), context.now_s
        self._pages: list[Screen] = []
        self._page = 0
        if self._folder:
            with suppress(OSError):  # Then no answer comes, and the screen says so.
                (self._folder / "hotspot").touch()

    def screen(self) -> Screen:
        if not self._pages:
            return Notice(TITLE, "Starting Wi-Fi", "One moment", ("", "OK: stop"))
        return self._pages[self._page]

    def on_tick(self) -> Dialog:
        answer, *facts = self._answer()
        if answer == "on":
            network, password, address, fingerprint = facts
            if lettering(address).width > WIDTH:
                address = address.replace("@", "@ ")  # where it can wrap
            self._pages = [
                WifiLogin(network, password),
                Choice("2. Add this address", address, action=KEYS[1], turning=KEYS[0]),
                Fingerprint(fingerprint.removeprefix("SHA256:")),
            ]
        elif answer in ENDINGS:
            self.stop()
            return Message(self.context, Notice(TITLE, *ENDINGS[answer], ("", "OK: back")), self._home)
        return self

    def _answer(self) -> list[str]:
        if not self._folder:
            return ["no-service"]
        with suppress(OSError):
            return Path(f"{self._folder}-hotspot", "answer").read_text().split()
        if self._pages:
            return ["lost"]
        return ["failed" if self.context.now_s - self._asked_s > HOTSPOT_START_S else "starting"]

    def on_press(self, press: Press) -> Dialog:
        if press is Press.OK:
            self.stop()
            return self._home
        if self._pages:
            self._page = (self._page + (1 if press is Press.DOWN else -1)) % len(self._pages)
        return self

    def stop(self) -> None:
        if self._folder:
            (self._folder / "hotspot").unlink(missing_ok=True)

    abandon = stop
