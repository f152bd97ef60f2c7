"""The installer on scratch roots. It runs every system command through chroot, which is a stand-in here."""

import configparser
import os
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from helpers.paths import ROOT

SCRIPT = ROOT / "scripts/install_pi.sh"
BOOT = "boot/firmware/config.txt"
STOCK_BOOT = "dtparam=audio=on\n[cm4]\notg_mode=1"
CHROOT = """#!/bin/bash
root=$1; shift
echo "$*" >>"$root/../calls"
[[ -n $FAIL && $* == *"$FAIL"* ]] && exit 1
case $1 in
apt-get) if [[ $* == *--print-uris ]]; then echo "'http://mirror.invalid/dists/trixie/InRelease' name 0"
    elif (($(date -d "$PUBLISHED" +%s) > $(date +%s))); then
        echo "E: The repository is not signed." >&2; exit 100
    fi ;;
*/apt-helper) printf 'Origin: Debian\\nDate: %s\\n' "$PUBLISHED" >"$root${*: -1}" ;;
*/python) [[ $* != *onnxruntime* || -e $root/proc/device-tree ]] || exit 139 ;;
useradd) echo mmtbox:x:999:999::: >>"$root/etc/passwd" ;;
install) mkdir -p "$root${*: -1}" ;;
*/pip) mkdir -p "$root${1%/*}" && touch "$root${1%/*}/mmtbox" ;;
esac
"""


class Pi:
    def __init__(self, folder, model="Raspberry Pi 4 Model B Rev 1.4", codename="bookworm", machine=0xB7):
        self.folder, self.root = folder, folder / "the card"
        self.write("proc/device-tree/model", f"{model}\0")
        self.write("etc/os-release", f"VERSION_CODENAME={codename}\n")
        self.write("etc/passwd", "ann:x:1000:1000:::\n")
        self.write("var/lib/dpkg/status", "")
        self.write("var/cache/apt/pkgcache.bin", "")
        self.write(BOOT, STOCK_BOOT)
        self.write("usr/bin/dpkg", "").write_bytes(bytes(18) + bytes([machine, 0]))
        self.write("../bin/chroot", CHROOT).chmod(0o755)
        # The real one would wait for the whole disk.
        self.write("../bin/sync", "#!/bin/sh\n").chmod(0o755)

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def read(self, name):
        return (self.root / name).read_text()

    def install(self, *options, fail="", published_in=timedelta(hours=-3)):
        self.write("../calls", "")
        env = {"PATH": f"{self.folder}/bin:{os.environ['PATH']}", "SUDO_USER": "ann", "FAIL": fail}
        env["PUBLISHED"] = f"{datetime.now(UTC) + published_in:%a, %d %b %Y %T} UTC"
        result = subprocess.run(
            [SCRIPT, "--root", self.root, *options], env=env, capture_output=True, text=True
        )
        self.calls = self.read("../calls").splitlines()
        return result

    def files(self):
        return {
            str(path.relative_to(self.root)): path.readlink() if path.is_symlink() else path.read_bytes()
            for path in self.root.rglob("*")
            if path.is_symlink() or path.is_file()
        }

    def boot_settings(self, board):
        applies, settings = True, []
        for line in self.read(BOOT).splitlines():
            if line.startswith("["):
                applies = line in ("[all]", f"[{board}]")
            elif applies and not line.startswith("#"):
                settings.append(line)
        return settings


@pytest.fixture
def pi(tmp_path):
    return Pi(tmp_path)


def test_fresh_install(pi):
    result = pi.install()
    assert (result.returncode, result.stdout) == (0, "Installed. Start the box with: sudo reboot\n")
    files = pi.files()
    for place in (
        "systemd/system/mmtbox.service",
        "systemd/system/mmtbox-poweroff.path",
        "systemd/system/mmtbox-poweroff.service",
        "systemd/system/mmtbox-hotspot.path",
        "systemd/system/mmtbox-hotspot.service",
        "udev/rules.d/70-mmtbox.rules",
        "udev/rules.d/85-brltty.rules",
        "mmtbox/mmtbox.toml",
    ):
        assert files[f"etc/{place}"] == (ROOT / "systemd" / Path(place).name).read_bytes()
    assert "i2c-dev\n" in pi.read("etc/modules-load.d/mmtbox.conf")
    assert files["usr/local/bin/mmtbox"] == Path("/opt/mmtbox/venv/bin/mmtbox")
    assert (pi.root / "opt/mmtbox/venv/bin/mmtbox").exists()
    assert "usermod --append --groups mmtbox,i2c,gpio,dialout ann" in pi.calls
    assert pi.calls[-1] == "systemctl enable mmtbox.service mmtbox-poweroff.path"


