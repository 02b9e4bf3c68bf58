# shellcheck shell=bash disable=SC2034
# Tells the scripts that source it about the kernel to package. They set $binary first.

folders=$("${binary:?}" folders-to-package)
kernel=$(head -n 1 <<<"$folders")
algorithms=$(tail -n 1 <<<"$folders")
if [[ ! -d $kernel/tree ]]; then
  echo "error: $binary is part of a package already; name one that cargo has built" >&2
  exit 2
fi
version=$("$binary" --version | cut -d ' ' -f 2)
release=$(cat "$kernel/tree/build/include/config/kernel.release")
source_archive=testbed-$version-linux-$release.tar.gz

# Writes a tar archive of files in the cache. Their contents never change, but another testbed may link
# to them meanwhile. tar takes that for a change, and then exits with 1.
archive() {
  tar --create --owner=0 --group=0 --numeric-owner --warning=no-file-changed "$@" || (($? == 1))
}
