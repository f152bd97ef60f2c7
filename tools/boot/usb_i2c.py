"""The simulated I²C chips, offered to QEMU as an i2c-tiny-usb adapter, which Debian's kernel can drive."""

import socket
import struct
from collections.abc import Mapping
from contextlib import suppress

from mmtbox.sim.chips import Chip

# The usbredir protocol's packets, and the capabilities that QEMU's xHCI needs.
HELLO, CONNECT, INTERFACES, ENDPOINTS, SET_CONFIGURATION, CONFIGURED, CONTROL = 0, 1, 4, 5, 6, 8, 100
CAPABILITIES = 0b111_0010
STALL = 4
HEADER, FIRST_HEADER, SETUP = struct.Struct("<IIQ"), struct.Struct("<III"), struct.Struct("<BBBBHHH")

VENDOR, PRODUCT = 0x0403, 0xC631
GET_DESCRIPTOR, IS_VENDOR_REQUEST, IS_READ = 6, 0x40, 0x80
DESCRIPTORS = {
    1: struct.pack("<BBHBBBBHHHBBBB", 18, 1, 0x110, 0xFF, 0, 0, 64, VENDOR, PRODUCT, 0x100, 0, 0, 0, 1),
    2: bytes([9, 2, 18, 0, 1, 1, 0, 0x80, 5, 9, 4, 0, 0, 0, 0xFF, 0, 0, 0]),
}
GET_FUNCTIONS, GET_STATUS, TRANSFERS = 1, 3, range(4, 8)
PLAIN_I2C_AND_SMBUS = 0x0EFF0009
ACKNOWLEDGED, NOT_ACKNOWLEDGED = b"\1", b"\2"


class UsbI2c:
    def __init__(self, line: socket.socket, chips: Mapping[int, Chip]) -> None:
        self._line, self._chips = line, chips
        self._status = ACKNOWLEDGED

    def serve(self) -> None:
        """Until QEMU goes."""
        with suppress(OSError, struct.error), self._line.makefile("rb") as incoming:
            greeting = bytes(64) + struct.pack("<I", CAPABILITIES)
            self._line.sendall(FIRST_HEADER.pack(HELLO, len(greeting), 0) + greeting)
            incoming.read(FIRST_HEADER.unpack(incoming.read(FIRST_HEADER.size))[1])
            self._plug_in()
            while True:
                kind, length, number = HEADER.unpack(incoming.read(HEADER.size))
                body = incoming.read(length)
                if kind == SET_CONFIGURATION:
                    self._send(CONFIGURED, b"\0" + body, number)
                elif kind == CONTROL:
                    self._send(CONTROL, self._control(body), number)

    def _send(self, kind: int, body: bytes, number: int = 0) -> None:
        self._line.sendall(HEADER.pack(kind, len(body), number) + body)

    def _plug_in(self) -> None:
        self._send(INTERFACES, struct.pack("<I32x32s64x", 1, b"\xff"))
        only_control = bytes([0, *[0xFF] * 15]) * 2
        self._send(ENDPOINTS, only_control + bytes(64) + struct.pack("<H", 64) * 32)
        self._send(CONNECT, struct.pack("<BBBBHHH", 1, 0xFF, 0, 0, VENDOR, PRODUCT, 0x100))

    def _control(self, body: bytes) -> bytes:
        endpoint, request, kind, _, value, index, length = SETUP.unpack_from(body)
        answer: bytes | None = None
        if kind & IS_VENDOR_REQUEST:
            answer = self._obey(request, index, None if kind & IS_READ else body[SETUP.size :], length)
        elif request == GET_DESCRIPTOR:
            answer = DESCRIPTORS.get(value >> 8)
        data = (answer or b"")[:length] if kind & IS_READ else b""
        done = len(data) if kind & IS_READ else length
        return SETUP.pack(endpoint, request, kind, STALL if answer is None else 0, value, index, done) + data

    def _obey(self, request: int, address: int, written: bytes | None, length: int) -> bytes:
        if request == GET_FUNCTIONS:
            return struct.pack("<I", PLAIN_I2C_AND_SMBUS)
        if request == GET_STATUS:
            return self._status
        if request in TRANSFERS:
            chip = self._chips.get(address)
            self._status = ACKNOWLEDGED if chip and chip.answers() else NOT_ACKNOWLEDGED
            if chip and self._status == ACKNOWLEDGED:
                if written is None:
                    return chip.read(length)
                chip.write(written)
        return bytes(length)
