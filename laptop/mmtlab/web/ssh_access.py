"""This computer's key, and the boxes' host keys. They lie outside the archive, and so in no backup."""

import base64
import hashlib
import shlex
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from mmtbox.formats.durable import sole_writer, write_durably
from mmtlab.archive.box_list import NamedBox
from mmtlab.archive.remote import Route, output_of, ssh_error, words_of
from mmtlab.core.outputs import writing_to

TIMEOUT_S = 45  # of silence. Nobody types a password here, and a therapist is waiting.


@dataclass(frozen=True)
class HostKey:
    line: str  # of a known_hosts file

    @property
    def fingerprint(self) -> str:
        """The key's hash, as `ssh-keygen -l` prints it."""
        digest = hashlib.sha256(base64.b64decode(self.line.split()[2])).digest()
        return f"SHA256:{base64.b64encode(digest).decode().rstrip('=')}"


class SshAccess:
    def __init__(self, route: Route, folder: Path) -> None:
        self._route, self._folder = route, folder
        self._key, self._known_hosts = folder / "mmtlab_ed25519", folder / "mmtlab_known_hosts"

    def public_key(self) -> str:
        """This computer's public key, which is made on first use."""
        with writing_to(self._folder):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self._key.exists():
                options = ["-q", "-t", "ed25519", "-N", "", "-C", "mmtlab", "-f", str(self._key)]
                output_of(["ssh-keygen", *options], TIMEOUT_S)
        return output_of(["ssh-keygen", "-y", "-f", str(self._key)], TIMEOUT_S)[0].strip()

    def host_key(self, box: NamedBox) -> HostKey:
        """The key that the box presents. This logs in nowhere, and trusts nothing yet."""
        with tempfile.TemporaryDirectory() as folder:
            seen = Path(folder, "seen")
            settings = "StrictHostKeyChecking=accept-new PreferredAuthentications=none HashKnownHosts=no"
            command = [*self._ssh(seen, f"{settings} ConnectTimeout=15"), "--", box.host, "true"]
            _, said = output_of(command, TIMEOUT_S)
            if not seen.exists():
                raise ssh_error(said)
            return HostKey(seen.read_text("utf-8").splitlines()[0])

    def has_another(self, key: HostKey) -> bool:
        """Whether a different key has been trusted for that host."""
        return any(line.split()[:1] == key.line.split()[:1] and line != key.line for line in self._trusted())

    def _trusted(self) -> list[str]:
        return self._known_hosts.read_text("utf-8").splitlines() if self._known_hosts.exists() else []

    def trust(self, key: HostKey) -> None:
        """Stores a host's key, in place of any earlier one."""
        self.public_key()
        with writing_to(self._known_hosts), sole_writer(self._folder):
            others = [line for line in self._trusted() if line.split()[:1] != key.line.split()[:1]]
            write_durably(self._known_hosts, "".join(f"{line}\n" for line in (*others, key.line)).encode())

    def route_to(self, box: NamedBox) -> Route:
        command = [*self._ssh(self._known_hosts, "StrictHostKeyChecking=yes"), "-i", self._key.as_posix()]
        return replace(self._route, ssh=shlex.join(command), data_dir=box.data_dir, timeout_s=TIMEOUT_S)

    def arguments_for(self, box: NamedBox) -> list[str]:
        route = self.route_to(box)
        data_dir = [f"--data-dir={route.data_dir}"] if route.data_dir else []
        return [
            box.host,
            f"--ssh={route.ssh}",
            f"--mmtbox={route.mmtbox}",
            f"--timeout={TIMEOUT_S}",
            *data_dir,
        ]

    def _ssh(self, known_hosts: Path, settings: str) -> list[str]:
        """The ssh command, in batch mode: with no terminal there is nobody to ask for a password."""
        known = f'UserKnownHostsFile="{known_hosts.as_posix()}"'
        options = ["BatchMode=yes", known, "GlobalKnownHostsFile=none", *settings.split()]
        return [*words_of(self._route.ssh), *(word for each in options for word in ("-o", each))]
