#!/bin/sh
# Usage: setup.sh [EXTRA ...]. Build or complete .venv, with these extras of pyproject.toml.
set -eu
cd "$(dirname "$0")/.."

is_working() {
    [ ! -e .venv/unfinished ] && .venv/bin/python -c '' 2>/dev/null &&
        { [ ! -d .venv/conda-meta ] || [ -e .venv/installed-cpbfem ]; }
}

has_dolfinx() {
    python=$(sh scripts/find-python.sh 2>/dev/null) &&
        "$python" -c 'import importlib.util as u; exit(not u.find_spec("dolfinx"))'
}

# Print the program that is to build environment.yml, if any. CONDA_TOOL names one, or "none".
find_conda() {
    case "${CONDA_TOOL:-}" in
        none) return ;;
        ?*) echo "$CONDA_TOOL"; return ;;
    esac
    # conda's compilers cannot work in a folder whose path has a space.
    case "$PWD" in *" "*) return ;; esac
    [ -n "${PYTHON:-}" ] || has_dolfinx ||
        command -v micromamba || command -v mamba || command -v conda || echo "${CONDA_EXE:-}"
}

create_with_conda() {
    echo "Building .venv from environment.yml with $1"
    rm -rf .venv
    "$1" env create --quiet --yes --prefix "$PWD/.venv" --file environment.yml || {
        echo "$1 failed, for the reason above. On Linux x86-64, make CONDA_TOOL=none uses a" \
            "wheel of DOLFINx instead." >&2
        exit 1
    }
    .venv/bin/python scripts/environment.py adopt
}

# A working .venv is only ever added to.
if ! is_working; then
    conda=$(find_conda)
    if [ -n "$conda" ]; then
        create_with_conda "$conda"
    else
        python=$(sh scripts/find-python.sh)
        "$python" scripts/environment.py create
    fi
fi
exec .venv/bin/python scripts/environment.py install "$@"
