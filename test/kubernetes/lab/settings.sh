# shellcheck shell=bash disable=SC2034
# What the lab's scripts share. The addresses exist only in its namespaces.

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../../.." && pwd)
source "$checkout/test/containers/engine/support.sh"
lab=$(realpath -m "${LHSTAR_LAB:-/tmp/lhstar-lab}")

# The API server and the name server, as the machines see them, and the API server as `run` sees it.
CONTROL_ADDRESS=10.200.0.1
PUBLIC_ADDRESS=10.201.0.1
OUTSIDE_ADDRESS=10.201.0.2
POD_RANGE=10.244.0.0/16
SERVICE_RANGE=10.96.0.0/16
API_SERVICE_ADDRESS=10.96.0.1
CNI_PLUGINS=/usr/lib/cni
PAUSE_IMAGE=localhost/pause:lab

machine_address() { echo "10.200.0.1$1"; }
pod_range() { echo "10.244.$1.0/24"; }
machine_numbers() { seq "$(<"$lab/machine-count")"; }

# start NAME COMMAND...: in the background, with a log.
start() { "${@:2}" >>"$lab/logs/$1.log" 2>&1 & }
