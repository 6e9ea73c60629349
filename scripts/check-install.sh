#!/bin/sh
# Check that a wheel and a git URL of the last commit each work in a clean venv, away from the
# checkout. It uses the DOLFINx wheel, and so needs Linux on x86-64.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
python=$(sh "$root/scripts/find-python.sh" 2>/dev/null || echo "$root/.venv/bin/python")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'exit 1' INT TERM
unset PYTHONPATH
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1

has_figure() {
    for figure in "$1"/*.png; do
        [ -s "$figure" ] || { echo "No figure in $1" >&2; exit 1; }
    done
}

# Usage: check NAME REQUIREMENT FIGURE
check() (
    echo "Installing from the $1"
    mkdir "$scratch/$1"
    cd "$scratch/$1"
    export CPBFEM_CACHE="$PWD/cache"
    "$python" -m venv venv
    venv/bin/pip install "$2"
    venv/bin/cpbfem branch toggle --set f=0.25 --domain 5 --vary iptg=0:70e-6 --out toggle >printed
    cat printed
    # The folds: see docs/accuracy.md.
    grep -q '28\.1' printed
    grep -q '38\.2' printed
    has_figure toggle
    venv/bin/cpbfem paper --figure "$3" --out paper
    has_figure paper
    # These need the C sources and the meshes that the package must carry.
    venv/bin/cpbfem steady feedback --method cells --start x=1
    venv/bin/cpbfem steady toggle --mesh graded --no-stability
    rm -rf venv
)

# A clone holds no stale build folder or untracked file that could fill a gap in the wheel.
git clone --quiet "$root" "$scratch/source"
"$python" -m venv "$scratch/builder"
"$scratch/builder/bin/pip" wheel --no-deps --wheel-dir "$scratch/dist" "$scratch/source"
check wheel "$(echo "$scratch"/dist/cpbfem-*.whl)[dolfinx]" 4
# Older pips refuse such a URL without a host.
check repository "cpbfem[dolfinx] @ git+file://localhost$scratch/source" 2
