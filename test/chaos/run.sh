#!/usr/bin/env bash
# Runs a cluster under faults, and checks what its clients saw. Build first.
# Usage: bash test/chaos/run.sh [SECONDS [SEED]]
#
# Three coordinators, two gateways, eight nodes on disk and four clients each have a network namespace. They share a
# table of each scheme. Faults come one or two at a time: SIGKILL with and without wiping, SIGSTOP, partitions and faulty
# coordinators. Nodes that are lost together are within what every table survives. The cluster must end healthy and pass
# `verify`, and 75% of each client's operations must succeed. The seed fixes the faults, but not their timing.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
seconds=${1:-60}
seed=${2:-$((RANDOM * 32768 + RANDOM))}
PATH=$PATH:/usr/sbin:/sbin

refuse() {
  echo "chaos: $1" >&2
  exit 2
}
need() { command -v "$1" >/dev/null || refuse "needs $2, but there is no $1 command"; }

[[ $seconds =~ ^[1-9][0-9]{1,3}$ ]] && ((seconds >= 20 && seconds <= 3600)) ||
  refuse "SECONDS must be from 20 to 3600, not $seconds"
[[ $seed =~ ^[0-9]{1,10}$ ]] || refuse "SEED must be a whole number of up to 10 digits, not $seed"
((EUID == 0)) || refuse "needs root, to make network namespaces"
need ip iproute2
need nft nftables
need go Go
need node Node.js
need unshare util-linux
need setpriv util-linux
[[ -f $root/dist/test/chaos/main.js ]] || refuse "needs a build: run npm run build"

# In a PID namespace, the kernel ends every process when the first one ends, and the network goes with them.
isolated=(unshare --net --mount --pid --fork --mount-proc --kill-child)
"${isolated[@]}" true || refuse "cannot make namespaces here; a container needs CAP_SYS_ADMIN and CAP_NET_ADMIN"

(cd "$root/test/chaos/checker" && go test ./...)
work=$(mktemp -d -t lhstar-chaos-XXXXXX)
harness=
finish() {
  local code=$?
  if [[ -n $harness ]]; then kill -KILL "$harness" 2>/dev/null || true; fi
  if ((code == 0)); then rm -rf "$work"; else echo "chaos: FAILED with seed $seed; logs and histories are in $work" >&2; fi
}
trap finish EXIT
trap 'exit 130' INT TERM HUP
(cd "$root/test/chaos/checker" && go build -buildvcs=false -o "$work/checker" .)

# In the background, because bash runs no trap while a command is in the foreground.
setpriv --pdeathsig KILL "${isolated[@]}" node "$root/dist/test/chaos/main.js" "$work" "$seconds" "$seed" &
harness=$!
code=0
wait "$harness" || code=$?
harness=
exit "$code"
