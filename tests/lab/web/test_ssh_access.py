"""Reaching boxes from the pages, through OpenSSH on loopback: several at one address, and one at several."""

import getpass
import os
import select
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest

from helpers.boxes_and_laptops import Box
from helpers.browser import Browser, work_in_the_process
from helpers.ssh_server import MMTBOX, sshd_in
from mmtbox.core.errors import DataError, Trouble
from mmtlab.archive import remote
from mmtlab.archive.box_list import NamedBox, change_boxes, read_boxes
from mmtlab.archive.remote import Route, connect, ssh_error
from mmtlab.archive.upkeep import last_fetch
from mmtlab.web.ssh_access import SshAccess

USER = getpass.getuser()


class Network(socketserver.ThreadingTCPServer):
    """An address that leads to whichever server's port is `joined`, as a Wi-Fi network does."""

    daemon_threads, joined, calls = True, None, 0

    def finish_request(self, near, _):
        self.calls += 1
        if not self.joined:  # Hanging up is all that it takes to stand for a sshd that shuts an address out.
            near.sendall(b"Not allowed at this time\r\n")
            return
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.joined)) as far:
            while data := (ready := select.select([near, far], [], [])[0][0]).recv(65536):
                (far if ready is near else near).sendall(data)


@contextmanager
def network():
    with Network(("127.0.0.1", 0), None) as server:
        server.address = f"{USER}@127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def fingerprint_in(folder):
    return subprocess.check_output(["ssh-keygen", "-lf", folder / "host.pub"], text=True).split()[1]


@pytest.fixture
def pages(laptop, monkeypatch):
    """A browser whose work runs in the process, but goes through ssh."""
    plan = remote._plan
    work_in_the_process(monkeypatch)
    monkeypatch.setattr(remote, "_plan", plan)
    return Browser(laptop.folder, "ssh -F none")


@pytest.fixture
def wards(pages, tmp_path):
    """Two boxes, each with its own sshd and one exam, and two addresses that can lead to either."""
    with ExitStack() as stack:
        made = []
        for number in (3, 4):
            (folder := tmp_path / f"ward{number}").mkdir()
            (card := Box(folder / "card")).take(number, "4")
            (folder / "box.toml").write_text(f'storage.data_dir = "{card.folder}"')
            (folder / "authorized_keys").write_text(pages.workspace.ssh.public_key())
            serve = f"from mmtbox.formats import config as c; c.SYSTEM_CONFIG = c.Path('{folder}/box.toml')"
            serve += "; from mmtbox.cli import main; main(['transfer'])"
            server = stack.enter_context(sshd_in(folder, f'ForceCommand {sys.executable} -c "{serve}"'))
            made.append(SimpleNamespace(card=card, port=server.port, fingerprint=fingerprint_in(folder)))
        yield *made, stack.enter_context(network()), stack.enter_context(network())


def look(pages, name, address, **more):
    return pages.post("boxes/fingerprint", name=name, address=address, **more)


def listed(pages):
    return {each.name: each for each in read_boxes(pages.workspace.folder)}


def test_boxes_at_one_address_are_fetched_in_turn_and_never_mixed_up(pages, wards):
    three, four, hotspot, _ = wards
    for name, box in (("Ward 3", three), ("Ward 4", four)):
        hotspot.joined = box.port
        page = look(pages, name, hotspot.address)
        assert box.fingerprint.removeprefix("SHA256:") in page.replace(" ", "")
        assert ("Connect a laptop" in page, "changed" in page) == (True, False)
        assert f"{name} is ready" in pages.press("It is the same")

    hotspot.joined, hotspot.calls = three.port, 0
    page = pages.post("fetch")
    assert "Ward 3: Fetched 1 new exam" in page
    assert "Ward 4 has to wait. The laptop is connected to another of your boxes" in page
    assert ("identity" in page, hotspot.calls) == (False, 2)  # one look for both, and one fetch
    fetched = [bool(last_fetch(pages.workspace.folder, each.place)) for each in listed(pages).values()]
    assert fetched == [True, False]

    pages.post("backup"), pages.get("backup/file").get_data()
    assert "has to wait" in pages.post(f"boxes/{listed(pages)['Ward 4'].key}/clear")
    assert len(list(three.card.folder.glob("exams/*.sqlite"))) == 1

    hotspot.joined = four.port
    assert "Ward 4: Fetched 1 new exam" in pages.post("fetch")
    assert {name: each.box_id for name, each in listed(pages).items()} == {
        "Ward 3": three.card.id,
        "Ward 4": four.card.id,
    }


def test_a_box_is_found_at_each_of_its_addresses_and_an_unknown_key_is_asked_about(pages, wards):
    three, stranger, hotspot, by_name = wards
    hotspot.joined = by_name.joined = three.port
    look(pages, "Ward 3", hotspot.address), pages.press("It is the same")
    assert "This is Ward 3, which is on your list" in look(pages, "Stroke unit", by_name.address)
    pages.press("Use this address for Ward 3")
    before = listed(pages)
    assert list(before) == ["Ward 3"]

    by_name.joined = None
    assert "Fetched 1 new exam" in pages.post("fetch")
    by_name.joined, hotspot.joined = three.port, stranger.port
    assert "There are no new exams" in pages.post("fetch")
    by_name.joined = None  # Whoever has its second address on this network is no cause for alarm.
    assert "identity" not in pages.post("fetch")

    by_name.joined = stranger.port
    assert "is not the box that was added" in pages.post("fetch")
    page = pages.press("Check its identity")
    assert ("identity has changed" in page, stranger.fingerprint in pages.last.text) == (True, True)
    assert "Add it as another box" in page
    assert "is not the box that was added" in pages.post("fetch")  # Looking at it has trusted nothing.
    assert (listed(pages), (pages.workspace.folder / "boxes" / stranger.card.id).exists()) == (before, False)


