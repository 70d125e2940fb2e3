#!/usr/bin/env bash
# Runs COMMAND as process 1 of new namespaces, with only a loopback interface, an empty /run and cgroups of its own.
# PID_FILE gets its id. When it ends, or this script does, the kernel takes every process, mount and interface with it.
# Usage: isolate.sh PID_FILE COMMAND...
set -euo pipefail

v1_mounts() { findmnt --raw --noheadings --types cgroup --output TARGET,FS-OPTIONS; }

# Prints a new cgroup's directory in each hierarchy. With v1 it is below ours, so our limits hold for it too.
# With v2 it is below the root, since a cgroup that has processes cannot hand controllers down.
cgroups_named() {
  local mount options controllers path
  if [[ -f /sys/fs/cgroup/cgroup.controllers ]]; then
    echo "/sys/fs/cgroup/$1"
    return
  fi
  v1_mounts | while read -r mount options; do
    while IFS=: read -r _ controllers path; do
      if [[ $options, == *",$controllers,"* ]]; then echo "$mount${path%/}/$1"; fi
    done </proc/self/cgroup
  done
}

join_cgroup() {
  mkdir "$1"
  if [[ -f $1/cpuset.cpu_exclusive ]]; then
    cat "$1/../cpuset.cpus" >"$1/cpuset.cpus"
    cat "$1/../cpuset.mems" >"$1/cpuset.mems"
  fi
  # By default, all the processes in here together would get the share of a single one outside.
  if [[ -f $1/cpu.shares ]]; then echo 8192 >"$1/cpu.shares"; fi
  echo "$BASHPID" >"$1/cgroup.procs"
}

# Mounted again, /sys shows this namespace's interfaces, and its cgroup as the root.
mount_sys() {
  local mounts mount options
  mounts=$(v1_mounts)
  umount --lazy /sys
  mount -t sysfs sysfs /sys
  if [[ -z $mounts ]]; then
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    mkdir /sys/fs/cgroup/init
    echo 1 >/sys/fs/cgroup/init/cgroup.procs
    sed -E 's/(\w+)/+\1/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
    return
  fi
  mount -t tmpfs -o mode=755 tmpfs /sys/fs/cgroup
  while read -r mount options; do
    mkdir "$mount"
    mount -t cgroup -o "$options" cgroup "$mount"
  done <<<"$mounts"
}

# The nf_tables back end needs kernel modules that small kernels leave out.
prefer_legacy_iptables() {
  local multi name
  multi=$(command -v xtables-legacy-multi)
  mkdir /run/bin
  for name in ip{,6}tables{,-save,-restore}; do ln -s "$(realpath "$multi")" "/run/bin/$name"; done
  PATH=/run/bin:$PATH
}

if (($$ == 1)); then
  read -r outer_pid _ </proc/self/stat
  mount -t proc proc /proc
  mount_sys
  mount -t tmpfs -o mode=755 tmpfs /run
  prefer_legacy_iptables
  ip link set lo up
  echo "$outer_pid" >"$1"
  exec "${@:2}"
fi

mapfile -t cgroups < <(cgroups_named "lhstar-$$-$RANDOM")
(
  for cgroup in "${cgroups[@]}"; do join_cgroup "$cgroup"; done
  exec setpriv --pdeathsig KILL unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child bash "$0" "$@"
) &
child=$!
trap 'kill -KILL "$child"' INT TERM HUP
code=0
wait "$child" || code=$?
trap '' INT TERM HUP
rm -f "$1"

# A cgroup is busy until the last of its processes has gone.
for cgroup in "${cgroups[@]}"; do
  for _ in {1..300}; do
    if [[ ! -d $cgroup ]] || find "$cgroup" -depth -type d -delete 2>/dev/null; then continue 2; fi
    sleep 0.1
  done
  echo "isolate.sh: could not remove $cgroup" >&2
done
exit "$code"
