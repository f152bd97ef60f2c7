#!/usr/bin/env bash
# Install or upgrade the box on a Raspberry Pi. See docs/install.md.
set -euo pipefail
umask 022

usage="Usage: sudo scripts/install_pi.sh [--dry-run] [--user NAME] [--root DIR]
  --dry-run    print the steps and change nothing
  --user NAME  who may read the status and exams (default: whoever ran sudo; on a mounted card, all who may use it)
  --root DIR   install into the card that is mounted at DIR, running its commands through chroot"

fail() {
    echo "install_pi.sh: $1" >&2
    exit "${2:-1}"
}

dry_run=false root='' reader=''
while (($#)); do
    case $1 in
    --dry-run) dry_run=true ;;
    --root)
        [[ -d ${2:-} ]] || fail "--root needs an existing folder" 2
        root=$(realpath "$2")
        root=${root%/}
        shift
        ;;
    --user)
        [[ -n ${2:-} ]] || fail "--user needs a name" 2
        reader=$2
        shift
        ;;
    -h | --help)
        echo "$usage"
        exit
        ;;
    *) fail "unknown option '$1'; try --help" 2 ;;
    esac
    shift
done

project=$(realpath "$(dirname "$0")/..")
venv=/opt/mmtbox/venv
releases=/opt/mmtbox/releases
boot_config=$root/boot/firmware/config.txt
needs_reboot=false
# A mounted card has no device tree, no running service, and perhaps no user yet.
if [[ -n $root && ! -e $root/proc/device-tree/model ]]; then
    is_mounted=true
    export SYSTEMD_OFFLINE=1
else
    is_mounted=false reader=${reader:-${SUDO_USER:-}}
fi
export DEBIAN_FRONTEND=noninteractive ORT_DISABLE_TELEMETRY=1

# Every change goes through one of these two, which is what keeps a dry run dry.
change() {
    if $dry_run; then echo "would run: $*"; else "$@"; fi
}
on_pi() {
    if [[ -n $root ]]; then change chroot "$root" "$@"; else change "$@"; fi
}

check_system() {
    local model='' codename
    [[ -r $root/proc/device-tree/model ]] && model=$(tr -d '\0' <"$root/proc/device-tree/model")
    case $model in
    "Raspberry Pi "[345]" "* | "Raspberry Pi Zero 2 "*) ;;
    *) $is_mounted || fail "this is ${model:-not a Raspberry Pi}; use a Pi 3, 4, 5 or Zero 2 W" 2 ;;
    esac
    codename=$(sed -n 's/^VERSION_CODENAME=//p' "$root/etc/os-release" 2>/dev/null | tr -d '"') || true
    [[ $codename == bookworm || $codename == trixie ]] ||
        fail "this system is ${codename:-unknown}; use Pi OS Bookworm or Trixie" 2
    # A 32-bit Pi OS often has a 64-bit kernel, so ask a program's ELF header and not uname.
    [[ $(od -An -tx1 -j18 -N1 "$root/usr/bin/dpkg" 2>/dev/null) == " b7" ]] ||
        fail "this system is not 64-bit ARM, which onnxruntime needs; use 64-bit Pi OS" 2
    [[ -f $boot_config ]] || fail "$boot_config is missing; mount the boot partition" 2
    if compgen -G "$root/usr/local/lib/python3*/dist-packages/RPi" >/dev/null; then
        fail "a GPIO library from pip would hide apt's; run: sudo pip uninstall --break-system-packages RPi.GPIO rpi-lgpio" 2
    fi
    [[ ! -e $root$venv || -L $root$venv ]] || fail "$venv was not made by this script; move it away" 2
    if [[ -n $reader ]] && ! cut -d: -f1 "$root/etc/passwd" | grep -qxF -- "$reader"; then
        fail "there is no user '$reader'; name one with --user" 2
    fi
    $dry_run || [[ -n $root ]] || ((EUID == 0)) || fail "run this with sudo, or try --dry-run" 2
}

