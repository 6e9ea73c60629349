#!/bin/sh
# Run a command so that it also works under `docker run --user`, for a user without a home.
set -eu

if [ ! -w "${HOME:-/nonexistent}" ]; then
    HOME=$(mktemp -d)
    export HOME
fi
# Python's getpass.getuser, which pytest calls, fails for a user that /etc/passwd lacks.
export USER="${USER:-cpbfem}"

if [ ! -w . ]; then
    echo "Warning: user $(id -u) cannot write to $PWD. Docker makes a missing folder as root," \
        "so make yours before you mount it." >&2
fi
if [ "${1:-}" = lab ]; then
    shift
    # Notebooks that the user may have changed are left as they are.
    if [ -w . ] && [ ! -e notebooks ]; then
        mkdir notebooks
        for demo in /opt/cpbfem/demos/*.py; do
            jupytext --quiet --set-kernel python3 --from py:percent --to ipynb \
                --output "notebooks/$(basename "$demo" .py).ipynb" <"$demo"
        done
    fi
    # JupyterLab prints its address with a random token, without which it lets nobody in.
    exec jupyter lab --ip "${LAB_ADDRESS:-0.0.0.0}" --no-browser --allow-root "$@"
fi
exec "$@"
