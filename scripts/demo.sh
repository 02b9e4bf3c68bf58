#!/bin/bash
# Runs the quickstart with the given binary, on the ideal clock. That needs the source of Linux, so
# where apt has none and TESTBED_LINUX_SOURCE names none, it runs in QEMU.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh ideal
where=(--clock ideal)
if [[ -z ${TESTBED_LINUX_SOURCE:-} ]] && ! apt-cache show linux-source-6.12 &>/dev/null; then
    scripts/setup.sh vm
    where=(--vm)
fi
exec "$1" run experiments/quickstart.yaml --fresh "${where[@]}"
