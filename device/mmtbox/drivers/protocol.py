"""The sEMG board's serial protocol, as laid down in docs/protocol.md."""

import struct
from binascii import crc_hqx
from dataclasses import astuple, dataclass

VERSION = 1
SYNC = b"\xa5\x5a"
GREETING, SAMPLES, SET_MODE = b"GSM"

# A packet's payload has at most this many bytes. Source: convention.
MAX_PAYLOAD = 128

SEQUENCE = struct.Struct("<I")
MODE = struct.Struct("<HB")
_GREETING = struct.Struct("<BBBIII")


@dataclass(frozen=True)
class Greeting:
    version: int
    channels: int
    bits: int
    rate_mhz: int
    step_nv: int
    overruns: int

    @property
    def sample_type(self) -> str:
        return "u1" if self.bits <= 8 else "<u2"

    def pack(self) -> bytes:
        return packet(GREETING, _GREETING.pack(*astuple(self)))

    @classmethod
    def unpack(cls, payload: bytes) -> "Greeting | None":
        """Reads a greeting, and passes over any fields that a later version has appended."""
        return cls(*_GREETING.unpack_from(payload)) if len(payload) >= _GREETING.size else None


def packet(kind: int, payload: bytes) -> bytes:
    body = bytes([kind, len(payload)]) + payload
    return SYNC + body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")


class PacketReader:
    """Picks whole, intact packets out of a byte stream, however it is cut or damaged."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        buffer, at, packets = self._pending + data, 0, []
        while (start := buffer.find(SYNC, at)) >= 0 and start + 4 <= len(buffer):
            kind, length = buffer[start + 2], buffer[start + 3]
            end = start + 4 + length
            if length <= MAX_PAYLOAD and end + 2 > len(buffer):
                break
            crc = int.from_bytes(buffer[end : end + 2], "little")
            if length <= MAX_PAYLOAD and crc_hqx(buffer[start + 2 : end], 0xFFFF) == crc:
                packets.append((kind, buffer[start + 4 : end]))
                at = end + 2
            else:
                at = start + 1  # a real packet may begin inside this false one
        self._pending = buffer[start if start >= 0 else max(at, len(buffer) - 1) :]
        return packets
