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
