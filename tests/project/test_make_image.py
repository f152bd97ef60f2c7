"""The image's recipe, on a tiny image with real partitions and mounts. chroot is a stand-in."""

import hashlib
import json
import os
import shutil
import subprocess

import pytest

from helpers.paths import ROOT

CAN_MOUNT = os.access("/dev/loop-control", os.W_OK) and all(map(shutil.which, ("sfdisk", "debugfs", "xz")))
pytestmark = pytest.mark.skipif(not CAN_MOUNT, reason="needs root, loop devices, fdisk and xz")

MB = 2**20
LITE = {
    "boot/config.txt": "arm_64bit=1\n",
    "system/boot/firmware/.keep": "",
    "system/dev/.keep": "",
    "system/tmp/.keep": "",
    "system/etc/os-release": "VERSION_CODENAME=trixie\n",
    "system/etc/passwd": "root:x:0:0:::\n",
    "system/etc/machine-id": "uninitialized\n",
    "system/etc/resolv.conf": "# the image's own\n",
    "system/usr/bin/dpkg": "\0" * 18 + "\xb7",
    "system/var/lib/dpkg/status": "",
    "system/var/lib/NetworkManager/NetworkManager.state": "[main]\nWirelessEnabled=false\n",
    "bin/chroot": "#!/bin/sh\n",
    "bin/sync": "#!/bin/sh\n",
    "ward.toml": "[emg]\nenabled = false\n",
}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def make(folder, more):
    for name, text in (LITE | more).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "latin-1")
        (folder / name).chmod(0o755)
    (folder / "lite.img").write_bytes(bytes(8 * MB))
    run("sfdisk", "lite.img", input="1M,2M\n3M\n", cwd=folder, check=True)
    for part, start, size in (("boot", MB, "2M"), ("system", 3 * MB, "5M")):
        run("mkfs.ext4", "-FE", f"offset={start}", "-d", part, "lite.img", size, cwd=folder, check=True)
    run("xz", "-0", "lite.img", cwd=folder, check=True)
    options = ("lite.img.xz", "the cards", "--config", "ward.toml", "--room", "40")
    environment = {"PATH": f"{folder}/bin:{os.environ['PATH']}", "SUDO_USER": "technician"}
    result = run(ROOT / "scripts/make_image.sh", *options, cwd=folder, env=environment)
    assert str(folder) not in run("losetup", "--list").stdout
    return result


@pytest.mark.parametrize(
    ("more", "init_format"), [({}, "systemd"), ({"system/usr/bin/cloud-init": ""}, "cloudinit-rpi")]
)
def test_the_image_has_the_box_and_the_manifest_describes_it(tmp_path, more, init_format):
    def read(name, start=3 * MB):
        return run("debugfs", "-R", f"cat {name}", f"{image}?offset={start}").stdout

    assert "Made " in make(tmp_path, more).stdout
    image = tmp_path / "the cards/mmtbox.img"
    (system,) = json.loads(image.with_suffix(".rpi-imager-manifest").read_text())["os_list"]
    assert system["extract_sha256"] == hashlib.sha256(image.read_bytes()).hexdigest()
    assert (system["extract_size"], system["init_format"]) == (48 * MB, init_format)
    assert system["url"].endswith("/the%20cards/mmtbox.img")
    assert "i2c_arm=on" in read("config.txt", MB)
    assert read("etc/mmtbox/mmtbox.toml") == LITE["ward.toml"]
    assert read("etc/resolv.conf") + read("etc/machine-id") == "# the image's own\nuninitialized\n"
    assert "WirelessEnabled=true" in read("var/lib/NetworkManager/NetworkManager.state")


@pytest.mark.parametrize(
    "name",
    [
        "etc/ssh/ssh_host_ed25519_key",
        "etc/machine-id",
        "var/lib/mmtbox/box-id",
        "var/lib/mmtbox-hotspot/e3b0",
    ],
)
def test_an_image_with_an_identity_is_refused(tmp_path, name):
    result = make(tmp_path, {f"system/{name}": "0123456789abcdef" * 2 + "\n"})
    assert (result.returncode, list((tmp_path / "the cards").iterdir())) == (2, [])
    assert "never been started" in result.stderr
