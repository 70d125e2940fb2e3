#!/usr/bin/env bash
# A Kubernetes cluster on one Linux machine that cannot pull images, in namespaces with no way out. Needs root.
#
# Real: etcd and Kubernetes, built from their Go modules, and Debian's containerd, runc and CNI bridge. So RBAC, pod
# security admission, Services, probes and limits are real. Stand-ins: machines are namespaces on one kernel, zones are
# labels, DNS is dnsmasq with no cache, and volumes are local directories with no size limit. The base image is made from
# the machine's Node, etcd does not sync, and the scheduler and controller manager stop and start with the API server.
set -euo pipefail
source "$(dirname "$0")/settings.sh"

USAGE="usage: lab.sh COMMAND
  up                start the cluster, with MACHINES (1 to 9, by default 1) nodes, each in a zone of its own
  down              end it, and remove its files
  load-image [TAG]  build this checkout as TAG (lhstar:test), and give it to every node
  run COMMAND...    run a command where only the API server can be reached
  stop-apiserver    kill the API server, and the scheduler and controller manager with it
  start-apiserver   start them again
Its files and logs are in LHSTAR_LAB ($lab)."

# The lab's processes hold the lock, so a process id that an earlier lab left behind is never used.
is_up() { [[ -O $lab && -f $lab/lock ]] && ! flock --nonblock --shared "$lab/lock" true; }
need_up() { is_up || fail "no lab is running in $lab: run lab.sh up"; }

in_lab() { nsenter --target "$(<"$lab/pid")" --all "$@"; }
in_machine() { in_lab nsenter --target "$(<"$lab/machine-$1/pid")" --all "${@:2}"; }
lab_kubectl() { in_lab "$lab/bin/kubectl" --kubeconfig "$lab/kubeconfig" --cache-dir "$lab/kubectl-cache" "$@"; }

stop_processes() {
  is_up || return 0
  kill -KILL "$(<"$lab/pid")"
  flock --wait 120 "$lab/lock" true || fail "the lab's processes have not ended after 120 s"
}

down() {
  [[ -e $lab ]] || return 0
  [[ -O $lab && -f $lab/machine-count ]] || fail "$lab is not a lab's directory: remove it, or set LHSTAR_LAB"
  stop_processes
  rm -rf "$lab"
}

done_or_ended() { ! is_up || "$@"; }

# Waits like wait_for, but not for a lab that has ended.
await() {
  wait_for 180 "$1 (see $lab/logs)" done_or_ended "${@:2}"
  is_up || fail "the lab ended: $(tail -n 1 "$lab/logs/lab.log") (see $lab/logs)"
}

up() {
  local machines=${MACHINES:-1} number
  [[ $machines =~ ^[1-9]$ ]] || fail "MACHINES must be from 1 to 9, not $machines"
  [[ $lab =~ ^[A-Za-z0-9/._-]+$ && ! $lab =~ ^/(run|var/lib|var/log)/ ]] ||
    fail "LHSTAR_LAB must be a plain path outside /run, /var/lib and /var/log, not $lab"
  need_namespaces
  need go:golang node:nodejs openssl:openssl containerd:containerd ctr:containerd runc:runc dnsmasq:dnsmasq-base \
    "$CNI_PLUGINS/bridge:containernetworking-plugins"
  ! is_up || fail "a lab is already running in $lab"
  down
  bash "$here/build-tools.sh" "$cache/kubernetes"

  mkdir -m 700 "$lab"
  echo "$machines" >"$lab/machine-count"
  mkdir "$lab/logs" "$lab/bin"
  ln -s "$cache/kubernetes/kubectl" "$lab/bin/"
  bash "$here/make-credentials.sh"
  bash "$here/make-pause-image.sh"

  trap stop_processes EXIT
  (
    flock 9
    env -i PATH="$cache/kubernetes:$PATH" HOME="$lab" LHSTAR_LAB="$lab" \
      setsid --fork bash "$checkout/test/containers/engine/isolate.sh" "$lab/pid" bash "$here/control-plane.sh"
  ) 9>"$lab/lock" </dev/null >"$lab/logs/lab.log" 2>&1
  await "the API server" test -f "$lab/apiserver-running"
  lab_kubectl apply --filename "$here/storage-class.yaml" >/dev/null
  for number in $(machine_numbers); do
    await "machine-$number" lab_kubectl wait --for condition=Ready --timeout 5s "node/machine-$number"
    await "kube-proxy" in_machine "$number" timeout 2 bash -c ": </dev/tcp/$API_SERVICE_ADDRESS/443"
  done
  await "the controller manager" lab_kubectl get serviceaccount/default configmap/kube-root-ca.crt
  await "the name server's records" test -s "$lab/hosts/cluster"
  trap - EXIT
  echo "the lab is up in $lab"
}

load_image() {
  local tag=${1:-lhstar:test} number
  need_up
  archive=$(mktemp "$lab/image-XXXXXX")
  trap 'rm -f "$archive"' EXIT
  # shellcheck disable=SC2016
  bash "$checkout/test/containers/engine/with-engine.sh" \
    bash -ec 'bash "$1/tools/scripts/build-offline-image.sh" "$2" && docker save "$2" >"$3"' - "$checkout" "$tag" "$archive"
  for number in $(machine_numbers); do
    in_machine "$number" ctr --namespace k8s.io images import "$archive"
  done
}

# The command keeps the machine's files and process ids, which is how it can stop the API server.
run() {
  (($# > 0)) || fail "run needs a command"
  need_up
  local self
  self=$(printf 'env LHSTAR_LAB=%q bash %q' "$lab" "$here/lab.sh")
  export PATH=$lab/bin:$PATH LHSTAR_KUBECONFIG=$lab/kubeconfig KUBECONFIG=$lab/kubeconfig \
    KUBECACHEDIR=$lab/kubectl-cache LHSTAR_STOP_APISERVER="$self stop-apiserver" \
    LHSTAR_START_APISERVER="$self start-apiserver"
  unset {http,https,all,grpc}_proxy {HTTP,HTTPS,ALL}_PROXY
  # shellcheck disable=SC2016
  exec nsenter --net="/proc/$(<"$lab/pid")/root/run/netns/outside" unshare --mount \
    bash -ec '[[ ! -e /etc/resolv.conf ]] || mount --bind "$0" /etc/resolv.conf; exec "$@"' \
    "$lab/outside-resolv.conf" "$@"
}

stop_apiserver() {
  need_up
  echo stop >"$lab/orders"
  await "the API server to end" test ! -f "$lab/apiserver-running"
}

start_apiserver() {
  need_up
  echo start >"$lab/orders"
  await "the API server" test -f "$lab/apiserver-running"
}

case ${1:-} in
  up | down | load-image | run | stop-apiserver | start-apiserver) "${1//-/_}" "${@:2}" ;;
  help | --help) echo "$USAGE" ;;
  *) fail "$USAGE" ;;
esac
