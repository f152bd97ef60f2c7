"""One chip on the I²C bus. Every chip's failed transfers are tried again in the same way."""

import errno
from collections.abc import Callable, Sequence
from typing import Any

# A transfer is tried this many times. A chip now and then fails to acknowledge, and a second try works.
# Source: SparkFun's NAU7802 driver.
TRIES = 3

# By Linux's codes, since not every system that loads this has them: ENXIO and EREMOTEIO.
_NOT_ACKNOWLEDGED = (6, 121)


class I2cDevice:
    """Reads and writes one chip, from one thread. `retries` counts the failures that another try mended."""

    def __init__(self, bus: Any, address: int) -> None:
        self._bus, self.address = bus, address
        self.retries = 0
        self._messages: dict[tuple[int, int], tuple[Any, Any]] = {}

    def write(self, register: int, value: int) -> None:
        self._retried(lambda: self._bus.write_byte_data(self.address, register, value))

    def write_blocks(self, blocks: Sequence[tuple[int, Sequence[int]]]) -> None:
        """Writes blocks of a register and up to 32 bytes. After a failure, all are sent again."""

        def write_all() -> None:
            for register, data in blocks:
                self._bus.write_i2c_block_data(self.address, register, data)

        self._retried(write_all)

    def read(self, register: int, length: int = 1, consumes: bool = False) -> bytes:
        """Reads bytes. A read that `consumes` them, as of a FIFO, is retried only if it never began."""
        if (register, length) not in self._messages:  # Making them takes longer than a short read does.
            from smbus2 import i2c_msg  # late, since it needs Linux

            request = i2c_msg.write(self.address, [register])
            self._messages[register, length] = request, i2c_msg.read(self.address, length)
        request, answer = self._messages[register, length]
        # One combined transfer, because SMBus block reads stop at 32 bytes.
        self._retried(lambda: self._bus.i2c_rdwr(request, answer), is_repeatable=not consumes)
        return bytes(answer)

    def close(self) -> None:
        self._bus.close()

    def problem_from(self, error: OSError) -> str:
        if error.errno == errno.ETIMEDOUT:
            return "the I2C bus is stuck; look for a short on SDA or SCL, and switch the box off and on"
        return f"no answer at 0x{self.address:02X} ({error.strerror}); check SDA, SCL and power"

    def _retried(self, transfer: Callable[[], object], is_repeatable: bool = True) -> None:
        for failures in range(TRIES):
            try:
                transfer()
            except OSError as error:
                # A stuck bus has already cost a second, and another try would cost one more.
                may_repeat = is_repeatable or error.errno in _NOT_ACKNOWLEDGED
                if failures == TRIES - 1 or error.errno == errno.ETIMEDOUT or not may_repeat:
                    raise
            else:
                self.retries += failures
                return
