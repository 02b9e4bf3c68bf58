#!/bin/bash
# A Slurm cluster of two nodes on loopback, in the folder `cluster`. This script is the first process
# of the test's own network, mount and process namespaces. It prints `ready`, and ends with its
# input. The kernel then ends the daemons and their jobs.
set -euo pipefail
(($$ == 1)) || { echo "not in the test's namespaces" >&2; exit 1; }
PATH=$PATH:/usr/sbin
here=$PWD/cluster
mkdir -p "$here"/{state,node1,node2}
ip link set lo up
# The resolver gives no IPv4 address on a machine whose only one is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
hostname login

export SLURM_CONF=$here/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=login(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$here/munge.socket
StateSaveLocation=$here/state
SlurmctldPidFile=$here/slurmctld.pid
SlurmdSpoolDir=$here/%n
SlurmdPidFile=$here/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
MaxArraySize=4
MinJobAge=36000
NodeName=node1 NodeAddr=127.0.0.1 Port=7001 CPUs=1
NodeName=node2 NodeAddr=127.0.0.1 Port=7002 CPUs=1
PartitionName=main Nodes=ALL Default=YES MaxTime=60
CONF

(umask 077 && head -c 128 /dev/urandom >"$here/munge.key")
munged --foreground --force --key-file="$here/munge.key" --socket="$here/munge.socket" \
  --pid-file="$here/munge.pid" --seed-file="$here/munge.seed" &>"$here/munged.log" &
until [[ -S $here/munge.socket ]]; do
  kill -0 $! || { cat "$here/munged.log" >&2; exit 1; }
  sleep 0.05
done

slurmctld -D &>"$here/slurmctld.log" &
daemons=($!)
until scontrol ping &>/dev/null; do
  kill -0 $! || { cat "$here/slurmctld.log" >&2; exit 1; }
  sleep 0.05
done

# A node has a name of its own, and no compiler.
for node in node1 node2; do
  unshare --uts --mount bash -es "$node" &>"$here/$node.log" <<'NODE' &
hostname "$1"
for tool in $(type -P gcc clang make); do mount --bind /dev/null "$tool"; done
exec slurmd -D -N "$1"
NODE
  daemons+=($!)
done
until [[ $(sinfo --noheader --states=idle --format=%D:%t) == 2:idle ]]; do
  for daemon in "${daemons[@]}"; do
    kill -0 "$daemon" || { tail "$here"/*.log >&2; exit 1; }
  done
  sleep 0.1
done
echo ready
read -r || true
