"""The options `--quick` and `--strict-skips`, on small suites."""

import os
import subprocess
import sys

import pytest

from helpers.paths import ROOT
from helpers.selection import NO_REFERENCE_DATA

PASSES = "def test_passes(): pass"
LACKS_DATA = f"def test_lacks_data(): pytest.skip({NO_REFERENCE_DATA!r})"


def run_suite(folder, option, *sources):
    for number, source in enumerate(sources):
        (folder / f"test_{number}.py").write_text(f"import pytest\n{source}\n")
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "helpers.selection", option],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )


def test_tests_that_lack_the_reference_data_are_counted_and_fail_nothing(tmp_path):
    done = run_suite(tmp_path, "--strict-skips", PASSES, LACKS_DATA)
    assert done.returncode == 0
    assert "1 in test_1.py" in done.stdout


@pytest.mark.parametrize(
    "source",
    [
        "def test_it(): pytest.skip('no tool')",
        "@pytest.mark.skipif(True, reason='no tool')\ndef test_it(): pass",
        "pytest.skip('no tool', allow_module_level=True)",
        "def test_it(): pytest.xfail()",
    ],
    ids=["call", "mark", "file", "xfail"],
)
def test_any_other_skip_fails_the_run(tmp_path, source):
    done = run_suite(tmp_path, "--strict-skips", PASSES, LACKS_DATA, source)
    assert done.returncode == 1
    assert "test_2.py" in done.stdout.partition("may not be skipped")[2]


def test_quick_runs_only_what_is_marked(tmp_path):
    done = run_suite(tmp_path, "--quick", f"@pytest.mark.quick\n{PASSES}", "def test_slow(): assert False")
    assert "1 passed, 1 deselected" in done.stdout
