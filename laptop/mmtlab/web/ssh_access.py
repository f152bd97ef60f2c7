"""This computer's key, and the boxes' host keys. They lie outside the archive, and so in no backup."""

import base64
import hashlib
import shlex
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from mmtbox.core.errors import TransferError, Trouble
from mmtbox.formats.durable import sole_writer, write_durably
from mmtlab.archive.box_list import NamedBox, read_boxes
from mmtlab.archive.remote import Route, output_of, ssh_error, words_of
from mmtlab.core.outputs import writing_to

TIMEOUT_S = 45  # of silence. Nobody types a password here, and a therapist is waiting.
_ED25519 = "HostKeyAlgorithms=ssh-ed25519"  # The box shows this key, and an old ssh would prefer another.
# A shared connection, or a key that is kept for an IP address, could be that of another box at the address.
_ALWAYS = "BatchMode=yes GlobalKnownHostsFile=none ControlPath=none CheckHostIP=no"


@dataclass(frozen=True)
class HostKey:
    text: str  # its type and its value, as in a known_hosts file

    @property
    def fingerprint(self) -> str:
        """The key's hash, as `ssh-keygen -l` prints it."""
        digest = hashlib.sha256(base64.b64decode(self.text.split()[1])).digest()
        return f"SHA256:{base64.b64encode(digest).decode().rstrip('=')}"


class SshAccess:
    def __init__(self, route: Route, folder: Path) -> None:
        self._route, self._folder = route, folder
        self._key, self._known_hosts = folder / "mmtlab_ed25519", folder / "mmtlab_known_hosts"

    def public_key(self) -> str:
        """This computer's public key, which is made on first use."""
        with writing_to(self._folder):
            # On Windows, Python gives a private folder an access entry that OpenSSH rejects.
            self._folder.mkdir(0o777 if sys.platform == "win32" else 0o700, parents=True, exist_ok=True)
            if not self._key.exists():
                options = ["-q", "-t", "ed25519", "-N", "", "-C", "mmtlab", "-f", str(self._key)]
                output_of(["ssh-keygen", *options], TIMEOUT_S)
        return output_of(["ssh-keygen", "-y", "-f", str(self._key)], TIMEOUT_S)[0].strip()

    def host_key(self, address: str) -> HostKey:
        """The key that is presented at an address. This logs in nowhere, and trusts nothing yet."""
        with tempfile.TemporaryDirectory() as folder:
            seen = Path(folder, "seen")
            settings = f"StrictHostKeyChecking=accept-new PreferredAuthentications=none {_ED25519}"
            command = [*self._ssh(seen, f"{settings} ConnectTimeout=15"), "--", f"ssh://{address}", "true"]
            _, said = output_of(command, TIMEOUT_S)
            if not seen.exists():
                raise ssh_error(said)
            return HostKey(" ".join(seen.read_text("utf-8").split()[1:3]))

    def _trusted(self) -> dict[str, str]:
        lines = self._known_hosts.read_text("utf-8").splitlines() if self._known_hosts.exists() else []
        return {name: key for name, _, key in (line.partition(" ") for line in lines)}

    def trust(self, key: HostKey) -> None:
        """Stores a key under its fingerprint, since boxes share an address, and each may have several."""
        self.public_key()
        with writing_to(self._known_hosts), sole_writer(self._folder):
            keys = self._trusted() | {key.fingerprint: key.text}
            write_durably(self._known_hosts, "".join(f"{name} {keys[name]}\n" for name in keys).encode())

    def fingerprint_of(self, box: NamedBox) -> str | None:
        """That of its key. If the list has none, the key is trusted under the box's address."""
        host, _, port = next(iter(box.addresses)).partition(":")
        key = self._trusted().get(host if port in ("", "22") else f"[{host}]:{port}")
        return box.fingerprint or (key and HostKey(key).fingerprint)

    def _find(self, box: NamedBox, listed: list[NamedBox], answers: dict[str, object]) -> str:
        """The address at which the box is now. `answers` keeps what each gave, so none is asked twice."""
        is_shared = sum(bool(each.addresses.keys() & box.addresses) for each in listed) > 1
        if not (is_shared or box.other_addresses):
            return box.address
        for host, address in box.addresses.items():
            try:
                answers[host] = answers.get(host) or self.host_key(address).fingerprint
            except TransferError as error:
                answers[host] = error
            if answers[host] == self.fingerprint_of(box):
                return address
        heard = [answers[host] for host in box.addresses]
        if others := [each.name for each in listed if self.fingerprint_of(each) in heard]:
            raise TransferError(f"{others[0]} answers in place of {box.name}", Trouble.OTHER_BOX)
        if isinstance(heard[0], TransferError):
            raise heard[0]
        return box.address  # It has an unknown key there, which ssh will refuse.

    def route_to(self, box: NamedBox) -> Route:
        # An agent's keys would go first, and sshd allows only six tries.
        settings = "StrictHostKeyChecking=yes IdentitiesOnly=yes IdentityAgent=none"
        if box.fingerprint:
            settings += f" HostKeyAlias={box.fingerprint} {_ED25519}"
        command = [*self._ssh(self._known_hosts, settings), "-i", self._key.as_posix()]
        return replace(self._route, ssh=shlex.join(command), data_dir=box.data_dir, timeout_s=TIMEOUT_S)

    def arguments_for(self, box: NamedBox, archive: Path, answers: dict[str, object]) -> list[str]:
        route, address = self.route_to(box), self._find(box, read_boxes(archive), answers)
        data_dir = [f"--data-dir={route.data_dir}"] if route.data_dir else []
        how = [f"--ssh={route.ssh}", f"--mmtbox={route.mmtbox}", f"--timeout={TIMEOUT_S}"]
        return [f"ssh://{address}", f"--listed-as={box.place[0]}", *how, *data_dir]

    def _ssh(self, known_hosts: Path, settings: str) -> list[str]:
        """The ssh command, in batch mode: with no terminal there is nobody to ask for a password."""
        known = f'UserKnownHostsFile="{known_hosts.as_posix()}"'
        options = [known, *_ALWAYS.split(), *settings.split()]
        return [*words_of(self._route.ssh), *(word for each in options for word in ("-o", each))]
