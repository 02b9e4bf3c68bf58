#!/bin/bash
# The machines of the SSH test. Each step runs in the test's own network, mount and process
# namespaces, in its scratch folder.
#
#   world.sh create     the controller's network, keys, the inventory and a package archive
#   world.sh boot N     host N, with its own namespaces and an overlay of / that outlasts a cut
#   world.sh drop N     ends host N's SSH sessions
#   world.sh cut N      takes host N's cable and then its power
set -euo pipefail
[[ -e /proc/1/cwd/fleet-world ]] || { echo "not in the test's namespaces" >&2; exit 1; }
n=${2:-}
disk=$PWD/disks/$n

# The hosts have no route out. Their only apt source is this archive with one package, so apt
# really fetches and installs, but no Debian mirror is involved.
make_archive() {
  mkdir -p archive probe/DEBIAN probe/usr/share/fleet-probe
  touch probe/usr/share/fleet-probe/installed
  printf '%s\n' 'Package: fleet-probe' 'Version: 1' 'Architecture: all' 'Maintainer: The testbed authors' \
    'Description: shows that provisioning installs packages' >probe/DEBIAN/control
  dpkg-deb --root-owner-group --build probe archive >/dev/null
  (cd archive && dpkg-scanpackages . >Packages 2>/dev/null)
}

case $1 in
  create)
    umask 022
    ip link set lo up
    mkdir disks
    mount -t tmpfs disks disks
    make_archive
    ssh-keygen -q -t ed25519 -N '' -f login-key
    ssh-keygen -q -t ed25519 -N '' -f host-key
    echo "* $(cat host-key.pub)" >known-hosts
    cat >inventory <<INVENTORY
[testbed]
host1 ansible_host=192.0.2.5
host2 ansible_host=192.0.2.9

[testbed:vars]
ansible_user=root
ansible_pipelining=true
ansible_python_interpreter=/usr/bin/python3
ansible_ssh_private_key_file=$PWD/login-key
ansible_ssh_common_args=-F none -o IdentitiesOnly=yes -o UserKnownHostsFile=$PWD/known-hosts
INVENTORY
    ;;
  boot)
    mkdir -p "$disk"/{upper,work,root,home}
    ip link add "cable$n" type veth peer name "eth$n"
    ip address add "192.0.2.$((4 * n + 2))/30" dev "cable$n"
    ip link set "cable$n" up
    unshare --net --uts --ipc --mount --pid --fork --kill-child bash "$0" init "$n" </dev/null >"$disk/log" 2>&1 &
    echo $! >"$disk/pid"
    while [[ /proc/$!/ns/net -ef /proc/self/ns/net ]]; do sleep 0.01; done
    ip link set "eth$n" netns $!
    until grep -q 'Server listening' "$disk/log"; do
      kill -0 $! || { cat "$disk/log" >&2; exit 1; }
      sleep 0.05
    done
    ;;
  init)
    until ip link set "eth$n" up 2>/dev/null; do sleep 0.01; done
    ip address add "192.0.2.$((4 * n + 1))/30" dev "eth$n"
    ip link set lo up
    hostname "host$n"
    root=$disk/root
    mount -t overlay overlay -o "lowerdir=/,upperdir=$disk/upper,workdir=$disk/work" "$root"
    mount -t proc proc "$root/proc"
    mount -t sysfs sysfs "$root/sys"
    mount --rbind /dev "$root/dev"
    mount --bind "$disk/home" "$root/root"
    for folder in run tmp etc/apt var/lib/apt/lists; do mount -t tmpfs empty "$root/$folder"; done
    mkdir -p "$root"/run/{sshd,old} "$root"/etc/apt/{apt.conf.d,preferences.d}
    cp -r archive host-key login-key.pub "$root/run"
    echo 'deb [trusted=yes] file:/run/archive ./' >"$root/etc/apt/sources.list"
    cd "$root"
    pivot_root . run/old
    umount --lazy /run/old
    # Without PAM, sshd turns away an account that is locked.
    sed -i 's/^root:[^:]*:/root:*:/' /etc/shadow
    exec /usr/sbin/sshd -D -e -f /dev/null -h /run/host-key -o AuthorizedKeysFile=/run/login-key.pub \
      -o StrictModes=no -o PasswordAuthentication=no -o 'Subsystem sftp internal-sftp' \
      -o 'SetEnv PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin'
    ;;
  drop)
    sshd=$(pgrep --parent "$(<"$disk/pid")")
    # As the host's first process, sshd has also adopted the running shard.
    pgrep --parent "$sshd" '^sshd' | xargs kill
    ;;
  cut)
    ip link delete "cable$n"
    kill -KILL "$(<"$disk/pid")"
    ;;
esac
