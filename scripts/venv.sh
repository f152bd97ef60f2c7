# Sourced by demo and test. `use_venv NAME TARGET` installs on first use, and when the requirements change.
# The environment goes into the user's cache, since this folder gets copied to each Pi. A folder NAME that is here is used.
use_venv() {
    local folder=$PWD/$1
    [[ -d $folder ]] || folder=${XDG_CACHE_HOME:-$HOME/.cache}/mmtbox/$(pwd -P | cksum | cut -d' ' -f1)/${1#.}
    if ! cat setup.cfg constraints.txt | cmp -s - "$folder/installed.cfg"; then
        local python
        python=$(suitable_python) || exit 2
        echo "Installing into $folder ..." >&2
        "$python" -m venv "$folder"
        "$folder/bin/python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
            --editable "$2" >&2
        cat setup.cfg constraints.txt >"$folder/installed.cfg"
    fi
    export PATH="$folder/bin:$PATH" ORT_DISABLE_TELEMETRY=1
}

# Prints $PYTHON, or else the first Python that setup.cfg allows.
suitable_python() {
    local each candidates=(python3 python3.13 python3.12 python3.11 python3.14)
    [[ -z ${PYTHON-} ]] || candidates=("$PYTHON")
    for each in "${candidates[@]}"; do
        if "$each" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null; then
            echo "$each" && return
        fi
    done
    echo "mmtbox needs Python 3.11 to 3.14; install one of those, or name one with PYTHON=PATH" >&2
    return 1
}
