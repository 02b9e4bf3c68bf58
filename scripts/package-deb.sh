#!/bin/bash
# Makes a Debian package from a built binary and the usual kernel, and prints the package's path.
#
#   scripts/package-deb.sh BINARY [OUT_DIR]
#
# OUT_DIR is target/debian by default. Needs dpkg-dev, and no root.
set -euo pipefail
umask 022

if [[ $# -lt 1 || $# -gt 2 || ! -f $1 || ! -x $1 ]]; then
  echo "usage: $0 BINARY [OUT_DIR], where BINARY is a built testbed" >&2
  exit 2
fi
if ! command -v dpkg-shlibdeps >/dev/null; then
  echo "error: dpkg-shlibdeps is missing; install the package dpkg-dev" >&2
  exit 3
fi

repository=$(realpath "$(dirname "$0")/..")
binary=$(realpath "$1")
out=$(realpath --canonicalize-missing "${2:-$repository/target/debian}")
# Debian sorts a pre-release before its release only if it follows a tilde.
version=$("$binary" --version | cut -d ' ' -f 2 | tr - '~')
architecture=$(dpkg --print-architecture)

work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT
root=$work/debian/testbed
share=$root/usr/share

# Stores standard input as a file below /usr/share.
store() {
  install -D --mode=644 /dev/stdin "$share/$1"
}

"$repository/scripts/stage-package.sh" "$binary" "$root/usr"
"$binary" completions bash | store bash-completion/completions/testbed
"$binary" completions zsh | store zsh/vendor-completions/_testbed
"$binary" completions fish | store fish/vendor_completions.d/testbed.fish
for kind in topology experiment; do
  "$binary" schema "$kind" | store "testbed/schemas/$kind.json"
done
"$binary" man --out "$share/man/man1"
gzip -9 --no-name "$share"/man/man1/*
"$binary" init --ansible "$share/testbed" >"$work/log" 2>&1 || { cat "$work/log" >&2; exit 1; }

store doc/testbed/README.md <"$repository/README.md"
cp -r "$repository/docs" "$share/doc/testbed/"
{
  echo "testbed is under the MIT licence below or, at your choice, the Apache License 2.0,"
  echo "which is in /usr/share/common-licenses/Apache-2.0."
  echo
  cat "$repository/LICENSE-MIT"
  echo
  echo "/usr/lib/testbed holds Linux, which is under /usr/share/common-licenses/GPL-2."
  echo "/usr/lib/testbed/README says where its source is."
} | store doc/testbed/copyright
chmod -R u=rwX,go=rX "$root"

# dpkg-shlibdeps reads the libraries' versions off the binary, and wants a source package around it.
mkdir "$root/DEBIAN"
printf 'Source: testbed\n\nPackage: testbed\nArchitecture: any\n' >"$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/testbed" "$root"/usr/lib/testbed/*/*/image)

(cd "$root" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum) >"$root/DEBIAN/md5sums"
cat >"$root/DEBIAN/control" <<CONTROL
Package: testbed
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The testbed authors}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du --summarize --apparent-size --block-size=1K "$root/usr" | cut -f 1)
Depends: ${depends#shlibs:Depends=}
Recommends: ca-certificates
Suggests: ansible-core, bc, bison, flex, gcc, iperf3, iproute2, iputils-ping, libc6-dev, make, patch, qemu-system-x86
Section: net
Priority: optional
Description: network emulation testbed for comparing TCP start-up algorithms
 testbed builds a network of namespaces from a YAML file, runs traffic over it
 and reports how TCP variants compare, with confidence intervals. It carries a
 Linux kernel whose clock repeats exactly, and which needs no privilege.
CONTROL

mkdir -p "$out"
package=$out/testbed_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$root" "$package" >/dev/null
echo "$package"
