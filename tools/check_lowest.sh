#!/usr/bin/env bash
# Installs the lowest version of each library that setup.cfg allows, and runs the laptop's work with them.
set -euo pipefail
project=$(realpath "$(dirname "$0")/..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
sed -n '/^install_requires/,/^fma/s/^ *\([a-zA-Z0-9._-]*\)>=\([0-9.]*\).*/\1==\2/p' "$project/setup.cfg" | tee lowest.txt
"${PYTHON:-python3}" -m venv env
env/bin/pip install --quiet --disable-pip-version-check --constraint lowest.txt --editable "${project}[laptop]"
export PATH=$PWD/env/bin:$PATH ORT_DISABLE_TELEMETRY=1

mmtbox demo --collect --data-dir box >/dev/null
mmtlab pull ./box --archive exams
mmtlab report --archive exams
mmtlab export --archive exams --out table.xlsx
mmtlab export --archive exams --format bids --out bids
mmtlab import bids/sub-*/ses-*/emg/*.edf --out from-edf
mmtlab export --archive exams --format recordings --out recordings
for model in svr forest bpnn ordinal pso-svr; do
    mmtlab train --simulated 12 --model "$model" --out "$model" >/dev/null
    mmtbox replay recordings/*/0* --model "$model/model.onnx" | grep ' grade [3-5]'
done
echo "All ran with the lowest versions."
