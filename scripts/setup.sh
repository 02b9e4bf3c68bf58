#!/bin/bash
# Installs the Debian or Ubuntu packages that are missing for some purposes, with sudo if needed.
# Usage: scripts/setup.sh [build] [ideal] [vm] [test] [lint] [bench] [plot] [package]
set -euo pipefail

declare -A needs=(
    [build]="build-essential clang libelf-dev pkg-config zlib1g-dev"
    [ideal]="bc bison flex gcc libc6-dev make patch"
    [vm]="qemu-system-x86"
    [test]="qemu-system-x86 iperf3 iproute2 iputils-ping tshark tmux hostname kmod curl
        git nftables iptables bird2 mptcpize nginx-light nghttp2-client
        ngtcp2-client ngtcp2-server openssl golang-github-containers-common python3-seccomp
        munge slurmctld slurmd slurm-client
        chromium fonts-liberation flent python3-matplotlib texlive-latex-recommended
        ansible-core dpkg-dev openssh-client openssh-server procps python3-apt python3-venv"
    [lint]="ansible-core ansible-lint git python3-venv shellcheck"
    [bench]="qemu-system-x86 iperf3 iproute2 ethtool time tshark mininet bridge-utils libns3-dev libgsl-dev"
    [plot]="python3-matplotlib"
    [package]="binutils dpkg-dev python3-venv"
)

wanted=()
for purpose in "$@"; do
    read -r -d '' -a packages <<<"${needs[$purpose]:?is not a purpose}" || true
    wanted+=("${packages[@]}")
done

if ! command -v cargo >/dev/null; then
    echo "error: cargo is missing; install Rust with rustup" >&2
    exit 3
fi
if ! command -v apt-get >/dev/null; then
    echo "note: there is no apt here, so make sure that you have: ${wanted[*]}" >&2
    exit 0
fi

missing=()
for package in "${wanted[@]}"; do
    state=$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null || true)
    [[ $state == installed ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "installing ${missing[*]}" >&2
root=()
((EUID == 0)) || root=(sudo)
apt=("${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
# One unreachable source must not stop what the others can supply.
"${apt[@]}" update || true
"${apt[@]}" install --yes --no-install-recommends "${missing[@]}"

# Slurm's packages start their daemons, which the tests do not use: they start their own.
for daemon in slurmctld slurmd munge; do
    if [[ " ${missing[*]} " == *" $daemon "* && -d /run/systemd/system ]]; then
        "${root[@]}" systemctl disable --now "$daemon"
    fi
done
