"""Adding, changing, clearing and removing a box, and its models."""

import json
import os
import re
import shutil
from types import SimpleNamespace

import pytest

from helpers.boxes_and_laptops import Box
from helpers.cards import exam_files
from helpers.models import with_metadata
from helpers.written_exams import study
from mmtbox import load_model
from mmtbox.core.errors import TransferError, Trouble
from mmtbox.link.transfer import _Session
from mmtbox.store.models import ModelStore
from mmtlab.archive.box_list import note_identity, read_boxes
from mmtlab.web.ssh_access import HostKey, SshAccess

KEY, OTHER_KEY = (HostKey(f"ssh-ed25519 {each}") for each in ("AAAA", "BBBB"))


@pytest.fixture
def ward(box, browser):
    box.take(7, "4")
    listed = browser.list_box(card=box)
    browser.post("fetch")
    return listed


@pytest.fixture
def presents(monkeypatch):
    """Sets the host key that any box presents."""
    monkeypatch.setattr(SshAccess, "public_key", lambda self: self._folder.mkdir(exist_ok=True) or "mine")
    return lambda key: monkeypatch.setattr(SshAccess, "host_key", lambda *_: key)


def test_a_box_is_added_once_and_a_changed_key_is_named(box, browser, presents):
    presents(KEY), box.take(7, "4"), browser.get("boxes/address")
    typed = {"name": "Ward 3", "address": "pi@ward", "data_dir": str(box)}
    assert "cJ6A yISH okEe HuTf" in browser.press("Look for it", **typed)  # as the box's screen groups it
    assert "Ward 3 is ready" in browser.press_twice("It is the same")
    assert [each.box_id for each in read_boxes(browser.workspace.folder)] == [box.id]
    assert "The starter model" in browser.reads("boxes")
    presents(OTHER_KEY)
    assert "identity has changed" in browser.post("boxes/fingerprint", **typed)


def test_a_wrong_user_name_can_be_changed(box, browser, presents, ward, monkeypatch):
    presents(KEY), browser.get(f"boxes/address?was={ward.key}")
    browser.press("Look for it", name=ward.name, address="po@ward", data_dir=str(box))
    with monkeypatch.context() as patch:

        def refuse(*_):
            raise TransferError("Permission denied (publickey)", Trouble.LOGIN)

        patch.setattr("mmtlab.web.boxes.connect", refuse)
        assert "does not know this laptop" in browser.press("It is the same")
    browser.follow("Change the user name")
    assert 'value="po@ward"' in browser.last.text
    browser.press("Look for it", name=ward.name, address="ann@ward", data_dir=str(box))
    browser.press("It is the same")
    assert [each.address for each in read_boxes(browser.workspace.folder)] == ["ann@ward"]


@pytest.mark.parametrize(
    ("path", "name", "address", "words"),
    [
        ("boxes/fingerprint", "A", "-oProxyCommand=true", "is not a box's address"),
        ("boxes/fingerprint", "A", "../card", "is not a box's address"),
        ("boxes/fingerprint", "", "ward", "name needs 1 to 40"),
        ("boxes/fingerprint", "A", "ward", "broke off"),
        ("boxes", "A", "ward", "has not been looked for"),
    ],
)
def test_a_mistake_returns_to_the_address(browser, path, name, address, words):
    listed = browser.list_box()
    assert words in browser.post(path, name=name, address=address, fingerprint="never shown")
    assert (f'value="{address}"' in browser.last.text, browser.last.status_code) == (True, 400)
    assert read_boxes(browser.workspace.folder) == [listed]


def test_a_box_cannot_take_anothers_name(browser):
    was = browser.list_box("Ward 4").key
    browser.list_box()
    assert "Another box is called" in browser.post(
        "boxes/fingerprint", name="Ward 3", address="ward", was=was
    )


def test_removing_asks_first_and_an_old_tab_removes_no_namesake(browser, tmp_path):
    listed = browser.list_box()
    browser.get("boxes")
    assert "Remove Ward 3?" in browser.follow("Remove")
    assert read_boxes(browser.workspace.folder) == [listed]
    assert "off the list" in browser.press_twice("Remove it")
    namesake = browser.list_box(card=tmp_path)
    assert "no longer here" in browser.post(f"boxes/{listed.key}/remove")
    assert read_boxes(browser.workspace.folder) == [namesake]


