#!/usr/bin/env bash
# Check that the box installs on a 64-bit Pi, and grades there as it does here.
#
#     tools/check_arm.sh RECORDING
#
# Needs an x86-64 Debian 12 host, but not root. PYTHON names an interpreter that has the box's dependencies.
# Downloads go to a temporary folder, or are kept in SCRATCH if that is set.
set -euo pipefail
if [[ $# -ne 1 || ! -e $1 ]]; then
    echo "Usage: tools/check_arm.sh RECORDING" >&2
    exit 2
fi
recording=$(realpath "$1")
project=$(realpath "$(dirname "$0")/..")
python=${PYTHON:-python3}
if [[ -n ${SCRATCH:-} ]]; then
    scratch=$(realpath -m "$SCRATCH")
    mkdir -p "$scratch"
else
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
fi
export ORT_DISABLE_TELEMETRY=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# unpack ARCHITECTURE FOLDER PACKAGE...: apt gets a state of its own, so that the host's is left alone.
unpack() {
    local state=$scratch/apt-$1 folder=$2 deb
    local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o Debug::NoLocking=1
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
        -o "APT::Sandbox::User=$(id -un)")
    shift 2
    [[ -d $folder ]] && return
    mkdir -p "$state/lists/partial" "$state/archives/partial"
    touch "$state/status"
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends "$@"
    for deb in "$state"/archives/*.deb; do dpkg -x "$deb" "$folder.part"; done
    mv "$folder.part" "$folder"
}

rm -rf "$scratch"/{source,box,site}
mkdir "$scratch/source"
cp -r "$project"/{setup.cfg,pyproject.toml,README.md,LICENSE,device,laptop,models} "$scratch/source"
"$python" -m pip wheel -q --no-deps -w "$scratch/box" "$scratch/source"
wheel=$(echo "$scratch"/box/*.whl)

# pip does not infer older manylinux tags from a newer one. Bookworm has glibc 2.36.
wheels=(--only-binary=:all: --platform manylinux2014_aarch64)
for glibc in {17..36}; do wheels+=(--platform "manylinux_2_${glibc}_aarch64"); done
for version in 3.11 3.13; do
    rm -rf "$scratch/wheels-$version"
    "$python" -m pip download -q "${wheels[@]}" --python-version "$version" -d "$scratch/wheels-$version" \
        --constraint "$project/constraints.txt" "$wheel"
    echo "aarch64, Python $version: $(find "$scratch/wheels-$version" -name '*.whl' -printf '%f\n' |
        cut -d- -f1,2 | sort | xargs)"
done
"$python" -m pip install -q --no-compile --no-deps "${wheels[@]}" --python-version 3.11 \
    --target "$scratch/site" "$scratch"/wheels-3.11/*.whl
"$python" -m pip install -q --no-deps --upgrade --target "$scratch/box/site" "$wheel"

unpack amd64 "$scratch/qemu" qemu-user-static
unpack arm64 "$scratch/root" python3 libstdc++6

# onnxruntime crashes on import if it finds the host's x86 cores here.
mkdir -p "$scratch/root/proc"
for core in $(seq 0 $(($(nproc --all) - 1))); do
    printf '%s\t: %s\n' processor "$core" Features "fp asimd evtstrm crc32 cpuid" "CPU implementer" 0x41 \
        "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd03 "CPU revision" 4
    echo
done >"$scratch/root/proc/cpuinfo"

cd "$scratch"
PYTHONPATH=box/site "$python" -m mmtbox replay --json "$recording" >native.json
PYTHONPATH=site qemu/usr/bin/qemu-aarch64-static -cpu cortex-a53 -L "$scratch/root" \
    root/usr/bin/python3.11 -S -m mmtbox replay --json "$recording" >arm.json

"$python" - <<'PYTHON'
import json
import sys

native, arm = (
    [(r["label"], r["score"], r["fault"]) for r in json.load(open(name))["repetitions"]]
    for name in ("native.json", "arm.json")
)
print(f"Native:     {native}\nCortex-A53: {arm}")
if native != arm:
    sys.exit("The grades or scores differ.")
if all(score is None for _, score, _ in native):
    sys.exit("No repetition was scored, so the model was not compared; use another recording.")
print(f"All {len(native)} grades and scores are the same.")
PYTHON
