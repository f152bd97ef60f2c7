"""The package's contents, and installing it from a wheel or from git."""

import configparser
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from helpers.paths import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_setup_cfg_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {
        ".".join(path.parent.relative_to(ROOT / top).parts)
        for top in ("device", "laptop")
        for path in (ROOT / top).rglob("__init__.py")
    }
    assert set(setup["options"]["packages"].split()) == found | {"mmtbox.models"}


def test_the_box_imports_no_laptop_code_and_silences_telemetry():
    script = (
        "import os, sys, mmtbox.cli.run; mmtbox.load_model()\n"
        "print(os.environ['ORT_DISABLE_TELEMETRY'], *sys.modules)"
    )
    # The hook stands in for onnxruntime's start-up, and stops before the real one could see a wrong value.
    hook = (
        "import os, sys\n"
        "del os.environ['ORT_DISABLE_TELEMETRY']\n"
        "class Hook:\n"
        "    def find_spec(self, name, *_):\n"
        "        assert name != 'onnxruntime' or os.environ.get('ORT_DISABLE_TELEMETRY') == '1'\n"
        "sys.meta_path.insert(0, Hook())\n"
    )
    switch, *modules = run(sys.executable, "-c", hook + script).split()
    assert switch == "1"
    assert "onnxruntime" in modules
    assert not {"mmtlab", "sklearn", "skl2onnx", "torch"} & set(modules)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_works_installed_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, copy)  # by way of the source archive
        (target,) = tmp_path.glob("*.whl")
    elif shutil.which("git"):
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
            run("git", *command.split(), cwd=copy)
        target = f"git+{copy.as_uri()}"
    else:
        pytest.skip("git is not installed")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, target)
    shutil.rmtree(copy)
    # With -S the checkout's editable install is out of reach, and only the dependencies are borrowed.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    output = run(sys.executable, "-S", site / "bin/mmtbox", "demo", cwd=tmp_path, env=environment)
    assert "grade 4" in output
