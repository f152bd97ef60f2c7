"""How `mmtlab` and `mmtbox transfer` talk: lines of JSON, and files in checksummed chunks."""

import hashlib
import json
from collections.abc import Callable
from typing import IO, Any

from mmtbox.core.errors import TransferError, Trouble

VERSION = 2  # Version 1 exchanges no entries.
GREETING = b"mmtbox transfer "  # then the version; a login script may print other lines first

# Files are sent in chunks of at most this size. Source: convention.
CHUNK_BYTES = 1 << 18
# A message longer than this ends the transfer. Source: convention.
MAX_LINE_BYTES = 100_000_000


class Wire:
    """One end of a transfer. It raises `EOFError` when the other end is gone."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, payload: bytes = b"", **message: Any) -> None:
        try:
            self._outgoing.write(json.dumps(message).encode() + b"\n" + payload)
            self._outgoing.flush()
        except OSError:  # on Windows, a closed pipe is an invalid argument
            raise EOFError from None

    def receive(self) -> dict[str, Any]:
        """Reads one message. Raises `TransferError` with the other end's words if it reports an error."""
        if not (line := self._incoming.readline(MAX_LINE_BYTES)).endswith(b"\n"):
            raise EOFError
        try:
            message = dict(json.loads(line))
        except (RecursionError, TypeError, ValueError):
            raise EOFError from None  # out of step, which is no better than cut off
        if "error" in message:
            trouble = next((each for each in Trouble if each == message.get("trouble")), None)
            raise TransferError(message["error"], trouble)
        return message

    def send_file(self, file: IO[bytes]) -> None:
        digest = hashlib.sha256()
        while chunk := file.read(CHUNK_BYTES):
            digest.update(chunk)
            self.send(chunk, bytes=len(chunk))
        self.send(sha256=digest.hexdigest())

    def receive_file(self, write: Callable[[bytes], object]) -> bool:
        """Gives a file to `write` in chunks, and returns whether its checksum held."""
        digest = hashlib.sha256()
        while "sha256" not in (message := self.receive()):
            size = message.get("bytes", 0)
            if size not in range(1, CHUNK_BYTES + 1) or len(chunk := self._incoming.read(size)) < size:
                raise EOFError
            digest.update(chunk)
            write(chunk)
        return bool(message["sha256"] == digest.hexdigest())