def test_a_ward_keeps_its_name_when_its_box_gets_a_new_card_or_is_removed(box, laptop, browser, tmp_path):
    new_card, listed = Box(tmp_path / "new"), browser.list_box()
    box.take(7, "4"), new_card.take(8, "4")
    for card in (box, new_card):
        note_identity(laptop.folder, listed.host, None, card.id), laptop("pull", card)
    browser.post(f"boxes/{listed.key}/remove")
    assert browser.reads("patients").count("Ward 3") == 2


def test_a_card_is_cleared_only_of_what_a_saved_backup_has(box, laptop, browser, ward, tmp_path):
    path = f"boxes/{ward.key}/clear"
    browser.post("backup")
    assert "Make a backup and save it first" in browser.reads(path)
    assert "Nothing is cleared" in browser.post(path)
    browser.get("backup/file").close()  # cut short
    assert "Nothing is cleared" in browser.post(path)
    browser.get("backup/file").get_data(), browser.get(path)
    old_tab, _ = browser.form("Clear the card")
    box.take(8, "2"), browser.post("fetch")
    assert ("1 exam is in no backup" in browser.post(old_tab), len(exam_files(box.folder))) == (True, 2)
    laptop("backup", "--out", tmp_path / "a.zip"), box.take(9, "2"), browser.get(path)
    assert "Cleared 2 exams from the card. It keeps 1" in browser.press_twice("Clear the card")
    assert [each.name[7:9] for each in exam_files(box.folder)] == ["p9"]


def spoil(path, at):
    """As a disk does it: the file keeps its size and its time."""
    before, content = path.stat(), bytearray(path.read_bytes())
    content[at] ^= 0xFF
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_an_exam_that_the_disk_has_spoilt_blocks_no_page_and_is_fetched_again(laptop, browser, ward):
    spoil(*laptop.folder.glob("boxes/*/exams/*.sqlite"), at=0)
    assert "is damaged, and is left out" in browser.reads(browser.patient(7))
    assert "1 exam is damaged" in browser.reads()
    assert "damaged" not in browser.post("fetch")


def test_an_exam_that_a_backup_leaves_out_is_not_cleared_as_backed_up(box, laptop, browser, ward, tmp_path):
    spoil(*laptop.folder.glob("boxes/*/exams/*.sqlite"), at=99)  # SQLite does not notice this one.
    laptop("backup", "--out", tmp_path / "a.zip", status=2)
    assert "1 exam is in no backup" in browser.reads("backup")
    browser.post("backup"), browser.get("backup/file").get_data()
    assert "Fetched 1 new exam" in browser.post("fetch")
    assert "Nothing is cleared" in browser.post(f"boxes/{ward.key}/clear")
    browser.get("backup"), browser.press("Make it again"), browser.get("backup/file").get_data()
    assert "Cleared 1 exam" in browser.post(f"boxes/{ward.key}/clear")


@pytest.mark.parametrize(("running", "asked"), [("clear", "fetch"), ("restore", "boxes/{}/clear")])
def test_no_exam_comes_in_while_a_card_is_cleared(laptop, browser, ward, tmp_path, running, asked):
    laptop("backup", "--out", tmp_path / "a.zip")
    browser.waits, browser.workspace.jobs[running] = (
        False,
        SimpleNamespace(is_running=True, is_told=True, id="a"),
    )
    assert "that is done" in browser.post(asked.format(ward.key))


def test_a_box_that_cannot_tell_its_state_is_still_fetched_from(box, browser, monkeypatch):
    def answer(self, request, real=_Session.answer):
        return real(self, {} if request["do"] == "state" else request)

    monkeypatch.setattr(_Session, "answer", answer)
    box.take(7, "4"), browser.list_box(card=box)
    assert "Fetched 1 new exam" in browser.post("fetch")
    assert "Its model is not known" in browser.reads("boxes")


def trained(browser, name, code):
    """Puts a model where training would, and returns its hash."""
    (folder := browser.workspace.folder / "training" / f"shoulder-flexion-{name}").mkdir(parents=True)
    pushes = {"margins": {"held": 0.1}, "decided": 0, "pushes": 9}
    validation = {"verdict": {"code": code, "headline": f"It is {code}."}, "pushes": pushes}
    content = with_metadata(
        format_version=3, validation=validation, training={"simulated": False, "people": 20}
    )
    (folder / "model.onnx").write_bytes(content)
    return load_model(folder / "model.onnx").sha256


