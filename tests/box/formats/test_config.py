"""Reading the configuration file, and refusing a bad one."""

import tomllib
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.paths import FIXTURES, ROOT
from mmtbox import Settings, load_settings
from mmtbox.core.errors import ConfigError
from mmtbox.core.settings import ExamSettings
from mmtbox.formats.config import screen_settings, stored_settings

pytestmark = pytest.mark.quick


def test_the_shipped_configuration_names_every_setting_at_its_default():
    path = ROOT / "systemd/mmtbox.toml"
    assert load_settings(path) == Settings()
    shipped = tomllib.loads(path.read_text())
    assert shipped.pop("version") == 1
    assert {name: set(table) for name, table in shipped.items()} == {
        name: set(table) for name, table in asdict(Settings()).items()
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_configuration_of_format_1_loads_with_or_without_a_mark(tmp_path, encoding):
    text = "# 病房\n" + (FIXTURES / "config-v1.toml").read_text()
    (tmp_path / "box.toml").write_text(text, encoding, newline="\r\n")
    settings = load_settings(tmp_path / "box.toml")
    assert (settings.exam.mode, settings.signal.mains_hz, settings.screen.controller) == (
        "collect",
        60,
        "sh1106",
    )
    assert settings.storage.data_dir == str(tmp_path / "ward")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("[signal]\nmain_hz = 60", "did you mean 'mains_hz'"),
        ("[singal]\nmains_hz = 60", "did you mean 'signal'"),
        ("mains_hz = 60", r"move it under \[signal\]"),
        ("[exam]\nmains_hz = 60", r"move it under \[signal\]"),
        ("[signal]\nmains_hz = 55", "choose from 50, 60"),
        ('[exam]\nmode = "colect"', "did you mean 'collect'"),
        ('[exam]\nrest_s = "2"', "must be a number"),
        ("[exam]\nrest_s = nan", "from 1 to 10"),
        ("[exam]\nrest_s = 2,5", "line 2"),
        ('[exam]\nmode = "coll', "write name"),
        ("[exam]\nfull_range_deg = 100", "at most target_range_deg"),
        ("version = 2", "upgrade"),
        ("[exam]\nexaminers = 1.5", "must be a whole number from 0 to 99"),
        ("[exam]\ntrust_model = 1", "must be true or false"),
        ("[signal]\nmains_hz = '50'", "must be a whole number"),
        ("[imu]\noffset_g = [0, 0.7, 0]", "three numbers, from -0.6 to 0.6"),
        ("[emg]\nmuscles = [1, 2]", "must be a list"),
        ("[exam]\ntasks = ['strenght']", "did you mean 'strength'"),
        ("[storage]\ndata_dir = '~no-such-user/exams'", "unknown user"),
        pytest.param(".".join("a" * 2000) + " = 1", "line 1 has more than 100 dots", id="dots"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="brackets"),
        pytest.param("[exam]\nrest_s = " + "9" * 5000, "thousands of digits", id="digits"),
        pytest.param("[exam]\nrest_s = " + "9" * 400, "must be a number from 1 to 10", id="beyond a float"),
        pytest.param("#\n" * 60_000, "limit of 0.1 MB", id="large"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "box.toml").write_text(text)
    with pytest.raises(ConfigError, match=rf"box\.toml.*{words}"):
        load_settings(tmp_path / "box.toml")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_configuration_in_another_encoding_is_refused_on_the_right_screen(tmp_path, encoding):
    comment = "" if encoding == "utf-16-le" else "# été\n"
    (path := tmp_path / "box.toml").write_text(f'{comment}[screen]\ncontroller = "sh1106"\n', encoding)
    with pytest.raises(ConfigError, match=r"box\.toml: is not UTF-8"):
        load_settings(path)
    assert screen_settings(path).controller == "sh1106"


def test_stored_settings_that_are_refused_give_way_to_defaults():
    stored = {
        "exam": {"rest_s": 3, "lean_deg": 99, "full_range_deg": 120},
        "buzzer": {"enabled": True, "pin": 17},
        "version": 3,
    }
    settings, unknown = stored_settings(stored)
    assert settings == Settings(exam=ExamSettings(rest_s=3.0))
    assert unknown == {
        "exam.lean_deg": 99,
        "exam.full_range_deg": 120,
        "buzzer": stored["buzzer"],
        "version": 3,
    }


@given(st.integers(0, 3000), st.integers(0, 30), st.text('[]="\n.,-19a', max_size=5))
def test_a_damaged_configuration_is_read_or_refused(tmp_path_factory, at, length, junk):
    text, path = (ROOT / "systemd/mmtbox.toml").read_text(), tmp_path_factory.mktemp("damaged") / "box.toml"
    path.write_text(text[:at] + junk + text[at + length :])
    try:
        assert load_settings(path).signal.mains_hz in (50, 60)
    except ConfigError as error:
        assert str(error).startswith(str(path))
