#!/bin/bash
# Runs the quickstart with the given binary, on the ideal clock.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh ideal
exec "$1" run experiments/quickstart.yaml --fresh --clock ideal
