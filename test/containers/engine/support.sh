# shellcheck shell=bash
# Functions for the scripts that run a container engine or the Kubernetes lab.

PATH=$PATH:/usr/sbin:/sbin
# shellcheck disable=SC2034
cache=${XDG_CACHE_HOME:-$HOME/.cache}/lhstar

fail() {
  echo "${0##*/}: $1" >&2
  exit 2
}

# need COMMAND:DEBIAN_PACKAGE...
need() {
  local pair
  for pair in "$@"; do
    command -v "${pair%:*}" >/dev/null || fail "needs ${pair%:*}, from the Debian package ${pair#*:}"
  done
}

need_namespaces() {
  ((EUID == 0)) || fail "needs root, to make namespaces and cgroups"
  need unshare:util-linux nsenter:util-linux setpriv:util-linux flock:util-linux findmnt:util-linux mount:mount \
    ip:iproute2 iptables-legacy:iptables
  unshare --net --mount --pid --fork true || fail "cannot make namespaces; a container must be privileged"
}

# wait_for SECONDS DESCRIPTION COMMAND...
wait_for() {
  local seconds=$1 description=$2 deadline=$((SECONDS + $1)) output
  shift 2
  until output=$("$@" 2>&1); do
    ((SECONDS < deadline)) || fail "waited $seconds s for $description${output:+: ${output##*$'\n'}}"
    sleep 0.3
  done
}

# copy_programs ROOT PATH...: puts programs in ROOT/usr/bin, and their libraries where they are here.
copy_programs() {
  local root=$1 library
  shift
  mkdir -p "$root/usr/bin"
  cp --dereference "$@" "$root/usr/bin/"
  for library in $(ldd "$@" 2>/dev/null | grep -oP '\s\K/\S+(?= \(0x)' | sort -u); do
    install -D "$library" "$root$library"
  done
}
