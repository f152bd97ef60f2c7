"""A pytest plugin for which tests run: `--quick` picks some, and `--strict-skips` lets none drop out."""

from collections import Counter

import pytest

NO_REFERENCE_DATA = "no reference recordings; set MMT_REFERENCE_DATA"


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="only the tests marked quick, and those of the docs"
    )
    parser.addoption(
        "--strict-skips", action="store_true", help="fail on any skip, unless for want of the reference data"
    )


def pytest_configure(config):
    if config.getoption("--strict-skips"):
        config.pluginmanager.register(StrictSkips())


def pytest_collection_modifyitems(config, items):
    def is_quick(item):
        return item.get_closest_marker("quick") or item.path.parent.name == "docs"

    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)


class StrictSkips:
    """Counts by file the tests that lack the reference data, and fails the run for any other skip."""

    def __init__(self):
        self.left_out, self.forbidden = Counter(), []

    def pytest_runtest_logreport(self, report):
        if not report.skipped:
            return
        reason = "expected to fail" if hasattr(report, "wasxfail") else report.longrepr[2]
        if reason.endswith(NO_REFERENCE_DATA):
            self.left_out[report.nodeid.partition("::")[0]] += 1
        else:
            self.forbidden.append(f"{report.nodeid}: {reason}")

    pytest_collectreport = pytest_runtest_logreport  # a whole file can be skipped too

    def pytest_sessionfinish(self, session):
        if self.forbidden and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        if self.left_out:
            terminalreporter.section(f"left out for want of the reference data: {self.left_out.total()}")
            for file, count in sorted(self.left_out.items()):
                terminalreporter.line(f"{count:4} in {file}")
        if self.forbidden:
            terminalreporter.section("FAILED: these tests may not be skipped", red=True)
            for line in self.forbidden:
                terminalreporter.line(line)
