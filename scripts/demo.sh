#!/bin/bash
# Runs the quickstart with the given binary: on this kernel as root, and in a VM as anyone else,
# since algorithms in eBPF need one or the other.
set -euo pipefail
cd "$(dirname "$0")/.."

where=()
if ! "$1" doctor 2>/dev/null | grep '^ok  eBPF' >/dev/null; then
    scripts/setup.sh vm
    where=(--vm)
fi
exec "$1" run experiments/quickstart.yaml --fresh "${where[@]}"
