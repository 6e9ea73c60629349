#!/bin/sh
# Build the image and run it: with Docker if it has an engine, and otherwise, as root, with buildah
# on a stand-in for the base image, which is a minimal Debian with this machine's micromamba.
set -eu
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch" 2>/dev/null || rm -rf "$scratch"' EXIT
trap 'exit 1' INT TERM
mkdir -m 777 "$scratch/out"
nameless=54321:54321

if docker info >/dev/null 2>&1; then
    docker build --tag cpbfem-check .
    run() { docker run --rm --user $nameless --volume "$scratch/out:/out" cpbfem-check "$@"; }
    bare() {
        docker run --rm --user $nameless --read-only --tmpfs /tmp:exec --entrypoint env \
            cpbfem-check "$@"
    }
else
    for program in buildah debootstrap micromamba python3; do
        command -v $program >/dev/null || {
            echo "Docker has no engine, and $program was not found. Install one of them." >&2
            exit 1
        }
    done
    export BUILDAH_ISOLATION=chroot
    tool() { buildah --root "$scratch/storage" --runroot "$scratch/run" --storage-driver vfs "$@"; }

    debootstrap --variant=minbase --include=ca-certificates bookworm "$scratch/base" >/dev/null
    cp "$(command -v micromamba)" "$scratch/base/usr/bin/"
    base=$(tool from scratch)
    tool add --quiet "$base" "$scratch/base" /
    # The build is to trust the certificates that this machine does.
    tool config --env PATH=/usr/local/bin:/usr/bin:/bin --env MAMBA_ROOT_PREFIX=/opt/conda \
        ${SSL_CERT_FILE:+--env "SSL_CERT_FILE=$SSL_CERT_FILE"} \
        ${PIP_CERT:+--env "PIP_CERT=$PIP_CERT"} "$base"
    tool commit --quiet --rm "$base" stand-in >/dev/null
    tool build --build-arg BASE=stand-in --volume /etc/ssl/certs:/etc/ssl/certs:ro --tag cpbfem .

    container=$(tool from cpbfem)
    # buildah runs neither the image's entry point nor its default command.
    words() {
        tool inspect --type image cpbfem | python3 -c '
import json, shlex, sys
config = json.load(sys.stdin)["OCIv1"]["config"]
print(shlex.join(config["Entrypoint"] + (sys.argv[1:] or config["Cmd"])))' "$@"
    }
    run() {
        eval "set -- $(words "$@")"
        tool run --user $nameless --volume "$scratch/out:/out" "$container" -- "$@"
    }
    bare() { tool run --user $nameless "$container" -- env "$@"; }
fi

echo "The default command"
run | tee "$scratch/printed"
# From independent solvers: see docs/accuracy.md.
grep -q '28\.1' "$scratch/printed"
grep -q '38\.2' "$scratch/printed"
[ -s "$scratch/out/toggle/diagram.png" ] && [ -s "$scratch/out/toggle/both.png" ] || exit 1

echo "A demo and a command, which must compile nothing"
# shellcheck disable=SC2016
run sh -c 'python3 /opt/cpbfem/demos/antibiotic.py && cpbfem steady toggle --domain 5 --quiet &&
    diff -r --exclude lock /opt/env/share/cpbfem/precompiled "$HOME/.cache/cpbfem"'

echo "The same without the entry point or a home, as under Apptainer"
bare HOME=/nonexistent sh -c 'cpbfem steady toggle --domain 5 --quiet &&
    diff -r --exclude lock /opt/env/share/cpbfem/precompiled /tmp/cpbfem-54321 &&
    du -sh /tmp/cpbfem-54321'

echo "No user may change the image's code, and packages in a user's home are not seen"
# shellcheck disable=SC2016
run sh -c '! find /opt/env /opt/cpbfem ! -type l -writable | grep . &&
    packages=$HOME/.local/lib/python3.12/site-packages && mkdir -p "$packages" &&
    echo "raise SystemExit(1)" >"$packages/numpy.py" &&
    python3 -c "import numpy" && ! PYTHONNOUSERSITE= python3 -c "import numpy"'

echo "Two ranks"
run env CPBFEM_ALL_RANKS=1 mpiexec -n 2 cpbfem steady toggle

echo "JupyterLab, which must ask for its token, and a notebook"
run python3 /opt/cpbfem/docker/check_lab.py
run jupyter execute notebooks/feedback_loop.ipynb

echo "Some tests"
run python3 -m pytest -q -p no:cacheprovider -m "not slow" \
    /opt/cpbfem/tests/fem/test_division.py /opt/cpbfem/tests/studies/test_thresholds.py
