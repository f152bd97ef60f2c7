"""The laptop's installer and the scripts' environment, with stand-ins for uv, curl and Python."""

import configparser
import shutil
import subprocess
import sys

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from helpers.paths import ROOT

pytestmark = pytest.mark.quick

UV = """echo "uv $*" >>"$HOME/calls"
case $2 in
install) [ -z "$FAILS" ] || exit 1
    for each in mmtlab mmtbox; do
        printf '#!/bin/sh\\necho "%s $*" >>"$HOME/calls"' $each >"$HOME/.local/bin/$each"
    done
    chmod +x "$HOME"/.local/bin/* ;;
dir) echo "$HOME/.local/bin" ;;
esac"""


@pytest.fixture
def home(tmp_path):
    """A home folder with a copy of the scripts, and a PATH with no Python and no way to the internet."""
    (home := tmp_path / "Zoë's home").joinpath(".local/bin").mkdir(parents=True)
    shutil.copytree(ROOT / "scripts", home / "my mmtbox/scripts")
    for name in ("setup.cfg", "constraints.txt"):
        shutil.copy(ROOT / name, home / "my mmtbox")
    (home / "bin").mkdir()
    for name in ("sh", "bash", "dirname", "chmod", "cp", "cat", "cmp", "cksum", "cut", "mkdir"):
        (home / "bin" / name).symlink_to(shutil.which(name))
    return home


def program(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def run(home, script, *arguments, **variables):
    command = [home / "my mmtbox/scripts" / script, *arguments]
    environment = {"HOME": str(home), "PATH": str(home / "bin"), **variables}
    return subprocess.run(command, env=environment, cwd=home, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("source", "package"),
    [
        ((), ".[laptop]"),
        (("a b.whl",), "a b.whl[laptop]"),
        (("git+file:///a",), "mmtbox[laptop] @ git+file:///a"),
    ],
)
def test_one_command_brings_uv_and_python_and_makes_the_icon(home, source, package):
    program(home / "uv", UV)
    program(home / "bin/curl", """echo 'cp "$HOME/uv" "$UV_INSTALL_DIR"'""")
    before = set((home / "my mmtbox").rglob("*"))
    assert run(home, "install_laptop.sh", *source).returncode == 0
    install, *others = (home / "calls").read_text().splitlines()
    assert install.startswith("uv tool install --python 3.13 ")
    assert install.endswith(f" {package}")
    assert others[-3:] == ["uv tool update-shell", "mmtlab open --shortcut", "mmtbox model list"]
    assert set((home / "my mmtbox").rglob("*")) == before


@pytest.mark.parametrize(
    ("has_uv", "source", "words"),
    [
        (False, (), "uv cannot be downloaded"),
        (True, (), "not installed"),
        (True, ("mmtbox",), "neither a wheel"),
    ],
)
def test_a_failure_ends_in_one_line_and_makes_no_icon(home, has_uv, source, words):
    program(home / ("bin/uv" if has_uv else "unused"), UV)
    done = run(home, "install_laptop.sh", *source, FAILS="yes")
    assert (done.returncode, words in done.stderr.splitlines()[-1], "Done" in done.stdout) == (2, True, False)


def python(home, name, minor):
    """A Python that says it is of that version, and makes environments in which all goes well."""
    program(
        home / "bin" / name,
        f'[ "$1" = -c ] && exec {sys.executable} -S -c "import sys; sys.version_info = 3, {minor}, 1; $2"\n'
        f'mkdir -p "$3/bin"; cd "$3/bin"; echo >python; echo "echo ran on 3.{minor}" >mmtbox; chmod +x *',
    )


@pytest.mark.parametrize("minor", range(9, 17))
def test_the_demo_and_pip_take_the_same_pythons_and_name_them(home, minor):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    is_fit = 11 <= minor <= 14
    assert (f"3.{minor}.1" in SpecifierSet(setup["options"]["python_requires"])) == is_fit
    python(home, "python3", minor)
    done = run(home, "demo")
    if is_fit:
        assert done.stdout == f"ran on 3.{minor}\n"
    else:
        assert (done.returncode, done.stderr.count("\n"), "3.11 to 3.14" in done.stderr) == (2, 1, True)


def test_the_demo_finds_a_fit_python_and_installs_nothing_into_the_folder_that_goes_to_the_pi(home):
    python(home, "python3", 15), python(home, "python3.12", 12)
    before = set((home / "my mmtbox").rglob("*"))
    assert [run(home, "demo").stderr.count("Installing") for _ in range(2)] == [1, 0]
    assert (run(home, "demo").stdout, set((home / "my mmtbox").rglob("*"))) == ("ran on 3.12\n", before)


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_the_scripts_pass_shellcheck():
    scripts = ["scripts/install_laptop.sh", "tools/check_install.sh", "tools/check_wine.sh"]
    assert subprocess.run(["shellcheck", *scripts], cwd=ROOT, capture_output=True).stdout == b""


def test_only_an_intel_mac_is_held_to_the_cbor2_that_has_a_wheel_for_it():
    (line,) = (each for each in (ROOT / "setup.cfg").read_text().splitlines() if each.startswith("    cbor2"))
    systems = [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64")]
    holds = [
        Requirement(line).marker.evaluate({"sys_platform": a, "platform_machine": b}) for a, b in systems
    ]
    assert holds == [True, False, False]
