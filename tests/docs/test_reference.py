"""docs/reference.md: its examples run, and it says what the docstrings say."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import mmtbox
from mmtbox.cli import main

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/reference.md"


def test_the_examples_run(tmp_path, monkeypatch, lab):
    monkeypatch.chdir(tmp_path)
    box_words, lab_words = re.findall(r"^    mmt\w+ (.+)", PAGE.read_text(), re.MULTILINE)
    assert (main(box_words.split()), lab(*lab_words.split())[0]) == (0, 0)
    outcome = doctest.testfile(str(PAGE), module_relative=False)
    assert (outcome.failed, outcome.attempted > 10) == (0, True)


def test_the_page_is_up_to_date():
    assert runpy.run_path(ROOT / "tools/write_reference.py")["page"]() == PAGE.read_text()


@pytest.mark.parametrize("name", sorted(set(mmtbox.__all__) - {"__version__"}))
def test_every_argument_and_attribute_is_explained(name):
    thing = getattr(mmtbox, name)
    if inspect.isclass(thing):
        parts = [part for part in inspect.get_annotations(thing) if not part.startswith("_")]
        assert all(
            inspect.getdoc(member)
            for key, member in vars(thing).items()
            if key[0] != "_"
            and (isinstance(member, property) or inspect.isfunction(member))
            and not hasattr(thing.__base__, key)
        )
    else:
        parts = list(inspect.signature(thing).parameters)
    assert set(parts) <= set(re.findall(r"\w+", thing.__doc__))


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
        return ["", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)]

    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                f"{page.name}: {name}#{anchor}"
            )
