"""How the laptop reads a box's address, and reports a failure of ssh."""

import pytest

from mmtbox.core.errors import TransferError
from mmtlab.archive.remote import Route, _plan, connect


@pytest.mark.parametrize(
    ("ssh", "words"),
    [
        (
            r"C:\Windows\System32\OpenSSH\ssh.exe -i C:\Users\ann\key",
            [r"C:\Windows\System32\OpenSSH\ssh.exe", "-i", r"C:\Users\ann\key"],
        ),
        (
            r'"C:\Program Files\Git\ssh.exe" -F \\ward\keys\config',
            [r"C:\Program Files\Git\ssh.exe", "-F", r"\\ward\keys\config"],
        ),
        (r"ssh -i my\ key", ["ssh", "-i", "my key"]),
    ],
)
def test_ssh_keeps_the_backslashes_of_paths(ssh, words):
    command, _ = _plan(r"WARD\ann@box", Route(ssh=ssh))
    assert (command[: len(words)], command[-2]) == (words, r"WARD\ann@box")


@pytest.mark.parametrize("host", ["Q:", "Q:\\", r"q:\card", r"\\ward\card", r".\card"])
def test_a_drive_or_a_windows_path_is_no_host(host):
    with pytest.raises(TransferError, match="no such folder"):
        _plan(host, Route())


@pytest.mark.parametrize(("given", "sent"), [("~/my env/mmtbox", "~/'my env/mmtbox'"), ("a;~/b", "'a;~/b'")])
def test_the_box_expands_a_leading_tilde_and_nothing_else(given, sent):
    assert _plan("box", Route(mmtbox=given))[0][-1] == f"{sent} transfer"


def test_sshs_own_reason_is_shown(tmp_path):
    said = 'Load key \\"key\\": bad permissions\\npi@box: Permission denied (publickey).'
    (tmp_path / "ssh").write_text(f'printf "{said}" >&2; exit 255')
    with pytest.raises(TransferError, match=r"cannot use your key; .*\(Load key .*bad permissions") as caught:
        connect("box", Route(ssh=f"sh {tmp_path / 'ssh'}")).__enter__()
    assert "ssh-copy-id" not in str(caught.value)
