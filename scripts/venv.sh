# Sourced by demo and test. `use_venv FOLDER TARGET` installs on first use, and when the requirements change.
use_venv() {
    if ! cat setup.cfg constraints.txt | cmp -s - "$1/installed.cfg"; then
        echo "Installing into $1 ..." >&2
        "${PYTHON:-python3}" -m venv "$1"
        "$1/bin/python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
            --editable "$2" >&2
        cat setup.cfg constraints.txt >"$1/installed.cfg"
    fi
    export PATH="$PWD/$1/bin:$PATH" ORT_DISABLE_TELEMETRY=1
}
