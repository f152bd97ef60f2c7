#!/bin/sh
# Installs or upgrades the laptop program on macOS or Linux, and puts its icon on the desktop.
# It brings uv and Python if they are missing, needs no root, and installs nothing into this folder.
#
#     sh scripts/install_laptop.sh [WHEEL | git+URL]    default: the folder that this script came in
#
# EXTRA=fma adds PyTorch. install_laptop.cmd does the same on Windows.
set -eu
python=3.13 # the newest for which every library has a wheel on Intel Macs too
extra=${EXTRA:-laptop}

fail() {
    echo "install_laptop: $1" >&2
    exit 2
}

case ${1-} in
'') cd "$(dirname "$0")/.." && package=".[$extra]" ;;
git+*) package="mmtbox[$extra] @ $1" ;;
*.whl) package="${1}[$extra]" ;;
*) fail "$1 is neither a wheel nor a git+ address; leave it out to install this folder" ;;
esac

users_path=$PATH
PATH=$PATH:$HOME/.local/bin
if ! command -v uv >/dev/null; then
    address=https://astral.sh/uv/install.sh
    installer=$(curl -LsSf $address || wget -qO- $address) ||
        fail "uv cannot be downloaded; connect to the internet, or install uv yourself, and run this again"
    printf '%s\n' "$installer" | UV_INSTALL_DIR=$HOME/.local/bin sh
fi

# A hospital's proxy signs with a certificate that only the system knows.
export UV_SYSTEM_CERTS=1
uv tool install --python $python --force --reinstall-package mmtbox "$package" ||
    fail "it is not installed; see the lines above, and run this again"
commands=$(uv tool dir --bin)
case :$users_path: in
*":$commands:"*) ;;
*) PATH=$users_path "$(command -v uv)" tool update-shell || echo "To type mmtlab, add $commands to your PATH." ;;
esac
"$commands/mmtlab" open --shortcut
"$commands/mmtbox" model list >/dev/null # loads the libraries, and says in a line if one does not work here
echo "Done. Double-click mmtbox on your desktop."
