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
exec "$@"