def test_a_box_of_the_last_release_keeps_its_trust_and_takes_no_other_boxs_key(pages, wards, tmp_path):
    three, four, hotspot, by_name = wards
    change_boxes(pages.workspace.folder, lambda _: [NamedBox("Ward 3", by_name.address)])
    key = (tmp_path / "ward3/host.pub").read_text()
    (tmp_path / "ssh/mmtlab_known_hosts").write_text(f"[127.0.0.1]:{by_name.server_address[1]} {key}")
    hotspot.joined, by_name.joined = four.port, three.port
    assert "identity has changed" in look(pages, "Ward 3", hotspot.address)
    look(pages, "Ward 4", hotspot.address), pages.press("It is the same")
    assert pages.post("fetch").count("Fetched 1 new exam") == 2
    assert "This is Ward 4" in look(pages, "Ward 3", hotspot.address)
    assert "It is the same" not in pages.last.text


def test_a_box_that_cannot_be_reached_is_offered_its_own_wifi(laptop, monkeypatch):
    work_in_the_process(monkeypatch)
    pages = Browser(laptop.folder, "sh -c 'echo connect to host ward: No route to host >&2' ssh")
    pages.list_box()
    assert "choose “Connect a laptop”" in pages.post("fetch")
    assert pages.form("Look on its own Wi-Fi")[1]["address"] == "pi@10.42.0.1"
    assert "Every box then has the address 10.42.0.1" in pages.reads("boxes/address")


def test_the_hotspot_is_tried_last_and_a_new_user_name_replaces_the_old():
    box = NamedBox("A", "ann@10.42.0.1").succeeding(NamedBox("A", "pi@a", other_addresses=("pi@10.42.0.1",)))
    assert (box.address, box.other_addresses) == ("pi@a", ("ann@10.42.0.1",))


@pytest.mark.parametrize("field", ['"fingerprint": "SHA256:a Compression=yes"', '"other_addresses": ["-V"]'])
def test_nothing_in_the_list_becomes_an_option_of_ssh(tmp_path, field):
    (tmp_path / "boxes.json").write_text(f'{{"boxes": [{{"name": "A", "address": "a", {field}}}]}}')
    with pytest.raises(DataError, match="is damaged"):
        read_boxes(tmp_path)


def test_an_old_ssh_with_a_full_agent_shows_the_ed25519_key_and_gets_in(tmp_path, card, monkeypatch):
    for name, kind in (("ecdsa", "ecdsa"), *((f"other{number}", "ed25519") for number in range(6))):
        subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", "", "-f", tmp_path / name], check=True)
    (tmp_path / "old").write_text("HostKeyAlgorithms ecdsa-sha2-nistp256,ssh-ed25519")  # as in Windows's 8.1
    route = Route(f"ssh -F {tmp_path / 'old'}", str(MMTBOX))
    access = SshAccess(route, tmp_path / "ssh")
    (tmp_path / "authorized_keys").write_text(access.public_key())
    monkeypatch.setenv("SSH_AUTH_SOCK", str(tmp_path / "agent"))
    with (
        sshd_in(tmp_path, f"HostKey {tmp_path}/ecdsa") as server,
        subprocess.Popen(["ssh-agent", "-D", "-a", tmp_path / "agent"], stdout=subprocess.PIPE) as agent,
    ):
        try:
            agent.stdout.readline()
            subprocess.run(["ssh-add", "-q", *tmp_path.glob("other?")], check=True)
            access.trust(key := access.host_key(address := f"{USER}@127.0.0.1:{server.port}"))
            assert key.fingerprint == fingerprint_in(tmp_path)
            box = NamedBox("Ward", address, data_dir=str(card), fingerprint=key.fingerprint)
            with connect(box.host, access.route_to(box)) as connection:
                assert connection.box_id == (card / "box-id").read_text().strip()
        finally:
            agent.terminate()


def test_a_box_that_shuts_the_laptop_out_says_to_wait_and_keeps_the_line_to_copy(pages, server):
    with network() as ward:
        ward.joined = server.port
        look(pages, "Ward 3", ward.address)
        assert "Wait half a minute" not in pages.press("It is the same")
        ward.joined = None
        page = pages.press("try again")
    assert ("Wait half a minute" in page, "Copy the line" in page) == (True, True)


@pytest.mark.parametrize(
    ("said", "trouble"),
    [
        ("kex_exchange_identification: read: Connection reset by peer", Trouble.SHUT_OUT),
        ("ssh_exchange_identification: Connection closed by remote host", Trouble.SHUT_OUT),
        ("banner exchange: Connection to 127.0.0.1 port 22: Connection aborted", Trouble.SHUT_OUT),
        ("Connection closed by 127.0.0.1 port 22", Trouble.SHUT_OUT),
        ("Connection to ward closed by remote host.", Trouble.BROKEN_OFF),
        ("Connection timed out during banner exchange", Trouble.SILENT),
    ],
)
def test_a_hang_up_at_the_door_is_told_from_one_on_the_way(said, trouble):
    assert ssh_error(said).trouble == trouble


@pytest.mark.parametrize(("platform", "mode"), [("win32", 0o777), ("linux", 0o700)])
def test_the_folder_of_keys_gets_no_mode_on_windows(tmp_path, monkeypatch, platform, mode):
    """There, Python turns the mode 0o700 into an access entry that OpenSSH rejects."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: modes.append(mode) or mkdir(path, mode))
    monkeypatch.setattr("mmtlab.web.ssh_access.output_of", lambda *_: ("", ""))
    monkeypatch.setattr(sys, "platform", platform)
    SshAccess(Route(), tmp_path / ".ssh").public_key()
    assert modes == [mode]
