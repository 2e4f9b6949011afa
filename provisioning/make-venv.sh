#!/bin/sh
# Creates a Python environment in DIRECTORY, unless a working one is there.
# On Debian and Ubuntu it installs Python first if need be. PYTHON chooses the interpreter.
set -eu

directory=$1
if "$directory/bin/python" -m pip --version > /dev/null 2>&1; then exit 0; fi

find_python() {
    for name in ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
        if "$name" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null
        then
            echo "$name"
            return 0
        fi
    done
    return 1
}

if ! python=$(find_python); then
    if [ -z "${PYTHON:-}" ] && command -v apt-get > /dev/null; then
        install="$(dirname "$0")/apt-install.sh"
        "$install" python3-venv ca-certificates
        # Ubuntu 22.04's own Python is too old, but it offers a newer one.
        find_python > /dev/null || "$install" python3.11-venv
    fi
    python=$(find_python) || {
        echo "phasefix needs Python 3.11 or later with venv; name one with PYTHON=PATH" >&2
        exit 1
    }
fi
"$python" -m venv "$directory"
