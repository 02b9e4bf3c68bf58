#!/bin/bash
# Writes the source of the kernel that the packages carry, as its licence requires, and prints the path.
#
#   scripts/package-source.sh BINARY OUT_DIR
set -euo pipefail
umask 022

if [[ $# -ne 2 || ! -f $1 || ! -x $1 ]]; then
  echo "usage: $0 BINARY OUT_DIR, where BINARY is a built testbed" >&2
  exit 2
fi
binary=$(realpath "$1")
out=$(realpath --canonicalize-missing "$2")
# shellcheck source=scripts/packaged-kernel.sh
source "$(dirname "$0")/packaged-kernel.sh"

work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT
name=${source_archive%.tar.gz}
root=$work/$name

mkdir -p "$root"/{algorithms,linux/build}
env --chdir="$algorithms" find . \( -name Kbuild -o -name '*.[ch]' \) ! -name '*.mod.c' \
  -exec cp --parents --target-directory="$root/algorithms" {} +
cp "$kernel/tree/build/.config" "$root/linux/build/"
cp /usr/share/common-licenses/GPL-2 "$root/COPYING"
cat >"$root/README" <<README
This is the source of Linux $release as testbed $version carries it: Debian's source, less what
User-Mode Linux is never built from, with testbed's changes. COPYING has the licence. To build it:

  make -C linux ARCH=um O=build olddefconfig vmlinux modules
  make -C linux ARCH=um O=build M=\$PWD/algorithms modules

The compiler was $(sed -n 's/^CONFIG_CC_VERSION_TEXT="\(.*\)"$/\1/p' "$kernel/tree/build/.config").
README

mkdir -p "$out"
archive --sort=name --anchored --exclude=tree/build \
  --transform="s,^tree,$name/linux,S" --directory="$work" "$name" --directory="$kernel" tree |
  gzip --no-name >"$out/$source_archive"
echo "$out/$source_archive"