def installed(box):
    return ModelStore(box.folder).histories().get("strength", [])


def test_installing_names_what_it_replaces_and_a_weak_verdict_must_be_accepted(box, browser, ward):
    weak, good = trained(browser, "20270101-090000", "weak"), trained(browser, "20270102-100000", "good")
    assert re.search("The starter model .* DEMO Only scores", browser.reads("boxes"))
    assert "It replaces The starter model" in browser.reads(f"models/{weak}/boxes/{ward.key}")
    assert ("tick the box if you accept" in browser.press("Install it"), installed(box)) == (True, [])
    assert "that model only scores" in browser.press_twice("Install it", accept="1")
    assert "It replaces Shoulder flexion, trained 1 Jan 2027 09:00" in browser.follow("Install on")
    assert "that model decides grades above 3" in browser.press("Install it")
    assert re.search("trained 2 Jan 2027 10:00 .* Decides grades above 3", browser.reads("boxes"))
    browser.get("research"), browser.follow("Undo the latest")
    assert installed(box) == [good, weak]
    browser.press_twice("Undo it")
    assert installed(box) == [weak]


def test_an_old_tab_installs_no_other_model_than_the_one_that_it_shows(box, browser, ward):
    shown = trained(browser, "a", "good")
    browser.get(f"models/{shown}/boxes/{ward.key}")
    path, fields = browser.form("Install it")
    shutil.rmtree(browser.workspace.folder / "training"), trained(browser, "a", "weak")
    assert ("no longer here" in browser.post(path, **fields), installed(box)) == (True, [])


@pytest.mark.parametrize("has_fetched", [False, True])
@pytest.mark.parametrize("button", ["Install it", "Undo it"])
def test_an_old_tab_changes_no_model_that_it_has_not_shown(box, browser, ward, lab, button, has_fetched):
    first, second, third = (trained(browser, code, code) for code in ("weak", "no_skill", "good"))
    folder = browser.workspace.folder / "training"
    lab("deploy", folder / "shoulder-flexion-weak", box), browser.post("fetch")
    browser.get(f"boxes/{ward.key}/undo" if button == "Undo it" else f"models/{third}/boxes/{ward.key}")
    path, fields = browser.form(button)
    lab("deploy", folder / "shoulder-flexion-no_skill", box)
    if has_fetched:
        browser.post("fetch")
    assert "no longer the one" in browser.post(path, **fields)
    assert installed(box) == [second, first]


def test_training_keeps_the_last_model_and_its_verdict_is_in_view(browser, monkeypatch):
    def train(command):
        out = next(each for each in command if each.startswith("--out="))
        trained(browser, out.rpartition("shoulder-flexion-")[2], "good")
        return 0

    trained(browser, "20270101-090000", "weak"), browser.get("research")
    monkeypatch.setattr("helpers.browser.main", train)
    page = browser.press_twice("Train<", test="shoulder-flexion")
    assert "It is good." in page.partition("Is the box right?")[0]
    assert re.findall(r"It is (\w+)", page.partition("Your models")[2]) == ["good", "weak"]
    assert "Choose a test" in browser.post("research/train", test="../x")


@pytest.mark.parametrize("path", ["research/train", "research/agreement"])
def test_too_few_exams_are_said_plainly(browser, ward, path):
    assert "too few exams for this" in browser.post(path, test="shoulder-flexion")


def test_the_agreement_report_has_a_date_and_says_when_it_is_out_of_date(laptop, browser):
    with study(laptop.folder) as exams:
        exams.add(1, "4", blind="4"), exams.add(2, "2+", blind="2+")
    browser.get("research")
    assert "ut of date" not in browser.press_twice("Work out the agreement")
    made = json.loads((laptop.folder / "agreement/metrics.json").read_text())["made"]
    assert f"Worked out on {made}" in (laptop.folder / "agreement/report.html").read_text()
    assert "out of date" not in browser.get("research/agreement").text
    laptop("correct", laptop.listed()["patients"][0]["exams"][0]["id"], "--side", "right")
    assert f"report of {made}. Out of date" in browser.reads("research")
    assert "This report is out of date" in browser.get("research/agreement").text
