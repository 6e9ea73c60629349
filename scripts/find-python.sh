#!/bin/sh
# Print the path of a Python 3.12 or later, preferring one with DOLFINx, then with pip and headers.
# PYTHON names the only one to try.
set -eu

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/python3
}

# Each is run, because pyenv has shims that exist but fail.
ranked() {
    candidates | while IFS= read -r python; do
        "$python" -c '
import importlib.util, os, sys, sysconfig
if sys.version_info >= (3, 12):
    lacks = [importlib.util.find_spec(name) is None for name in ("dolfinx", "ensurepip")]
    lacks.append(not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")))
    print("%d%d%d" % tuple(lacks), sys.executable)
' </dev/null 2>/dev/null || true
    done
}

found=$(ranked | sort -s -k1,1 | sed -n '1s/^[01]* //p')
if [ -z "$found" ]; then
    cat >&2 <<END
cpbfem needs Python 3.12 or later, and found none${PYTHON:+ at $PYTHON}. To get one:
  Ubuntu 24.04, Debian 13   apt install python3-dev python3-venv
  conda                     install micromamba, mamba or conda, and make uses it
  pyenv                     pyenv install 3.12
Then run make again. PYTHON=/path/to/python names one that is not on the PATH.
END
    exit 1
fi
echo "$found"
