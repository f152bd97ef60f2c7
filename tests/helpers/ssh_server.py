"""A real sshd on loopback."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from helpers.paths import ROOT

MMTBOX = Path(sys.executable).with_name("mmtbox")


@contextmanager
def sshd_in(folder, settings=""):
    """`settings` are more lines for its configuration."""
    sshd = os.environ.get("MMT_SSHD") or shutil.which("sshd", path="/usr/sbin:/usr/bin")
    if not (sshd and shutil.which("ssh")) or (os.geteuid() == 0 and not Path("/run/sshd").is_dir()):
        pytest.skip("OpenSSH's client and server are not installed")
    for name in ("host", "user", "stranger"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # held, and never listening
        port, deaf_port = probe.getsockname()[1], deaf.getsockname()[1]
        probe.close()
        (folder / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\n"
            f"AuthorizedKeysFile {folder}/user.pub {folder}/authorized_keys\n"
            "PidFile none\nStrictModes no\nPasswordAuthentication no\n"
            "KbdInteractiveAuthentication no\n"
            f'SetEnv "PYTHONPATH={ROOT / "device"}"\n'  # so that the box is this checkout's
            f"{settings}\n"
        )
        (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
        (folder / "config").write_text(
            f"Host off\n Port {deaf_port}\nHost stranger\n IdentityFile {folder}/stranger\n"
            f"Host unknown\n UserKnownHostsFile {folder}/none\n"
            f"Host * !stranger\n IdentityFile {folder}/user\n"
            f"Host *\n HostName 127.0.0.1\n Port {port}\n UserKnownHostsFile {folder}/known\n"
            " IdentitiesOnly yes\n IdentityAgent none\n BatchMode yes\n StrictHostKeyChecking yes\n"
        )
        command = [sshd, "-D", "-e", "-f", folder / "sshd_config"]
        # From OpenSSH 9.8, the tests' failed logins would shut each other out.
        lenient = ["-o", "PerSourcePenalties=no"]
        if not settings and subprocess.run([*command, "-t", *lenient], capture_output=True).returncode == 0:
            command += lenient
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            try:
                assert b"listening" in process.stderr.readline()
                ssh = ["ssh", "-F", str(folder / "config")]
                yield SimpleNamespace(
                    ssh=ssh,
                    options=("--ssh", shlex.join(ssh), "--mmtbox", MMTBOX),
                    folder=folder,
                    port=port,
                    deaf_port=deaf_port,
                )
            finally:
                process.terminate()
