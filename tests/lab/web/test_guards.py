"""What every route has in common: who may ask, what it may load, and acting once."""

import re
import threading

import pytest

from helpers.cards import tree
from mmtbox.core.errors import Trouble
from mmtlab.archive.archive import Archive
from mmtlab.web.advice import ADVICE


@pytest.mark.parametrize(
    ("prefix", "headers"),
    [
        ("", {}),
        ("/wrong", {}),
        ("/%C3%A9", {}),
        ("/secret", {"Host": "example.org"}),
        ("/secret", {"Origin": "http://example.org"}),
        ("/secret", {"Origin": "null"}),
        ("/secret", {"Sec-Fetch-Site": "same-site"}),
    ],
)
def test_every_route_refuses_a_request_from_anywhere_else(browser, prefix, headers):
    routes = [(method, rule) for rule in browser.app.url_map.iter_rules() for method in rule.methods]
    assert len(routes) > 60
    for method, rule in routes:
        if method != "GET" or "Sec-Fetch-Site" not in headers:  # A link from elsewhere may be followed.
            path = prefix + re.sub("<.*?>", "x", rule.rule)
            assert browser.client.open(path, method=method, headers=headers).status_code == 403, rule
    assert (tree(browser.workspace.folder), browser.workspace.jobs, browser.quits) == ({}, {}, [])


@pytest.mark.parametrize("word", ["x", "..", "..%2F..", "..%2Freport.html", "..%2Fserver.py"])
def test_no_word_in_an_address_becomes_a_path(browser, word):
    (browser.workspace.folder.parent / "report.html").write_text("outside the archive")
    for rule in (each for each in browser.app.url_map.iter_rules() if each.arguments):
        for method in rule.methods & {"GET", "POST"}:
            response = browser.client.open("/secret" + re.sub("<.*?>", word, rule.rule), method=method)
            assert response.status_code in (404, 405) and "outside the archive" not in response.text, rule


@pytest.mark.parametrize("path", ["", "patients", "nowhere", "../wrong/", "static/app.js"])
def test_no_page_is_cached_or_may_load_anything_foreign(browser, path):
    with browser.get(path) as response:
        assert response.headers.getlist("Cache-Control") == ["no-store"]
        assert response.headers["Content-Security-Policy"].startswith("default-src 'none';")


def test_a_form_that_is_too_large_is_refused(browser):
    assert "Something went wrong" in browser.post("move", number="1" * 1_000_001)
    assert browser.last.status_code == 413


def test_two_clicks_at_the_same_moment_act_once(box, laptop, browser):
    name = box.take(7, "4")
    laptop("pull", box)
    browser.get(f"exams/{name.key}")
    path, _ = browser.form("Save the correction")
    clicks = [threading.Thread(target=browser.post, args=[path], kwargs={"grade": "3"}) for _ in range(2)]
    [each.start() for each in clicks], [each.join() for each in clicks]
    assert len(laptop.entries()) == 1
    browser.post(path, grade="5")  # after Back: another form, from the same page
    assert laptop.grades() == {"7": ["5"]}


def test_a_fault_in_the_program_is_folded_away(browser, monkeypatch):
    monkeypatch.setattr(Archive, "_read", lambda _: {}["/tmp/x"])
    assert "Something went wrong" in browser.reads()
    assert (browser.last.status_code, "KeyError" in browser.last.text) == (500, True)


def test_every_kind_of_trouble_has_advice():
    assert set(ADVICE) == set(Trouble)
