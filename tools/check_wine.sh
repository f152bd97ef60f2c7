#!/usr/bin/env bash
# Runs the Windows installer under wine, and then the laptop's whole loop with what it has installed.
#
#     tools/check_wine.sh FOLDER RECORDING
#
# FOLDER keeps Windows's Python, uv and the wine prefix for the next run. RECORDING is a real one, to grade.
# It needs micromamba and uv, and Debian's wine, wine64 and binutils-mingw-w64-x86-64. Run it where `mmtbox` works.
set -euo pipefail
project=$(realpath "$(dirname "$0")/..")
mkdir -p "${1:?give a folder to work in, and a recording}"
work=$(realpath "$1") recording=$(realpath "${2:?give a recording to grade}")
cd "$work"
export WINEPREFIX=$work/prefix WINEDEBUG=-all ORT_DISABLE_TELEMETRY=1
# Wine 8's own C library has no complex exp, which filter design uses. Microsoft's comes with this Python.
export WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe,winemenubuilder.exe=d'

if [[ ! -e ready ]]; then
    rm -rf python prefix uv
    micromamba create -q -y -p "$work/python" --platform win-64 -c conda-forge python=3.13 >/dev/null
    # These two call what wine 8 lacks.
    rm python/DLLs/_wmi.pyd
    sed -i 's/hasattr(_winapi, "CopyFile2")/False/' python/Lib/shutil.py
    uv pip install -q --python-platform windows --target uv uv
    wine winecfg -v win10 2>/dev/null
    # Whatever is written in Rust wants this one function, which wine 8 has under its older name.
    printf 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >shim.def
    x86_64-w64-mingw32-as -o shim.o /dev/null
    x86_64-w64-mingw32-ld -shared -e 0 -o prefix/drive_c/windows/system32/bcryptprimitives.dll shim.o shim.def
    touch ready
fi

drive=$WINEPREFIX/drive_c
home=$drive/users/$(id -un)
rm -rf "$drive/my mmtbox" "$drive/ward" "$home/mmtbox-exams" "$home/Desktop"
mkdir "$drive/my mmtbox" "$drive/ward" "$home/Desktop" # Wine may have linked this to the real desktop.
git -C "$project" ls-files --cached --others --exclude-standard | tar -C "$project" -cT - | tar -xC "$drive/my mmtbox"
cd "$drive/ward"
cp -r "$recording" recording
mmtbox run --simulate recording --speed 0 --data-dir card >/dev/null 2>&1
mmtbox replay recording >on-linux.txt 2>/dev/null

unset PYTHONPATH UV_CACHE_DIR UV_TOOL_DIR UV_TOOL_BIN_DIR
WINEPATH="$(winepath -w "$work/uv/bin");$(winepath -w "$work/python");$(winepath -w "$home/.local/bin")"
export WINEPATH UV_PYTHON_DOWNLOADS=never
trap 'wineserver -k' EXIT # of this prefix alone

# Runs a program with pipes for its streams, and fails unless what it prints matches the pattern.
says() {
    local pattern=$1 said
    shift
    said=$(echo | timeout 600 wine "$@" 2>&1 | tr -d '\r') || true
    if ! grep -qE "$pattern" <<<"$said" || grep -q Traceback <<<"$said"; then
        printf 'FAIL  %s\n%s\n' "$*" "$said"
        exit 1
    fi
    echo "ok    $*"
}

says '^Done' cmd /c 'C:\my mmtbox\scripts\install_laptop.cmd'
echo | wine mmtbox replay recording 2>/dev/null | tr -d '\r' >on-windows.txt
diff <(grep -oE 'grade [^ ]+' on-linux.txt) <(grep -oaE 'grade [^ ]+' on-windows.txt)
grep -a grade on-windows.txt

says ': 1 copied' mmtlab pull 'C:\ward\card' --archive exams
says '1 already here' mmtlab pull 'C:\ward\card' --archive exams --verify
says 'result is now .*4-' mmtlab correct "$(basename exams/boxes/*/exams/*.sqlite)" --archive exams --result 4-
says 'index.html' mmtlab report --archive exams
says '"by_person"' mmtlab train --simulated 8 --model svr --out model
says 'in use from the next exam on' mmtlab deploy model 'C:\ward\card'
says 'rolled back' mmtlab rollback 'C:\ward\card'
says ' rows' mmtlab export --archive exams --simulated --out table.xlsx
says ': 1 rows' mmtlab export --archive exams --simulated --per exam --out table.csv
says ': 1 exams' mmtlab export --archive exams --simulated --format bids --out bids
says ': 1 exams' mmtlab export --archive exams --simulated --format recordings --out recordings
says 'emg.csv' mmtlab import bids/sub-*/ses-*/emg/*.edf --out from-edf
says '1 exam, verified' mmtlab backup --archive exams --out backup.zip
says '1 restored' mmtlab restore backup.zip --archive "$(winepath -w "$home/mmtbox-exams")"
says 'SIMULATED' mmtbox exams --data-dir card
says ': 1 cleared' mmtlab clear 'C:\ward\card' --archive exams
says '1 exam erased' mmtlab forget 1 --archive exams --yes

# A laptop with no Visual C++ libraries
WINEDLLOVERRIDES+=';msvcp140,msvcp140_1=d' says '^usage' mmtlab --help
WINEDLLOVERRIDES+=';msvcp140,msvcp140_1=d' says 'Visual C\+\+ Redistributable' mmtbox replay recording

# The icon's own command, on a laptop whose registry calls scripts plain text
says . reg add 'HKCR\.js' /v 'Content Type' /d text/plain /f
sed 's|start "mmtbox" /min \(.*\)\r|\1 --no-browser\r|' "$home/Desktop/mmtbox.cmd" >icon.cmd
exec 3< <(echo | wine cmd /c icon.cmd 2>&1)
read -r -t 120 address <&3
get() { curl -fsS --noproxy '*' "${address%$'\r'}$1" "${@:2}"; }
get patients | grep 'Patient 1' >/dev/null
get static/app.js -o /dev/null -w '%{content_type}\n' | grep text/javascript
get backup -X POST -o /dev/null
while get jobs/backup | grep '"running":true' >/dev/null; do sleep 1; done
ls "$home"/AppData/Local/mmtlab/Cache/*/backup.zip >/dev/null
get quit -d anyway=backup.zip -o /dev/null
timeout 30 cat <&3 >/dev/null
[[ -z $(find "$home/AppData/Local/mmtlab" -name backup.zip) ]]
echo "ok    the icon's pages, a backup, and Quit"

# Windows tells a process that its window is closing by calling CtrlRoutine(2) on a new thread.
cat >closing.py <<'END'
import ctypes, pathlib, threading, webbrowser
from mmtlab.archive.layout import scratch_of
from mmtlab.cli import main

def close_the_window(_):
    (scratch := scratch_of(pathlib.Path("exams"))).mkdir(parents=True)
    (scratch / "backup.zip").touch()
    print("closing", flush=True)
    threading.Thread(target=ctypes.windll.kernelbase.CtrlRoutine, args=[2]).start()

webbrowser.open = close_the_window
main(["open", "--archive", "exams"])
END
says '^closing' "$home/AppData/Roaming/uv/tools/mmtbox/Scripts/python.exe" closing.py
[[ -z $(find "$home/AppData/Local/mmtlab" -name backup.zip) ]]
echo "All ran under $(wine --version)."