# A new card starts at the date of its image, and stays there where the network blocks time servers. apt then calls
# its lists unsigned, and pip refuses certificates. The lists' own dates tell, and need neither.
check_clock() {
    local uri published list=/var/cache/apt/mmtbox-InRelease
    for uri in $(on_pi apt-get update --print-uris | sed -n "s/^'\(.*InRelease\)' .*/\1/p"); do
        on_pi /usr/lib/apt/apt-helper -o Acquire::Retries=0 download-file "$uri" "$list" &>/dev/null || continue
        published=$(sed -n 's/^Date: //p' "$root$list")
        rm -f "$root$list"
        if [[ -n $published ]] && (($(date -d "$published" +%s) > $(date +%s))); then
            fail "the clock is slow: it says $(date '+%F %R %Z'); set it with: sudo date -s 'YYYY-MM-DD HH:MM'" 2
        fi
    done
}

install_packages() {
    local packages=(python3-venv python3-rpi-lgpio i2c-tools dnsmasq-base iw)
    # Both provide RPi.GPIO. The trailing minus removes the old one in the same transaction.
    if grep -A1 -x 'Package: python3-rpi.gpio' "$root/var/lib/dpkg/status" | grep -q ' installed$'; then
        packages+=(python3-rpi.gpio-)
    fi
    on_pi apt-get update
    on_pi apt-get install -y --no-install-recommends "${packages[@]}"
}

add_user() {
    local group
    for group in mmtbox i2c gpio dialout; do on_pi groupadd --system --force "$group"; done
    if ! grep -q '^mmtbox:' "$root/etc/passwd"; then
        on_pi useradd --system --gid mmtbox --home-dir /var/lib/mmtbox --no-create-home \
            --shell /usr/sbin/nologin mmtbox
    fi
    on_pi usermod --append --groups i2c,gpio,dialout mmtbox
    if [[ -n $reader && $reader != root ]]; then
        on_pi usermod --append --groups mmtbox,i2c,gpio,dialout "$reader"
    fi
    change install -d -m 0700 "$root/var/lib/mmtbox-hotspot"
    # Made now with the unit's owner and mode, since systemd could do neither on a read-only card.
    [[ -d $root/var/lib/mmtbox ]] || on_pi install -d -o mmtbox -g mmtbox -m 2770 /var/lib/mmtbox
    # The first release let a login user leave files there that the service could not write.
    on_pi find /var/lib/mmtbox ! -type l ! -user mmtbox -exec chown mmtbox:mmtbox {} + -exec chmod g+rwX {} +
}

# Pi OS keeps the journal in memory, where the reason for a failure goes with the battery.
keep_journal() {
    put "$project/systemd/mmtbox-journal.conf" "$root/etc/systemd/journald.conf.d/90-mmtbox.conf"
    if $was_running; then
        on_pi systemctl restart systemd-journald.service
        on_pi journalctl --flush
    fi
}

# Each version gets its own environment, so that the running one is untouched until this one is known to load.
build_release() {
    local modules="luma.oled.device, mmtbox"
    change mkdir -p "$root$release/source"
    change cp -r "$project"/{setup.cfg,constraints.txt,pyproject.toml,README.md,LICENSE,device,laptop,models,systemd} \
        "$root$release/source"
    on_pi python3 -m venv --system-site-packages "$release"
    on_pi "$release/bin/pip" install --no-cache-dir --only-binary=:all: \
        --constraint "$release/source/constraints.txt" "$release/source"
    change mv "$root$release/source/systemd" "$root$release/systemd"
    change chmod -R go+rX "$root$release"
    change rm -rf "$root$release/source"
    # onnxruntime crashes unless /proc describes a Pi's processor, which under a mounted card it does not.
    $is_mounted || modules+=", onnxruntime, mmtbox.cli.run"
    on_pi runuser -u mmtbox -- "$release/bin/python" -I -c "import $modules; mmtbox.load_settings()"
}

# Written beside its place and then renamed, so that a power cut leaves the old file or the new.
put() {
    change install -D -m 0644 "$1" "$2.new"
    change sync "$2.new"
    change mv -f "$2.new" "$2"
}

