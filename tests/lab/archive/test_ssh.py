"""The clinic's loop through the system's ssh and a real sshd on loopback."""

import getpass
import shlex
import subprocess
from dataclasses import replace

import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from helpers.ssh_server import MMTBOX
from mmtbox import load_model, read_exams
from mmtbox.cli import main as mmtbox
from mmtbox.core.errors import TransferError
from mmtlab.archive.box_list import NamedBox
from mmtlab.archive.remote import Route, connect
from mmtlab.web.ssh_access import HostKey, SshAccess

pytestmark = pytest.mark.usefixtures("short_searches")


def next_exam(card):
    with rig(card, lifts((90, 1), (88, 2))) as r:
        r.therapist.examine()
    return r.exams()[-1].model["sha256"], r.shown[1].grade


def test_pull_train_deploy_and_roll_back(lab, server, card, tmp_path):
    card = card.rename(tmp_path / "-ward 'A' \"1\" <b> $HOME; 病房")
    archive, out = tmp_path / "=my archive 档案", tmp_path / "new model"
    box = ("ward", *server.options, "--data-dir", card)
    assert lab("pull", *box, "--archive", archive)[1].endswith(": 6 copied\n")
    assert lab("pull", *box, "--archive", archive)[1].endswith(": 6 already here\n")
    assert lab("train", "--archive", archive, "--out", out)[0] == 0
    assert "in use from the next exam on" in lab("deploy", out / "model.onnx", *box)[1]
    assert "installed already" in lab("deploy", out, *box)[1]
    assert next_exam(card) == (load_model(out / "model.onnx").sha256, 5)
    rollback = shlex.join([str(MMTBOX), "model", "rollback", "--data-dir", str(card)])
    subprocess.run([*server.ssh, "ward", rollback], check=True, stdin=subprocess.DEVNULL)
    assert next_exam(card) == (load_model().sha256, 4)
    assert lab("clear", *box, "--archive", archive)[1].endswith("6 cleared, 2 kept (not pulled yet)\n")


@pytest.mark.parametrize(
    ("host", "options", "remedy"),
    [
        ("off", [], "cannot be reached; check that the box is on"),
        ("stranger", [], "add your key with ssh-copy-id"),
        ("unknown", [], "check the fingerprint"),
        ("ward", ["--mmtbox", "no such mmtbox"], "has no mmtbox command; install it"),
        ("ward", ["--data-dir", "/no such/folder"], "no such folder; start the box once"),
    ],
)
def test_each_failure_gets_one_line_with_its_remedy(lab, server, tmp_path, host, options, remedy):
    status, out, err = lab("pull", host, *server.options, *options, "--archive", tmp_path / "archive")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"mmtlab: {host}: ")
    assert remedy in err
    assert not (tmp_path / "archive").exists()


@pytest.mark.parametrize("host", ["-V", "a b 'c' $(d) 病房"])
def test_a_host_reaches_ssh_as_one_word_and_never_as_an_option(lab, tmp_path, host):
    recorder = shlex.join(["sh", "-c", f'printf "%s\\n" "$@" > {tmp_path}/words', "ssh"])
    lab("pull", "--ssh", recorder, "--archive", tmp_path, "--", host)
    assert (tmp_path / "words").read_text().splitlines()[-3:] == ["--", host, "mmtbox transfer"]


def test_the_browsers_route_trusts_only_the_host_key_that_was_shown(server, card, tmp_path):
    access = SshAccess(Route("ssh -F none -o IdentityAgent=none", str(MMTBOX)), tmp_path / "ssh")
    box = NamedBox("Ward", f"{getpass.getuser()}@127.0.0.1:{server.port}", data_dir=str(card))
    (server.folder / "authorized_keys").write_text(access.public_key())
    real, another = access.host_key(box.address), HostKey((server.folder / "stranger.pub").read_text())
    box = replace(box, fingerprint=real.fingerprint)
    access.trust(another)
    # The list alone makes no key trusted.
    for listed in (box, replace(box, fingerprint=another.fingerprint)):
        with (
            pytest.raises(TransferError, match="host key is unknown or has changed"),
            connect(box.host, access.route_to(listed)),
        ):
            pass
    access.trust(real)
    with connect(box.host, access.route_to(box)) as connection:
        assert connection.box_id == (card / "box-id").read_text().strip()


def test_the_box_shows_a_real_recordings_grade_as_the_laptop_corrected_it(
    lab, server, reference_data, tmp_path
):
    card, archive, recording = tmp_path / "card", tmp_path / "archive", reference_data / "deltoid-flexion"
    assert mmtbox(["run", "--simulate", str(recording), "--speed", "0", "--data-dir", str(card)]) == 0
    (exam,), pull = (
        read_exams(card),
        ("pull", "ward", *server.options, "--data-dir", card, "--archive", archive),
    )
    assert (exam.conclusion.in_brief, lab(*pull)[0]) == (">=3", 0)
    assert lab("correct", exam.id, "--archive", archive, "--result", "4-")[0] == lab(*pull)[0] == 0
    with rig(card, lifts((90, 1))) as r:
        r.therapist.examine()
        assert (r.box.screen.previous.label, r.box.screen.previous.at_least) == ("4-", False)
