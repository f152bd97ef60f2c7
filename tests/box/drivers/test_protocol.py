"""The packets between the sEMG board and the box."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.paths import ROOT
from mmtbox.drivers import emg_board

pytestmark = pytest.mark.quick


payloads = st.lists(st.binary(max_size=emg_board.MAX_PAYLOAD), min_size=1, max_size=6)
FLUSH = bytes(emg_board.MAX_PAYLOAD + 8)


def bitwise_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def test_a_packet_is_laid_out_as_documented():
    assert bitwise_crc(b"123456789") == 0x29B1  # the published check value of CRC-16/CCITT-FALSE
    body = bytes.fromhex("4d 03 d0 07 03")
    packet = emg_board.packet(emg_board.SET_MODE, emg_board.MODE.pack(2000, 3))
    assert packet == b"\xa5\x5a" + body + bitwise_crc(body).to_bytes(2, "little")
    assert packet.hex(" ") in (ROOT / "docs/formats.md").read_text()


def test_the_greeting_is_laid_out_as_documented_and_may_grow():
    payload = bytes.fromhex("01 03 0a 80841e00 8c814a00 05000000")
    expected = emg_board.Greeting(
        version=1, channels=3, bits=10, rate_mhz=2_000_000, step_nv=4_882_828, overruns=5
    )
    assert emg_board.Greeting.unpack(payload) == emg_board.Greeting.unpack(payload + b"more") == expected
    assert emg_board.Greeting.unpack(payload[:-1]) is None


@given(payloads, st.binary(max_size=40), st.integers(1, 50))
def test_packets_survive_junk_between_them_and_any_cutting(sent, junk, size):
    stream = (
        b"".join(junk + emg_board.SYNC + emg_board.packet(emg_board.SAMPLES, each) for each in sent) + FLUSH
    )
    reader = emg_board.PacketReader()
    received = [each for at in range(0, len(stream), size) for _, each in reader.feed(stream[at : at + size])]
    assert received == sent


@given(payloads, st.integers(0, 10_000), st.integers(0, 7))
def test_a_flipped_bit_costs_exactly_its_own_packet(sent, where, bit):
    packets = [bytearray(emg_board.packet(emg_board.SAMPLES, each)) for each in sent]
    packets[0][where % len(packets[0])] ^= 1 << bit
    assert [each for _, each in emg_board.PacketReader().feed(b"".join(packets) + FLUSH)] == sent[1:]
