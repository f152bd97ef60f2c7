"""The wiring drawing's source, against the default settings and the Pi's own pin-out."""

import re
from pathlib import Path

import yaml

from mmtbox import Settings
from mmtbox.drivers.nau7802 import ADDRESS

DOCS = Path(__file__).parents[2] / "docs"
DRAWING = yaml.safe_load((DOCS / "wiring.yml").read_text())
PARTS = DRAWING["connectors"]
# The first twenty pins of the header, from the Raspberry Pi documentation. SDA and SCL are those of bus 1.
HEADER = (
    *("3.3V", "5V", "SDA", "5V", "SCL", "GND", "GPIO4", "GPIO14", "GND", "GPIO15"),
    *("GPIO17", "GPIO18", "GPIO27", "GND", "GPIO22", "GPIO23", "3.3V", "GPIO24", "GPIO10", "GND"),
)


def label(part, pin):
    return HEADER[pin - 1] if part == "Pi" else PARTS[part]["pinlabels"][pin - 1]


def wires_to(wanted):
    """For each of this part's pins, what is at the other end."""
    return {
        label(part, pin): label(source, source_pin)
        for start, _, end in DRAWING["connections"]
        for (source, source_pins), (part, pins) in zip(start.items(), end.items(), strict=True)
        for source_pin, pin in zip(source_pins, pins, strict=True)
        if part == wanted
    }


def test_the_header_is_labelled_as_the_pi_has_it():
    assert PARTS["Pi"]["pinlabels"] == [HEADER[pin - 1] for pin in PARTS["Pi"]["pins"]]


def test_the_buttons_and_the_buzzer_are_on_their_default_pins():
    buttons, buzzer = Settings().buttons, Settings().buzzer
    pins = {"Up": buttons.up, "Down": buttons.down, "OK": buttons.ok}
    assert wires_to("Buttons") == {name: f"GPIO{pin}" for name, pin in pins.items()} | {"Common": "GND"}
    assert wires_to("Buzzer") == {"Signal": f"GPIO{buzzer.pin}", "VCC": "3.3V", "GND": "GND"}


def test_every_chip_is_on_bus_1_at_its_default_address():
    settings = Settings()
    assert all(pin == source for pin, source in wires_to("Hub").items())
    assert settings.screen.bus == settings.imu.bus == settings.pad.bus == 1
    for part, address in (
        ("Screen", settings.screen.address),
        ("Motion", settings.imu.address),
        ("Pad", ADDRESS),
    ):
        assert list(wires_to(part).items())[1:] == [("SDA", "SDA"), ("SCL", "SCL"), ("GND", "GND")]
        assert next(iter(wires_to(part).values())) == "3.3V"
        assert f"0x{address:02X}" in PARTS[part]["notes"]
    assert settings.screen.controller.upper() in PARTS["Screen"]["type"]


def test_the_amplifiers_are_in_the_default_order_with_the_default_gain():
    emg = Settings().emg
    for index, muscle in enumerate(emg.muscles):
        assert wires_to(muscle.title()) == {"A": f"A{index}", "+": "5V", "-": "GND"}
        assert PARTS[muscle.title()]["type"].endswith(f"gain {emg.gain:g}")


def test_the_picture_was_drawn_from_these_pins():
    drawn = set(re.findall(r"Pi:(\d+):([\w.]+)", (DOCS / "wiring.svg").read_text()))
    assert drawn == {(str(pin), HEADER[pin - 1]) for pin in PARTS["Pi"]["pins"]}
