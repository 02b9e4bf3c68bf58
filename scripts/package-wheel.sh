#!/bin/bash
# Makes a wheel with the Python package, a built binary and the usual kernel, and prints its path.
#
#   scripts/package-wheel.sh BINARY OUT_DIR
#
# $PYTHON must have the packages hatchling and wheel. The wheel's tag is read off the programs in it.
set -euo pipefail
umask 022

if [[ $# -ne 2 || ! -f $1 || ! -x $1 ]]; then
  echo "usage: $0 BINARY OUT_DIR, where BINARY is a built testbed" >&2
  exit 2
fi
repository=$(realpath "$(dirname "$0")/..")
out=$(realpath --canonicalize-missing "$2")
python=${PYTHON:-python3}
work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT

env --chdir="$repository/python" "$python" -m hatchling build --target wheel --directory "$work" >&2
"$python" -m wheel unpack --dest "$work/unpacked" "$work"/*.whl >/dev/null
root=$(echo "$work"/unpacked/*)
data=$root/$(basename "$root").data
info=$root/$(basename "$root").dist-info

# pip puts `scripts` into PREFIX/bin, and `data` into PREFIX.
"$repository/scripts/stage-package.sh" "$1" "$data/data"
mv "$data/data/bin" "$data/scripts"

programs=("$data/scripts/testbed" "$data"/data/lib/testbed/*/*/image)
libraries=$(objdump --private-headers "${programs[@]}" | awk '$1 == "NEEDED" { print $2 }')
glibc=$(objdump --dynamic-syms "${programs[@]}" | grep -v ' w ' | grep -oP 'GLIBC_\K2\.\d+' | sort -V | tail -n 1)
# A manylinux wheel may need only these of the system's libraries.
if grep -qvE '^(ld-linux.*|libc|libm|libgcc_s|libz)\.so' <<<"$libraries"; then
  platform=linux_x86_64
else
  platform=manylinux_${glibc/./_}_x86_64
fi
licence="(MIT OR Apache-2.0) AND GPL-2.0-only"
if [[ -e $data/data/lib/testbed/LGPL-3 ]]; then
  licence+=" AND LGPL-3.0-or-later"
fi
sed -i "s/^Tag: .*/Tag: py3-none-$platform/; s/^Root-Is-Purelib: .*/Root-Is-Purelib: false/" "$info/WHEEL"
sed -i "s/^License-Expression: .*/License-Expression: $licence/" "$info/METADATA"

mkdir -p "$out" "$work/packed"
"$python" -m wheel pack --dest-dir "$work/packed" "$root" >/dev/null
wheel=$(basename "$work"/packed/*.whl)
mv "$work/packed/$wheel" "$out/"
echo "$out/$wheel"
