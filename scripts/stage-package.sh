#!/bin/bash
# Lays out what every package holds: PREFIX/bin/testbed, and in PREFIX/lib/testbed the usual kernel
# with the start-up algorithms. It builds those first if the cache lacks them.
#
#   scripts/stage-package.sh BINARY PREFIX
#
# $CRATE_NOTICES may name the file that scripts/crate-licences.py has written, which is then carried too.
set -euo pipefail
umask 022

if [[ $# -ne 2 || ! -f $1 || ! -x $1 ]]; then
  echo "usage: $0 BINARY PREFIX, where BINARY is a built testbed" >&2
  exit 2
fi
binary=$(realpath "$1")
prefix=$2
# shellcheck source=scripts/packaged-kernel.sh
source "$(dirname "$0")/packaged-kernel.sh"
lib=$prefix/lib/testbed

# testbed looks for each folder under the last two parts of its path in the cache.
place_of() {
  echo "$lib/$(basename "$(dirname "$1")")/$(basename "$1")"
}

install -D --strip "$binary" "$prefix/bin/testbed"
install -D --mode=644 --target-directory="$(place_of "$algorithms")" "$algorithms"/*.ko "$algorithms/products.sha256"
install -D --mode=644 --target-directory="$(place_of "$kernel")/modules" "$kernel"/modules/*
install --mode=644 "$kernel/kernel.json" "$(place_of "$kernel")"
install "$kernel/image" "$(place_of "$kernel")"

# With these, a user's C file compiles in seconds and needs no source of Linux.
(
  cd "$kernel/tree"
  find Makefile scripts include arch/um arch/x86/{Makefile*,include,um} \
    build/{.config,Makefile,Module.symvers,scripts,include,arch} \
    -regextype posix-extended \
    \( -regex 'include/(dt-bindings|drm|media|sound|soc|video|xen)|(build/)?scripts/(dtc|kconfig)' -prune \) -o \
    ! -type d ! -regex '.*\.(o|a|ko|cmd)|(build/)?arch/.*\.[cS]' -print0 | LC_ALL=C sort -z |
    archive --null --files-from=-
) | gzip --no-name >"$(place_of "$kernel")/headers.tar.gz"

if [[ -n ${CRATE_NOTICES:-} ]]; then
  install --mode=644 "$CRATE_NOTICES" "$lib/CRATES"
fi
install --mode=644 /usr/share/common-licenses/GPL-2 "$lib/COPYING"
cat >"$lib/README" <<README
This folder holds Linux $release, built as User-Mode Linux for testbed's ideal clock, with its
modules and headers. Linux is the work of Linus Torvalds and many others. It is under version 2 of
the GNU General Public License, which is in the file COPYING, and comes with no warranty.

The source that it was built from is $source_archive.
That file is published beside this package. If you pass the package on, pass the source on with it.
README

# A binary that has libbpf, and does not ask for the system's libelf, has that built in.
if grep -q 'libbpf: ' "$binary" && ! grep -q 'libelf\.so' "$binary"; then
  install --mode=644 /usr/share/common-licenses/{GPL-3,LGPL-3} "$lib"
  cat >>"$lib/README" <<README

testbed's binary includes libelf of the elfutils project, which is under the licence in LGPL-3. Its
source is published beside this package too. \`make packages\` in testbed's source links the binary
with whichever libelf is installed.
README
fi