configure_boot() {
    local block
    block=$(
        cat <<'BLOCK'
# mmtbox begin
# Before the Pi 5, I2C slows down with the idle core clock unless that is pinned.
[pi3]
core_freq=250
core_freq_min=250
[pi02]
core_freq=250
core_freq_min=250
[pi4]
core_freq=500
core_freq_min=500
[all]
dtparam=i2c_arm=on
dtparam=i2c_arm_baudrate=400000
# mmtbox end
BLOCK
    )
    local ours='/^# mmtbox begin/,/^# mmtbox end/'
    [[ $(sed -n "${ours}p" "$boot_config" | grep -vxF '[all]') == "$(grep -vxF '[all]' <<<"$block")" ]] && return
    if grep -q '^# mmtbox begin' "$boot_config" && ! grep -q '^# mmtbox end' "$boot_config"; then
        fail "$boot_config has '# mmtbox begin' but no '# mmtbox end'; remove what is left of that block"
    fi
    needs_reboot=true
    if $dry_run; then
        printf 'would add to %s:\n%s\n' "$boot_config" "$block"
        return
    fi
    [[ -e $boot_config.before-mmtbox ]] || cp "$boot_config" "$boot_config.before-mmtbox"
    # The extra [all] ends any filter that the file leaves open.
    printf '%s\n%s\n' "$(sed "${ours}d" "$boot_config")" "${block/$'\n'/$'\n[all]\n'}" >"$boot_config.new"
    sync "$boot_config.new"
    mv -f "$boot_config.new" "$boot_config"
}

switch_to() {
    local files=$root$1/systemd name
    for name in mmtbox.service mmtbox-{poweroff,hotspot}.{path,service} mmtbox-admins.service; do
        if $dry_run || [[ -e $files/$name ]]; then
            put "$files/$name" "$root/etc/systemd/system/$name"
        else # going back to a version that lacks it
            change rm -f "$root/etc/systemd/system/$name"
        fi
    done
    for name in 70-mmtbox.rules 85-brltty.rules; do put "$files/$name" "$root/etc/udev/rules.d/$name"; done
    put "$files/mmtbox-modules.conf" "$root/etc/modules-load.d/mmtbox.conf"
    change sync -f "$root$1"
    change ln -sfn "releases/${1##*/}" "$root$venv.new"
    change mv -fT "$root$venv.new" "$root$venv"
    $is_mounted || on_pi systemctl daemon-reload
}

undo() {
    trap - EXIT
    set +e
    if $switched && [[ -n $previous ]]; then
        switch_to "$previous"
        if $was_running; then on_pi systemctl restart mmtbox.service; fi
    fi
    [[ $(readlink "$root$venv") == "releases/${release##*/}" ]] || change rm -rf "$root$release"
    fail "stopped at the error above${previous:+; the previous version is still installed}"
}

check_system
check_clock
previous='' number=1 switched=false was_running=false
if [[ -L $root$venv && -d $root$venv ]]; then
    previous=$releases/$(basename "$(readlink "$root$venv")")
    if ! $is_mounted && on_pi systemctl is-active --quiet mmtbox.service; then was_running=true; fi
    number=$((${previous##*/} + 1))
fi
release=$releases/$number

trap undo EXIT
install_packages
add_user
change rm -rf "$root$release"
build_release
configure_boot
keep_journal
[[ -e $root/etc/mmtbox/mmtbox.toml ]] || put "$project/systemd/mmtbox.toml" "$root/etc/mmtbox/mmtbox.toml"
switched=true
switch_to "$release"
change mkdir -p "$root/usr/local/bin"
change ln -sfn "$venv/bin/mmtbox" "$root/usr/local/bin/mmtbox"
on_pi systemctl enable mmtbox.service mmtbox-poweroff.path
if $is_mounted && [[ -z $reader ]]; then on_pi systemctl enable mmtbox-admins.service; fi
# The restart waits for READY=1, so a version that cannot start is caught here and undone.
if $was_running; then on_pi systemctl restart mmtbox.service; fi
trap - EXIT

for old in "$root$releases"/*; do
    [[ ! -d $old || $old == "$root$release" || $old == "$root$previous" ]] || change rm -rf "$old"
done
if $dry_run; then
    echo "Dry run: nothing was changed."
elif $is_mounted; then
    echo "Installed. The box starts when a Pi starts from this card."
elif $needs_reboot || ! $was_running; then
    echo "Installed. Start the box with: sudo reboot"
else
    echo "Upgraded, and the box is running."
fi
