"""Help loads nothing heavy."""

import subprocess
import sys

import pytest

from mmtbox.tasks.strength.marks import KEEP
from mmtlab.archive.remote import Route
from mmtlab.cli import COMMANDS, parser_of

pytestmark = pytest.mark.quick

SCRIPT = """
import contextlib, sys
before = set(sys.modules)
from {program}.cli import main
for command in {commands}:
    with contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
print(*set(sys.modules) - before, file=sys.stderr)
"""


def helped(program, *commands):
    """What the help says, and which libraries it loads, apart from Python's own and ours."""
    script = SCRIPT.format(program=program, commands=commands)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("usage:") == len(commands)
    tops = {name.partition(".")[0] for name in done.stderr.split()}
    assert not tops & {"sqlite3", "subprocess", "multiprocessing"}
    return " ".join(done.stdout.split()), tops - {*sys.stdlib_module_names, "mmtbox", "mmtlab"}


def test_every_help_of_mmtlab():
    names = [each.__name__.rstrip("_") for each in COMMANDS]
    text, libraries = helped("mmtlab", "", *names, "intent train", "fma train")
    assert libraries <= {"msgspec", "typing_extensions"}
    assert "--task {strength,measure,intent,fma}" in text


def test_the_help_of_mmtbox():
    text, libraries = helped("mmtbox", "")
    assert (libraries, "exams List the stored exams." in text) == (set(), True)


def test_the_values_that_the_options_spell_out_are_the_real_ones():
    parse = parser_of("mmtlab", "", COMMANDS).parse_args
    given = parse(["rollback", "box"])
    assert Route(given.ssh, given.mmtbox, timeout_s=given.timeout) == Route()
    assert parse(["correct", "an exam", "--archive=a", "--keep"]).fate == KEEP
