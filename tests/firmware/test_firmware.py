"""The compiled firmware in simavr, read by the real serial driver over a pseudo-terminal."""

import os
import select
import shutil
import subprocess
import threading
import time
import tty
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from helpers.paths import ROOT
from mmtbox import read_recording
from mmtbox.core.settings import EmgSettings
from mmtbox.core.streams import Block
from mmtbox.drivers.emg_board import EmgBoard

STEP_S = 0.02


def need(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def make(folder, *options):
    need("make", "avr-gcc")
    subprocess.run(["make", "-sC", ROOT / "firmware", f"BUILD={folder}", *options], check=True)
    return folder / "emg_board.elf"


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return make(tmp_path_factory.mktemp("firmware"))


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    need("gcc", "pkg-config")
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "simavr"], capture_output=True, text=True)
    if flags.returncode:
        pytest.skip("not installed: libsimavr-dev")
    program = tmp_path_factory.mktemp("harness") / "harness"
    source = ROOT / "tests/firmware/simavr_harness.c"
    subprocess.run(["gcc", "-O2", source, "-o", program, *flags.stdout.split(), "-lelf"], check=True)
    return program


@pytest.fixture
def listen(harness, tmp_path):
    def run(elf, pin_mv, rate_hz, duration_s, runner=harness):
        """The driver, and the blocks that it delivered in the board's last mode."""
        pin_mv.astype("<u2").tofile(tmp_path / "inputs")
        near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        settings = EmgSettings(rate_hz=rate_hz, muscles=tuple("abcdef"[: pin_mv.shape[1]]))
        command = [runner, elf, str(near), tmp_path / "inputs", str(pin_mv.shape[1])]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with (
            subprocess.Popen(command, pass_fds=[near], **pipes) as avr,
            closing(EmgBoard(settings, lambda _: os.ttyname(far))) as driver,
        ):
            events = driver.poll(0.0)
            for step in range(1, round(duration_s / STEP_S) + 1):
                avr.stdin.write(b".")
                assert avr.stdout.read(1) == b"."
                events += driver.poll(step * STEP_S)
        os.close(near)
        os.close(far)
        blocks = [event for event in events if isinstance(event, Block)]
        first, *later = (block for block in blocks if block.stream == blocks[-1].stream)
        return driver, [replace(first, lost=0), *later]  # the pause for a change of mode is no loss

    return run