@pytest.mark.parametrize(
    ("model", "board", "mhz"),
    [
        ("3 Model B Plus", "pi3", 250),
        ("Zero 2 W", "pi02", 250),
        ("4 Model B", "pi4", 500),
        ("5 Model B", "pi5", 0),
    ],
)
def test_i2c_is_fast_and_the_core_clock_is_pinned(tmp_path, model, board, mhz):
    pi = Pi(tmp_path, f"Raspberry Pi {model} Rev 1.0")
    assert pi.install().returncode == 0
    pinned = [f"core_freq={mhz}", f"core_freq_min={mhz}"] if mhz else []
    i2c = ["dtparam=i2c_arm=on", "dtparam=i2c_arm_baudrate=400000"]
    assert pi.boot_settings(board) == ["dtparam=audio=on", *pinned, *i2c]
    assert pi.read(f"{BOOT}.before-mmtbox") == STOCK_BOOT


@pytest.mark.parametrize("codename", ["bookworm", "trixie"])
def test_gpio_library_comes_from_apt_and_the_venv_sees_it(tmp_path, codename):
    pi = Pi(tmp_path, codename=codename)
    assert pi.install().returncode == 0
    assert [call for call in pi.calls if "lgpio" in call or "rpi.gpio" in call.lower()] == [
        "apt-get install -y --no-install-recommends python3-venv python3-rpi-lgpio i2c-tools dnsmasq-base iw"
    ]
    assert "python3 -m venv --system-site-packages /opt/mmtbox/releases/1" in pi.calls


def test_both_gpio_libraries_are_never_installed(pi):
    pi.write("var/lib/dpkg/status", "Package: python3-rpi.gpio\nStatus: install ok installed\n")
    assert pi.install().returncode == 0
    assert any("python3-rpi-lgpio" in call and call.endswith(" python3-rpi.gpio-") for call in pi.calls)
    pi.write("usr/local/lib/python3.11/dist-packages/RPi/__init__.py", "")
    result = pi.install()
    assert (result.returncode, pi.calls) == (2, [])
    assert "pip uninstall" in result.stderr


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        ({"model": "Raspberry Pi 2 Model B Rev 1.1"}, [], "use a Pi 3, 4, 5 or Zero 2 W"),
        ({"model": "Raspberry Pi Zero W Rev 1.1"}, [], "this is Raspberry Pi Zero W"),
        ({"model": ""}, [], "not a Raspberry Pi"),
        ({"codename": "bullseye"}, [], "bullseye; use Pi OS Bookworm or Trixie"),
        ({"machine": 0x28}, [], "use 64-bit Pi OS"),
        ({}, ["--user", "bob"], "no user 'bob'"),
        ({}, ["--dryrun"], "unknown option"),
        ({}, ["--root", ""], "existing folder"),
    ],
)
def test_refusals_take_one_line_and_change_nothing(tmp_path, system, options, words):
    pi = Pi(tmp_path, **system)
    before = pi.files()
    result = pi.install(*options)
    (line,) = result.stderr.splitlines()
    assert words in line
    assert (result.returncode, pi.calls, pi.files()) == (2, [], before)


@pytest.mark.parametrize("slow_by", [timedelta(days=200), timedelta(hours=1)])
def test_a_slow_clock_is_named_before_anything_changes(pi, slow_by):
    before = pi.files()
    result = pi.install(published_in=slow_by)
    (line,) = result.stderr.splitlines()
    assert "the clock is slow" in line
    assert "sudo date -s" in line
    assert (result.returncode, pi.files()) == (2, before)


def test_a_mounted_card_needs_no_device_tree_and_no_user_yet(pi):
    shutil.rmtree(pi.root / "proc")
    pi.write("etc/passwd", "root:x:0:0:::\n")
    for _ in range(2):
        result = pi.install()
        assert (result.stderr, result.stdout) == (
            "",
            "Installed. The box starts when a Pi starts from this card.\n",
        )
        assert "systemctl enable mmtbox-admins.service" in pi.calls
        assert not any("restart" in call for call in pi.calls)


def test_going_back_to_a_version_with_no_hotspot_takes_its_units_away(pi):
    pi.install()
    for path in pi.root.glob("**/systemd/**/mmtbox-hotspot.*"):
        path.unlink()
    before = pi.files()
    assert (pi.install(fail="restart mmtbox").returncode, pi.files()) == (1, before)


