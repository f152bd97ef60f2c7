#!/usr/bin/env bash
# Makes the cards that check.py boots, of Debian 12 for 64-bit ARM. One has the last release, put in by its
# installer. The other stands in for the image of Pi OS Lite.
#
#     sudo tools/boot/build_card.sh FOLDER
set -euo pipefail
last_release=47130c1
project=$(realpath "$(dirname "$0")/../..")
work=$(realpath -m "$1")
root=$work/root
export DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 LC_ALL=C

put() {
    mkdir -p "$(dirname "$root/$1")"
    cat >"$root/$1"
}

fetch_wheels() {
    local platforms=(--platform={manylinux2014,manylinux_2_27,manylinux_2_28,manylinux_2_34}_aarch64)
    "${PYTHON:-python3}" -m pip download -q --only-binary=:all: --python-version 3.11 "${platforms[@]}" "$@"
}

# Only Pi OS packages rpi-lgpio, so here is a package of that name, made from its wheels.
offer_gpio_package() {
    local package=$work/package wheel
    fetch_wheels -d "$work/gpio-wheels" rpi-lgpio
    mkdir -p "$package/DEBIAN" "$root/srv/apt"
    for wheel in "$work"/gpio-wheels/*.whl; do
        python3 -m zipfile -e "$wheel" "$package/usr/lib/python3/dist-packages"
    done
    printf '%s\n' "Package: python3-rpi-lgpio" "Version: 0" "Architecture: arm64" "Maintainer: nobody" \
        "Description: rpi-lgpio and lgpio" >"$package/DEBIAN/control"
    dpkg-deb --build "$package" "$root/srv/apt"
    (cd "$root/srv/apt" && apt-ftparchive packages . >Packages)
    put etc/apt/sources.list.d/local.list <<<"deb [trusted=yes] file:/srv/apt ./"
}

# With no network, SSH goes over a virtio port for each user.
offer_ssh() {
    rm -f "$work/key"
    ssh-keygen -q -t ed25519 -N '' -f "$work/key"
    put root/.ssh/authorized_keys <"$work/key.pub"
    put etc/skel/.ssh/authorized_keys <"$work/key.pub"
    put etc/systemd/system/ssh-port@.service <<'UNIT'
[Unit]
StartLimitIntervalSec=0
[Service]
ExecStart=/bin/sh -c 'mkdir -p /run/sshd; exec /usr/sbin/sshd -i <>/dev/virtio-ports/%i >&0'
Restart=always
RestartSec=1
[Install]
WantedBy=multi-user.target
UNIT
    chroot "$root" systemctl disable ssh.service
    chroot "$root" systemctl enable ssh-port@root.service ssh-port@ann.service
}

# What the last release's installer and onnxruntime look for in a running Pi.
pose_as_running() {
    put proc/device-tree/model <<<"Raspberry Pi 3 Model B Rev 1.2"
    for core in $(seq 0 $(($(nproc --all) - 1))); do
        printf '%s\t: %s\n' processor "$core" Features "fp asimd" "CPU implementer" 0x41 "CPU part" 0xd03
        echo
    done | put proc/cpuinfo
}

pose_as_pi_os() {
    put boot/firmware/config.txt <<<"arm_64bit=1"
    put etc/fstab <<<"/dev/vda / ext4 defaults,noatime 0 0"
    put etc/hostname <<<"box"
    # As on Pi OS, which keeps the journal in memory.
    printf '[Journal]\nStorage=volatile\n' | put usr/lib/systemd/journald.conf.d/40-rpi-volatile-storage.conf
    rm -rf "$root/var/log/journal"
    printf '[main]\nWirelessEnabled=false\n' | put var/lib/NetworkManager/NetworkManager.state
}

# Two partitions with little room, and no identity or user until the first start. The first is ext4 and not FAT,
# which the kernels of some build machines lack.
make_lite_image() {
    local root=$work/lite size_mb
    cp -a "$work/root" "$root"
    rm "$root"/etc/ssh/ssh_host_* "$root/var/lib/dbus/machine-id"
    put etc/machine-id </dev/null
    printf '/dev/vda%s ext4 defaults,noatime 0 0\n' "2 /" "1 /boot/firmware" | put etc/fstab
    put etc/systemd/system/cloud-config.service <<'UNIT'
[Unit]
Description=Stand-in for Imager's settings and Pi OS's first start
ConditionPathExists=!/home/ann
[Service]
Type=oneshot
ExecStart=/usr/bin/ssh-keygen -q -t ed25519 -N "" -f /etc/ssh/ssh_host_ed25519_key
ExecStart=/usr/sbin/useradd --create-home --shell /bin/bash --password * --groups sudo,adm ann
[Install]
WantedBy=multi-user.target
UNIT
    chroot "$root" systemctl enable cloud-config.service
    size_mb=$(($(du -sm "$root" | cut -f1) + 200))
    truncate -s $((size_mb + 20))M "$work/lite.img"
    printf '4M,16M\n20M\n' | sfdisk -q "$work/lite.img"
    mkfs.ext4 -q -F -E offset=$((4 << 20)) -d "$root/boot/firmware" "$work/lite.img" 16M
    rm "$root"/boot/firmware/*
    mkfs.ext4 -q -F -m 0 -E offset=$((20 << 20)) -d "$root" "$work/lite.img" "${size_mb}M"
    rm -rf "$root"
}

[[ -e /proc/sys/fs/binfmt_misc/qemu-aarch64 || $(uname -m) == aarch64 ]] || {
    echo "QEMU is not registered with binfmt_misc; see docs/validation.md" >&2
    exit 2
}
rm -rf "$root" "$work/last-release" "$work/lite" "$work"/*.img
mkdir -p "$work/last-release"
debootstrap --arch=arm64 --variant=minbase \
    --include=systemd-sysv,udev,dbus,kmod,e2fsprogs,initramfs-tools,openssh-server,python3 bookworm "$root"
# Gathering every module for the initial RAM disk would take a quarter of an hour under emulation.
put etc/initramfs-tools/conf.d/few <<<"MODULES=list"
printf '%s\n' virtio_pci virtio_blk ext4 crc32c_generic >>"$root/etc/initramfs-tools/modules"
chroot "$root" apt-get install -y --no-install-recommends linux-image-arm64 \
    network-manager wpasupplicant wireless-regdb dnsmasq-base nftables iproute2 iw rfkill busybox
fetch_wheels -d "$root/srv/wheels" -r "$project/constraints.txt" setuptools
printf '[global]\nno-index = true\nfind-links = /srv/wheels\n' | put etc/pip.conf
offer_gpio_package
offer_ssh
pose_as_pi_os
# QEMU's board has one I²C bus, number 0, and eight pins.
printf '[imu]\nbus = 0\n[screen]\nbus = 0\n[buttons]\nup = 4\ndown = 5\nok = 6\n' >"$work/mmtbox.toml"
printf '[buzzer]\nenabled = true\npin = 7\n' >>"$work/mmtbox.toml"
make_lite_image

pose_as_running
put etc/mmtbox/mmtbox.toml <"$work/mmtbox.toml"
chroot "$root" useradd --shell /bin/bash --password '*' --groups adm ann
put home/ann/.ssh/authorized_keys <"$work/key.pub"
chroot "$root" chown -R ann: /home/ann
git -C "$project" archive "$last_release" | tar -x -C "$work/last-release"
env -i PATH=/usr/sbin:/usr/bin SYSTEMD_OFFLINE=1 "$work/last-release/scripts/install_pi.sh" --root "$root" --user ann

: >"$root/etc/apt/sources.list"
rm -rf "${root:?}"/proc/*
cp "$root"/boot/vmlinuz-* "$work/kernel"
cp "$root"/boot/initrd.img-* "$work/initrd"
mkfs.ext4 -q -F -m 0 -d "$root" "$work/last-release.img" 3G
