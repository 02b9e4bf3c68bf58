#!/bin/bash
# Tries each way of installing testbed: `testbed init` and `testbed compare`, in an empty folder.
#
#   scripts/check-installs.sh [--debug] [git] [crate] [deb]
#
# With no way named it tries all three. It installs the last commit, into a temporary folder only.
# --debug builds with the development profile.
set -euo pipefail

repository=$(realpath "$(dirname "$0")/..")
profile=release
ways=()
for argument; do
  case $argument in
    --debug) profile=dev ;;
    git | crate | deb) ways+=("$argument") ;;
    *) echo "usage: $0 [--debug] [git] [crate] [deb]" >&2; exit 2 ;;
  esac
done
[[ ${#ways[@]} -gt 0 ]] || ways=(git crate deb)

# One target folder, so that the dependencies are built once.
CARGO_TARGET_DIR=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-$repository/target}")
export CARGO_TARGET_DIR
work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$repository" "$work/checkout"

cargo_install() {
  local root=$1
  shift
  cargo install --locked --profile "$profile" --root "$root" "$@"
}

# Each of these leaves the binary in $work/WAY/bin.
install_git() {
  cargo_install "$work/git" --git "file://$repository" --rev "$(git -C "$repository" rev-parse HEAD)" testbed
}

install_crate() {
  cargo package --manifest-path "$work/checkout/Cargo.toml" --locked --no-verify --target-dir "$work/packed"
  mkdir "$work/source"
  # Cargo dates a crate's files long ago, which would make an earlier build look fresh.
  tar --extract --touch --strip-components=1 --file="$(echo "$work"/packed/package/*.crate)" --directory="$work/source"
  cargo_install "$work/crate" --path "$work/source"
  rm -r "$work/source"
}

install_deb() {
  local binary package
  binary=$(compgen -G "$work/*/bin/testbed" | head -n 1) || true
  if [[ -z $binary ]]; then
    cargo_install "$work/built" --path "$work/checkout"
    binary=$work/built/bin/testbed
  fi
  package=$("$work/checkout/scripts/package-deb.sh" "$binary" "$work")
  dpkg-deb --extract "$package" "$work/unpacked"
  ln -s unpacked/usr "$work/deb"
}

for way in "${ways[@]}"; do
  echo "== $way"
  "install_$way"
  mkdir "$work/empty-$way"
  (
    cd "$work/empty-$way"
    "$work/$way/bin/testbed" init >/dev/null
    for folder in topologies experiments examples; do
      diff --recursive "$work/checkout/$folder" "$folder"
    done
    "$work/$way/bin/testbed" compare cubic hystart++
  )
done
echo "These installs work: ${ways[*]}"
