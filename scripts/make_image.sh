#!/usr/bin/env bash
# Put the box into the official image of Raspberry Pi OS Lite, for making many cards. See docs/install.md.
set -euo pipefail
umask 022

usage="Usage: sudo scripts/make_image.sh LITE_IMAGE FOLDER [--config FILE] [--room MB]
  LITE_IMAGE     Raspberry Pi OS Lite (64-bit), as downloaded: .img.xz or .img
  FOLDER         gets mmtbox.img, and mmtbox.rpi-imager-manifest for Raspberry Pi Imager 2
  --config FILE  the settings of every box, in place of the defaults
  --room MB      how much the image grows (default: 1024)"

fail() {
    echo "make_image.sh: $1" >&2
    exit 2
}

config='' room_mb=1024 places=()
while (($#)); do
    case $1 in
    --config)
        [[ -f ${2:-} ]] || fail "--config needs an existing file"
        config=$2
        shift
        ;;
    --room)
        [[ ${2:-} =~ ^[0-9]+$ ]] || fail "--room needs a number of megabytes"
        room_mb=$2
        shift
        ;;
    -h | --help)
        echo "$usage"
        exit
        ;;
    -*) fail "unknown option '$1'; try --help" ;;
    *) places+=("$1") ;;
    esac
    shift
done
((${#places[@]} == 2)) || fail "name the image and a folder; try --help"
lite=${places[0]} folder=$(realpath -m "${places[1]}")
image=$folder/mmtbox.img draft=$folder/mmtbox.img.draft
[[ -f $lite ]] || fail "$lite: no such file"
[[ ! -e $image ]] || fail "$image exists; remove it, or choose another folder"
((EUID == 0)) || fail "run this with sudo"

# Prints a partition's start and size, in bytes.
partition() {
    local start sectors
    read -r start sectors < <(partx --noheadings --output START,SECTORS --nr "$1" "$draft" 2>/dev/null) ||
        fail "$lite has no partition $1; use the image of Pi OS Lite"
    echo $((start * 512)) $((sectors * 512))
}

grow_and_mount() {
    local boot system
    truncate -s "+${room_mb}M" "$draft"
    partition 2 >/dev/null
    sfdisk --quiet -N 2 "$draft" <<<", +"
    boot=$(partition 1) system=$(partition 2)
    loop=$(losetup --find --show --offset "${system% *}" "$draft")
    e2fsck -fp "$loop" >/dev/null || (($? == 1))
    resize2fs "$loop"
    mount "$loop" "$root"
    mount -o "loop,offset=${boot% *},sizelimit=${boot#* }" "$draft" "$root/boot/firmware"
}

# Every card would share it.
refuse_identity() {
    if compgen -G "$root/etc/ssh/ssh_host_*" >/dev/null || grep -qsE '^[0-9a-f]{32}$' "$root/etc/machine-id" ||
        [[ -n $(find "$root"/var/lib/mmtbox* -type f 2>/dev/null) ]]; then
        fail "the image has a host key, a machine id or a box's data; use a download that has never been started"
    fi
}

write_manifest() {
    python3 - "$image" "$1" >"$folder/mmtbox.rpi-imager-manifest" <<'PYTHON'
import datetime, json, pathlib, subprocess, sys

image, init_format = pathlib.Path(sys.argv[1]), sys.argv[2]
with image.open("rb") as content:
    sha256 = subprocess.check_output("sha256sum", stdin=content, text=True).split()[0]
tags, icon = ["pi3-64bit", "pi4-64bit", "pi5-64bit"], "icons/cat_raspberry_pi_os.png"
device = {"name": "Raspberry Pi", "description": "3, 4, 5 or Zero 2 W", "icon": icon, "tags": tags}
system = {
    "name": "mmtbox",
    "description": "Raspberry Pi OS Lite (64-bit), with the box installed",
    "icon": icon,
    "url": image.as_uri(),
    "extract_size": image.stat().st_size,
    "extract_sha256": sha256,
    "image_download_size": image.stat().st_size,
    "release_date": str(datetime.date.today()),
    "devices": tags,
    "init_format": init_format,
}
print(json.dumps({"imager": {"devices": [device]}, "os_list": [system]}, indent=2))
PYTHON
}

clean_up() {
    if mountpoint -q "$root"; then umount --recursive "$root"; fi
    [[ -z $loop ]] || losetup --detach "$loop"
    rmdir "$root"
    rm -f "$draft"
}

mkdir -p "$folder"
root=$(mktemp -d) loop=''
trap clean_up EXIT
if [[ $lite == *.xz ]]; then xz --decompress --stdout "$lite" >"$draft"; else cp "$lite" "$draft"; fi
grow_and_mount
refuse_identity
chroot "$root" true 2>/dev/null || fail "this computer cannot run the Pi's programs; install qemu-user-static"

# These lend the image what a running system has, and leave nothing in it.
mount --bind /dev "$root/dev"
mount --make-slave "$root/dev"
mount -t tmpfs none "$root/tmp"
[[ ! -L $root/etc/resolv.conf ]] || fail "the image's /etc/resolv.conf is a link; use the image of Pi OS Lite"
mount --bind -o ro /etc/resolv.conf "$root/etc/resolv.conf"

[[ -z $config ]] || install -D -m 0644 "$config" "$root/etc/mmtbox/mmtbox.toml"
bash "$(dirname "$0")/install_pi.sh" --root "$root"
chroot "$root" apt-get clean
# Imager turns this on only with a network to join, and a box with none needs its hotspot most.
state=$root/var/lib/NetworkManager/NetworkManager.state
[[ ! -f $state ]] || sed -i 's/^WirelessEnabled=false/WirelessEnabled=true/' "$state"
refuse_identity

# With the wrong one, Imager seems to apply its settings, and the Pi ignores them.
if [[ -e $root/usr/bin/cloud-init ]]; then init_format=cloudinit-rpi; else init_format=systemd; fi
umount --recursive "$root"
mv "$draft" "$image"
write_manifest "$init_format"
echo "Made $image. Open $folder/mmtbox.rpi-imager-manifest in Raspberry Pi Imager 2."