def test_dry_run_changes_nothing_before_or_after_an_install(pi):
    for _ in range(2):
        before = pi.files(), sorted(pi.root.rglob("*"))
        result = pi.install("--dry-run")
        assert (result.returncode, pi.calls) == (0, [])
        assert "python3-rpi-lgpio" in result.stdout
        assert (pi.files(), sorted(pi.root.rglob("*"))) == before
        assert pi.install().returncode == 0


def test_upgrade_keeps_data_configuration_and_one_old_version(pi):
    pi.install()
    pi.write("var/lib/mmtbox/exams/1.sqlite", "an exam")
    pi.write("etc/mmtbox/mmtbox.toml", "# edited")
    pi.write(BOOT, pi.read(BOOT) + "dtoverlay=uart0-pi5\n")
    before = pi.files()
    for _ in range(2):
        assert pi.install().stdout == "Upgraded, and the box is running.\n"
    changed = {name for name, _ in before.items() ^ pi.files().items()}
    assert {name for name in changed if "/releases/" not in name} == {"opt/mmtbox/venv"}
    assert sorted(path.name for path in (pi.root / "opt/mmtbox/releases").iterdir()) == ["2", "3"]
    (only_owners,) = [call for call in pi.calls if "/var/lib/mmtbox" in call]
    assert "! -user mmtbox -exec chown mmtbox:mmtbox {} + -exec chmod g+rwX" in only_owners
    assert pi.calls[-1] == "systemctl restart mmtbox.service"


@pytest.mark.parametrize("step", ["apt-get install", "pip install", "load_settings", "restart mmtbox"])
def test_failed_upgrade_leaves_the_old_version(pi, step):
    pi.install()
    for folder in ("opt/mmtbox/venv/systemd", "etc/systemd/system"):
        pi.write(f"{folder}/mmtbox.service", "# the old unit")
    before = pi.files()
    result = pi.install(fail=step)
    assert (result.returncode, pi.files()) == (1, before)
    assert "the previous version is still installed" in result.stderr
    assert pi.calls.count("systemctl restart mmtbox.service") == (2 if "restart" in step else 0)


def test_the_journal_is_kept_and_bounded_whatever_pi_os_says(pi):
    pi.write("usr/lib/systemd/journald.conf.d/40-rpi-volatile-storage.conf", "[Journal]\nStorage=volatile\n")
    pi.install()
    journal = configparser.ConfigParser()
    journal.read(sorted(pi.root.glob("**/journald.conf.d/*.conf"), key=lambda path: path.name))
    assert (journal["Journal"]["Storage"], journal["Journal"]["SystemMaxUse"]) == ("persistent", "50M")


def test_the_pi_gets_the_versions_that_these_tests_run_with(pi):
    pi.install()
    (pip,) = [call for call in pi.calls if "pip install" in call]
    assert "--constraint /opt/mmtbox/releases/1/source/constraints.txt" in pip
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    needed, unread = {}, ["mmtbox"]
    while unread:
        for each in map(Requirement, metadata.requires(unread.pop()) or ()):
            if not each.marker or each.marker.evaluate({"extra": ""}):
                needed[each.name.lower()] = metadata.version(each.name)
                unread.append(each.name)
    assert pins == needed


def test_failed_first_install_can_be_run_again(pi):
    assert pi.install(fail="pip install").returncode == 1
    assert pi.read(BOOT) == STOCK_BOOT
    assert pi.install().returncode == 0
    assert pi.read("etc/passwd").count("mmtbox") == 1


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_scripts_pass_shellcheck():
    scripts = [
        SCRIPT,
        "scripts/make_image.sh",
        "systemd/hotspot.sh",
        "tools/check_arm.sh",
        "firmware/flash.sh",
    ]
    result = subprocess.run(["shellcheck", *scripts], cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")


def test_the_installer_starts_from_a_clone_made_on_windows(tmp_path):
    if not shutil.which("git"):
        pytest.skip("not installed: git")
    source, clone = tmp_path / "source", tmp_path / "clone"
    shutil.copytree(ROOT / "scripts", source / "scripts", ignore=shutil.ignore_patterns("__pycache__"))
    for attributes in ROOT.glob(".gitattributes"):
        shutil.copy(attributes, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "core.autocrlf=true"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Scripts"], ["clone", ".", clone]):
        subprocess.run([*git, *command], cwd=source, check=True, capture_output=True)
    run = subprocess.run(["bash", clone / "scripts/install_pi.sh", "--help"], capture_output=True, text=True)
    assert (run.returncode, run.stdout[:6]) == (0, "Usage:")
