#!/usr/bin/env bash
# Installs this folder's files outside the checkout, from a wheel and from a git URL, with uv and with pip.
# Each install must put its icon on a desktop, and grade a real recording as the checkout does.
#
#     tools/check_install.sh RECORDING [PYTHON ...]
#
# Each PYTHON is one that is too new, which pip must refuse in a line that names the right ones.
# An old Python has an old pip, which complains of a library first.
# It needs uv. Run it where `mmtbox` works.
set -euo pipefail
project=$(realpath "$(dirname "$0")/..")
recording=$(realpath "${1:?give a recording to grade}")
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export ORT_DISABLE_TELEMETRY=1
mmtbox replay "$recording" 2>/dev/null | tee expected.txt | grep grade

unset PYTHONPATH XDG_CONFIG_HOME XDG_DATA_HOME XDG_BIN_HOME XDG_DESKTOP_DIR UV_TOOL_DIR UV_TOOL_BIN_DIR
python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
# Only the downloads are shared with the user's own home folder.
UV_CACHE_DIR=$(uv cache dir) UV_PYTHON_INSTALL_DIR=$(uv python dir) PIP_CACHE_DIR=${PIP_CACHE_DIR:-$HOME/.cache/pip}
export UV_CACHE_DIR UV_PYTHON_INSTALL_DIR PIP_CACHE_DIR
git init -q repository
git -C "$project" ls-files --cached --others --exclude-standard | tar -C "$project" -cT - | tar -xC repository
git -C repository add --all
git -C repository -c user.name=check -c user.email=check@localhost commit -qm "As it is now"
uv build -q --wheel --python "$python" --out-dir . repository
wheel=$(realpath ./*.whl) url=git+file://localhost$scratch/repository # An older pip wants a host.

# Each of these installs SOURCE into the home folder, and prints where the commands are.
with_uv() {
    sh "$project/scripts/install_laptop.sh" "$1" >&2 && echo "$HOME/.local/bin"
}
with_pip() {
    local package="${1}[laptop]"
    [[ $1 == *.whl ]] || package="mmtbox[laptop] @ $1"
    "$python" -m venv "$HOME/mmtbox-env" && "$HOME/mmtbox-env/bin/pip" install -q --no-compile "$package" >&2 &&
        "$HOME/mmtbox-env/bin/mmtlab" open --shortcut >&2 && echo "$HOME/mmtbox-env/bin"
}

export HOME="$scratch/a home"
for route in uv pip; do
    for source in "$wheel" "$url"; do
        mkdir "$HOME"
        commands=$("with_$route" "$source" 2>log.txt) || { cat log.txt && exit 1; }
        grep -qF "Exec=\"$HOME/" "$HOME/Desktop/mmtbox.desktop"
        "$commands/mmtbox" replay "$recording" 2>/dev/null | diff expected.txt -
        "$commands/mmtbox" run --simulate "$recording" --speed 0 --data-dir "$HOME/card" >/dev/null 2>&1
        "$commands/mmtlab" pull "$HOME/card" --archive "$HOME/exams" | grep -q ': 1 copied'
        grep -q 'Patient 1' "$("$commands/mmtlab" report --archive "$HOME/exams")"
        echo "ok    $route, from ${source##*/}"
        rm -rf "$HOME"
    done
done

mkdir "$HOME"
for unfit in "$@"; do
    "$unfit" -m venv --clear unfit
    for source in "$wheel" ./repository; do
        said=$(unfit/bin/python -m pip install -q --disable-pip-version-check "${source}[laptop]" 2>&1 || true)
        [[ $said == *"requires a different Python"* && $said != *$'\n'* ]] || { echo "$said" && exit 1; }
    done
    echo "ok    $said"
done
echo "All installed."
