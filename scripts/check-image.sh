#!/bin/sh
# Check, without installing anything, that what the Dockerfile asks of pip exists as wheels for both
# of the image's architectures. It is Ubuntu 24.04 with Python 3.12. FlowIO is pure Python, so its
# source will do.
set -eu
cd "$(dirname "$0")/.."

# uv ignores pip's configuration, and so the machine's own index and certificates.
setting() { .venv/bin/pip config list | sed -n "s/^[^=]*\.$1='\(.*\)'$/\1/p" | head -1; }
index=$(setting index-url) certificates=$(setting cert)
[ -z "$index" ] || export UV_DEFAULT_INDEX="$index"
[ -z "$certificates" ] || export SSL_CERT_FILE="$certificates"

extra=$(sed -n 's/.*pip install.*\[\(.*\)\]".*/\1/p' Dockerfile)
for machine in x86_64 aarch64; do
    .venv/bin/python -c '
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"][sys.argv[1]], sep="\n")
' "$extra" | .venv/bin/uv pip compile - --quiet --only-binary :all: --no-binary flowio \
        --python .venv/bin/python --python-version 3.12 \
        --python-platform "$machine-manylinux_2_39" | grep '^numpy==2' >/dev/null
    echo "The image's requirements resolve for $machine"
done