def assert_received_as_sent(blocks, pin_mv, bits):
    """From the first frame on. A count is 5 V ÷ 2^bits, and simavr rounds down, with a full scale of 1023."""
    frames = np.concatenate([[1 + block.lost] + [1] * (len(block) - 1) for block in blocks]).cumsum() - 1
    expected = (pin_mv[frames % len(pin_mv)].astype(int) * 1023 // 5000) >> (10 - bits)
    received_mv = np.concatenate([block.values for block in blocks])
    np.testing.assert_allclose(received_mv, (expected / 2**bits - 0.5) * 5, atol=1e-4)


def noise_mv(channels):
    return np.random.default_rng(0).integers(0, 5000, (5000, channels))


@pytest.mark.parametrize(("rate_hz", "bits"), [(2000, 10), (10_000, 8)])
def test_real_deltoid_semg_arrives_with_no_sample_lost_or_swapped(
    listen, firmware, reference_data, rate_hz, bits
):
    first_lift_mv = read_recording(reference_data / "deltoid-flexion").streams["emg"][0].values[4000:10_000]
    pin_mv = np.rint(2500 + 1000 * signal.resample_poly(first_lift_mv, rate_hz // 1000, 1))
    driver, blocks = listen(firmware, pin_mv, rate_hz, duration_s=6)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert blocks[0].stream.rate_hz == pytest.approx(rate_hz, rel=1e-3)
    assert sum(map(len, blocks)) > (6 - 2 * STEP_S) * blocks[0].stream.rate_hz  # less the change of mode
    assert_received_as_sent(blocks, pin_mv, bits)


@pytest.mark.parametrize(
    ("channels", "asked_hz", "given_hz", "bits"),
    [
        (1, 1000, 1000, 10),
        (1, 10_000, 10_000, 10),
        (2, 8300, 8300, 10),
        (5, 2000, 2000, 10),
        (6, 1400, 1400, 10),
        (6, 10_000, 5000, 8),
    ],
)
def test_the_box_sets_the_mode_and_gets_the_nearest(listen, firmware, channels, asked_hz, given_hz, bits):
    driver, blocks = listen(firmware, noise_mv(channels), asked_hz, duration_s=1.5)
    assert blocks[0].stream.rate_hz == pytest.approx(given_hz, rel=1e-3)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert_received_as_sent(blocks, noise_mv(channels), bits)


def test_on_a_line_too_slow_overruns_are_counted_and_the_rest_is_right(listen, tmp_path):
    driver, blocks = listen(make(tmp_path, "BAUD=100000"), noise_mv(3), 2000, duration_s=4)
    assert driver.overruns > 1000
    assert driver.lost == pytest.approx(driver.overruns, abs=0.35 * 2000)  # it reports once a second
    assert_received_as_sent(blocks, noise_mv(3), 10)


def arduino_build(name, folder):
    need("arduino-builder")
    folders = ["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"]
    workaround = ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]  # for Debian's core
    sketch = ["-fqbn", "arduino:avr:uno", "-build-path", folder, ROOT / f"firmware/{name}/{name}.ino"]
    subprocess.run(["arduino-builder", *folders, "-tools", "/usr/bin", *workaround, *sketch], check=True)
    return folder / f"{name}.ino.elf"


def test_the_arduino_build_keeps_up_too(listen, tmp_path):
    driver, blocks = listen(arduino_build("emg_board", tmp_path), noise_mv(3), 10_000, duration_s=1.5)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert_received_as_sent(blocks, noise_mv(3), 8)


@pytest.mark.parametrize("source", ["board.c", "link.c", "sampler.c"])
def test_on_another_processor_the_firmware_names_the_portable_sketch(source):
    need("gcc")
    run = subprocess.run(["gcc", "-E", ROOT / "firmware/emg_board" / source], capture_output=True, text=True)
    assert "open portable_board.ino" in next(line for line in run.stderr.splitlines() if "error" in line)


def assert_in_order(blocks, pin_mv, reference_mv, step_mv):
    """Each channel is an unbroken stretch of its own input, to within two steps. The gain is 1000."""
    received_mv = 1000 * np.concatenate([block.values for block in blocks]) + reference_mv / 2
    for sent_mv, got_mv in zip(pin_mv.T, received_mv.T, strict=True):
        starts = np.lib.stride_tricks.sliding_window_view(sent_mv, 20)
        first = np.abs(starts - got_mv[:20]).sum(axis=1).argmin()
        expected_mv = sent_mv[(first + np.arange(len(got_mv))) % len(sent_mv)]
        np.testing.assert_allclose(got_mv, expected_mv, atol=2.01 * step_mv)


def test_the_portable_sketch_runs_in_simavr(listen, tmp_path):
    elf = arduino_build("portable_board", tmp_path)
    for channels, asked_hz, lowest_hz in ((3, 1500, 1499), (3, 2000, 1850), (1, 5000, 4999), (5, 1000, 999)):
        driver, blocks = listen(elf, noise_mv(channels), asked_hz, duration_s=2.2)
        rate_hz = blocks[0].stream.rate_hz
        assert lowest_hz <= rate_hz <= 1.002 * asked_hz
        assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
        assert sum(map(len, blocks)) == pytest.approx(2.2 * rate_hz, abs=0.07 * rate_hz)
        assert_in_order(blocks, noise_mv(channels), 5000, 5000 / 1024)


def host_build(board, folder, stall_us=0):
    need("g++")
    options = ["-std=c++17", "-Wall", "-Wextra", "-Werror", f"-D{board}", f"-DSTALL_US={stall_us}"]
    subprocess.run(
        ["g++", *options, ROOT / "tests/firmware/arduino_host.cpp", "-o", folder / "host"], check=True
    )
    return folder / "host"


@pytest.mark.parametrize(
    ("board", "channels", "reference_mv"),
    [
        ("ARDUINO_ARCH_RENESAS", 6, 5000),
        ("ARDUINO_ARCH_RP2040", 3, 3300),
        ("CONFIG_IDF_TARGET_ESP32", 6, 3300),
    ],
)
def test_the_portable_sketch_with_32_bits_and_a_clock_that_wraps(
    listen, tmp_path, board, channels, reference_mv
):
    pin_mv = noise_mv(channels) * reference_mv // 5000
    driver, blocks = listen("", pin_mv, 2000, 3, host_build(board, tmp_path))
    assert (blocks[0].stream.rate_hz, sum(block.lost for block in blocks), driver.overruns) == (2000, 0, 0)
    assert sum(map(len, blocks)) > 5900
    assert_in_order(blocks, pin_mv, reference_mv, reference_mv / 4096)


@pytest.mark.parametrize(("channels", "rate_hz"), [(1, 1000), (2, 4000), (3, 4000)])
def test_a_pico_keeps_up_with_a_host_that_takes_one_packet_a_millisecond(listen, tmp_path, channels, rate_hz):
    pin_mv = noise_mv(channels) * 3300 // 5000
    driver, blocks = listen("", pin_mv, rate_hz, 2, host_build("ARDUINO_ARCH_RP2040", tmp_path))
    assert (blocks[0].stream.rate_hz, driver.overruns) == (rate_hz, 0)
    assert sum(map(len, blocks)) > 1.9 * rate_hz
    assert_in_order(blocks, pin_mv, 3300, 3300 / 4096)


def test_the_portable_sketch_counts_the_frames_that_a_stall_costs(listen, tmp_path):
    driver, _ = listen("", noise_mv(3), 2000, 3, host_build("ARDUINO_ARCH_RENESAS", tmp_path, 10_000))
    assert driver.lost == driver.overruns == pytest.approx(20, abs=1)


class Optiboot:
    """The UNO's bootloader, from STK500's commands. Like the real one, it gives up at a stray byte."""

    def __init__(self):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.port, self.flash = os.ttyname(self._far), bytearray(32768)
        self._thread = None
        self.reset()

    def reset(self):
        """As the opening of the port does."""
        while select.select([self._near], [], [], 0)[0]:
            os.read(self._near, 256)
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._obey, daemon=True)
            self._thread.start()

    def _take(self, count):
        return b"".join(os.read(self._near, 1) for _ in range(count))

    def _obey(self):
        address = 0
        with suppress(OSError):
            while command := self._take(1):
                given = self._take(
                    {b"A": 1, b"B": 20, b"E": 5, b"U": 2, b"V": 4, b"d": 3, b"t": 3}.get(command, 0)
                )
                length = int.from_bytes(given[:2], "big")
                if command == b"U":
                    address = 2 * int.from_bytes(given, "little")
                elif command == b"d":
                    self.flash[address : address + length] = self._take(length)
                if self._take(1) != b" ":
                    return
                answers = {
                    b"A": b"\3",
                    b"V": b"\0",
                    b"u": b"\x1e\x95\x0f",
                    b"t": self.flash[address : address + length],
                }
                os.write(self._near, b"\x14" + answers.get(command, b"") + b"\x10")

    def close(self):
        os.close(self._far)
        os.close(self._near)


def flash(folder, port):
    """With stand-ins for sudo and systemctl. The service runs while the file `running` exists."""
    need("avrdude")
    (folder / "sudo").write_text('#!/bin/sh\nexec "$@"\n')
    (folder / "systemctl").write_text(
        f"#!/bin/sh\ncd {folder}\ncase $1 in\nis-active) test -e running;;\nstart) touch running;;\n"
        "stop) rm running; until test -e stopped; do sleep 0.05; done;;\nesac\n"
    )
    for name in ("sudo", "systemctl"):
        (folder / name).chmod(0o755)
    command = ["make", "-sC", ROOT / "firmware", f"BUILD={folder}", "flash", f"PORT={port}"]
    environment = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


def test_firmware_loads_while_the_service_runs_and_the_service_comes_back(tmp_path):
    def serve():
        with closing(EmgBoard(EmgSettings(), lambda _: bootloader.port)) as driver:
            while (tmp_path / "running").exists():
                driver.poll(time.monotonic())
                time.sleep(0.1)
        bootloader.reset()
        (tmp_path / "stopped").touch()

    make(tmp_path)
    (tmp_path / "running").touch()
    with closing(Optiboot()) as bootloader:
        threading.Thread(target=serve, daemon=True).start()
        time.sleep(0.3)  # for its first request
        run = flash(tmp_path, bootloader.port)
    subprocess.run(
        ["avr-objcopy", "-Obinary", "-R.eeprom", "emg_board.elf", "image"], cwd=tmp_path, check=True
    )
    assert run.returncode == 0, run.stderr
    assert bootloader.flash.startswith((tmp_path / "image").read_bytes())
    assert (tmp_path / "running").exists()


def test_loading_firmware_is_refused_while_a_box_run_by_hand_has_the_port(tmp_path):
    make(tmp_path)
    with (
        closing(Optiboot()) as bootloader,
        closing(EmgBoard(EmgSettings(), lambda _: bootloader.port)) as driver,
    ):
        driver.poll(0.0)
        assert "another program is using it" in flash(tmp_path, bootloader.port).stderr
    assert "no such port" in flash(tmp_path, tmp_path / "absent").stderr
