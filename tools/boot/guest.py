"""A Cortex-A53 board under QEMU, with no network, wired to the simulated bench."""

import json
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from usb_i2c import UsbI2c

from mmtbox.sim.bench import LiveBench

MACHINE = (
    "qemu-system-aarch64 -machine virt -accel tcg -cpu cortex-a53 -smp 2 -m 1024 -nic none -display none"
)
PINS = {"up": 4, "down": 5, "ok": 6}
PI_3B_REVISION = "0xa02082"
USERS = ("root", "ann")
HOTSPOT = "10.42.0.1"


def until(condition: Callable[[], object], limit_s: float, what: str, every_s: float = 0.1) -> float:
    """Returns how long it took."""
    started_s = time.monotonic()
    while not condition():
        if time.monotonic() - started_s > limit_s:
            raise TimeoutError(f"waited {limit_s:g} s for {what}")
        time.sleep(every_s)
    return time.monotonic() - started_s


class Guest:
    """Leaving the block cuts the power."""

    def __init__(self, work: Path, card: Path, bench: LiveBench, root_device: str = "vda") -> None:
        self._work, self._card, self._bench, self._root_device = work, card, bench, root_device
        self.ssh_config = work / "ssh_config"

    def __enter__(self) -> Self:
        self._write_device_tree()
        self._write_ssh_config()
        self._bench.oled.reset()
        self._bench.imu.reset()
        with ExitStack() as stack:
            pairs = {name: socket.socketpair() for name in ("i2c", "pins", "monitor")}
            for pair in pairs.values():
                stack.callback(pair[0].close)
            descriptors = {name: pair[1].fileno() for name, pair in pairs.items()}
            self.machine = subprocess.Popen(self._command(descriptors), pass_fds=list(descriptors.values()))
            stack.callback(self.cut_power)
            for pair in pairs.values():
                pair[1].close()
            threading.Thread(target=UsbI2c(pairs["i2c"][0], self._bench.bus.chips).serve, daemon=True).start()
            self._pins = pairs["pins"][0]
            self._gpio = _gpio_path(pairs["monitor"][0])
            for name in PINS:
                self._set_pin(name, 1)
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def cut_power(self) -> None:
        self.machine.kill()
        self.machine.wait()

    def press(self, name: str, duration_s: float = 0.4) -> None:
        self._set_pin(name, 0)
        time.sleep(duration_s)
        self._set_pin(name, 1)
        time.sleep(0.6)

    def run(self, command: str, user: str = "root", given: bytes = b"", check: bool = True) -> str:
        """Its output and messages."""
        done = subprocess.run(
            ["ssh", "-F", self.ssh_config, user, f"exec 2>&1; {command}"], input=given, stdout=subprocess.PIPE
        )
        if check and done.returncode:
            raise RuntimeError(f"{command}: exit {done.returncode}: {done.stdout.decode()}")
        return done.stdout.decode().strip()

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = json.loads(self.run("cat /run/mmtbox/status.json 2>/dev/null || echo {}"))
        return status

    def _set_pin(self, name: str, level: int) -> None:
        self._pins.sendall(f"set_irq_in {self._gpio} unnamed-gpio-in {PINS[name]} {level}\n".encode())
        self._pins.recv(64)

    def _command(self, descriptors: dict[str, int]) -> list[str]:
        work = self._work
        options = [
            ("-kernel", f"{work}/kernel"),
            ("-initrd", f"{work}/initrd"),
            ("-dtb", f"{work}/board.dtb"),
            ("-append", f"root=/dev/{self._root_device} ro console=ttyAMA0 quiet"),
            ("-serial", f"file:{work}/console.log"),
            ("-rtc", "base=2000-01-01"),  # a clock with no cell
            ("-drive", f"file={self._card},format=raw,if=virtio"),
            *(("-chardev", f"socket,id={name},fd={number}") for name, number in descriptors.items()),
            ("-mon", "chardev=monitor,mode=control"),
            ("-object", "qtest,id=wires,chardev=pins,log=none"),
            ("-device", "qemu-xhci"),
            ("-device", "usb-redir,chardev=i2c"),
            ("-chardev", f"serial,id=board,path={self._bench.board.path}"),
            ("-device", "usb-serial,chardev=board"),
            ("-device", "virtio-serial-pci"),
        ]
        for user in USERS:
            options.append(("-chardev", f"socket,id={user},path={work}/{user}.port,server=on,wait=off"))
            options.append(("-device", f"virtserialport,chardev={user},name={user}"))
        return [*MACHINE.split(), *(word for option in options for word in option)]

    def _write_device_tree(self) -> None:
        """QEMU's own, with the two entries by which the installer and rpi-lgpio know a Pi."""
        tree = self._work / "board.dtb"
        subprocess.run([*MACHINE.split(), "-machine", f"dumpdtb={tree}"], check=True, capture_output=True)
        subprocess.run(["fdtput", "-ts", tree, "/", "model", "Raspberry Pi 3 Model B Rev 1.2"], check=True)
        subprocess.run(["fdtput", "-ptx", tree, "/system", "linux,revision", PI_3B_REVISION], check=True)

    def _write_ssh_config(self) -> None:
        work = self._work
        (work / "known_hosts").unlink(missing_ok=True)  # Each card has its own host key.
        self.ssh_config.write_text(
            "".join(f"Host {user}\nUser {user}\n" for user in USERS)
            # From a simulated radio inside the guest: see wifi.py.
            + f"Host {HOTSPOT}\nControlPath none\nProxyCommand ssh -F {self.ssh_config} root "
            "ip netns exec laptop busybox nc %h %p\n"
            f"Host *\nProxyCommand socat - UNIX-CONNECT:{work}/%r.port\nIdentityFile {work}/key\n"
            f"ControlMaster auto\nControlPath {work}/%r.shared\nControlPersist yes\nLogLevel QUIET\n"
            f"UserKnownHostsFile {work}/known_hosts\nStrictHostKeyChecking accept-new\nBatchMode yes\n"
        )


def _gpio_path(monitor: socket.socket) -> str:
    folder = "/machine/unattached"
    with monitor.makefile("rw") as line:
        line.write(json.dumps({"execute": "qmp_capabilities"}))
        line.write(json.dumps({"execute": "qom-list", "arguments": {"path": folder}}))
        line.flush()
        children = next(answer for text in line if (answer := json.loads(text).get("return")))
    return next(f"{folder}/{child['name']}" for child in children if child["type"] == "child<pl061>")
