"""What the drivers of I²C sensors share."""

import errno
import threading
from functools import lru_cache
from typing import Any


def read_registers(bus: Any, address: int, register: int, length: int) -> bytes:
    # One combined transfer, because SMBus block reads stop at 32 bytes.
    request, answer = _messages(threading.get_ident(), address, register, length)
    bus.i2c_rdwr(request, answer)
    return bytes(answer)


@lru_cache(maxsize=128)
def _messages(thread: int, address: int, register: int, length: int) -> tuple[Any, Any]:
    """Kept for each thread, since making them takes longer than all else in a short read."""
    from smbus2 import i2c_msg  # late, since it needs Linux and every reader loads the table of sensors

    return i2c_msg.write(address, [register]), i2c_msg.read(address, length)


def no_answer(address: int, error: OSError) -> str:
    if error.errno == errno.ETIMEDOUT:
        return "the I2C bus is stuck; look for a short on SDA or SCL, and switch the box off and on"
    return f"no answer at 0x{address:02X} ({error.strerror}); check SDA, SCL and power"
