#!/bin/bash
# Builds the Debian package and the wheel, and writes the sources that their licences ask for beside them.
#
#   scripts/packages.sh OUT_DIR
set -euo pipefail

out=$(realpath --canonicalize-missing "${1:?usage: $0 OUT_DIR}")
cd "$(dirname "$0")/.."
target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
binary=$target/release/testbed
work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT

# A bare system lacks libelf, so it is built in. The linker takes the archive if it finds that first.
build_with_libelf() {
  mkdir -p "$target/libelf"
  ln -sf "$(cc -print-file-name=libelf.a)" "$target/libelf/"
  cargo rustc --release --locked --bin testbed -- -L "$target/libelf" \
    -C "link-args=$(pkg-config --static --libs-only-l libelf)"
}

# apt gets lists of its own here, since most machines have none of source packages.
fetch_libelf_source() {
  local apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)")
  mkdir -p "$work/lists/partial"
  # shellcheck disable=SC2016 # apt fills these in.
  apt-get indextargets --format 'deb-src $(REPO_URI) $(RELEASE) main' 'Origin: Debian' | sort -u >"$work/sources.list"
  "${apt[@]}" update
  # shellcheck disable=SC2016 # So does dpkg.
  env --chdir="$out" "${apt[@]}" source --download-only "$(dpkg-query --show --showformat '${source:Package}=${source:Version}' libelf-dev)"
}

build_with_libelf
scripts/package-deb.sh "$binary" "$out"
scripts/package-wheel.sh "$binary" "$out"
scripts/package-source.sh "$binary" "$out"
fetch_libelf_source
