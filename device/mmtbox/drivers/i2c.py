"""What the drivers of I²C sensors share."""

import errno
from typing import Any


def read_registers(bus: Any, address: int, register: int, length: int) -> bytes:
    from smbus2 import i2c_msg  # late, since it needs Linux and every reader loads the table of sensors

    # One combined transfer, because SMBus block reads stop at 32 bytes.
    answer = i2c_msg.read(address, length)
    bus.i2c_rdwr(i2c_msg.write(address, [register]), answer)
    return bytes(answer)


def no_answer(address: int, error: OSError) -> str:
    if error.errno == errno.ETIMEDOUT:
        return "the I2C bus is stuck; look for a short on SDA or SCL, and switch the box off and on"
    return f"no answer at 0x{address:02X} ({error.strerror}); check SDA, SCL and power"
