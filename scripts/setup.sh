#!/bin/sh
# Usage: setup.sh [EXTRA ...]. Build or complete .venv, with these extras of pyproject.toml.
set -eu
cd "$(dirname "$0")/.."

# A working .venv is only ever added to.
if [ ! -e .venv/unfinished ] && .venv/bin/python -c '' 2>/dev/null; then
    exec .venv/bin/python scripts/environment.py install "$@"
fi
python=$(sh scripts/find-python.sh)
"$python" scripts/environment.py create
exec .venv/bin/python scripts/environment.py install "$@"
