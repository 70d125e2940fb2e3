#!/usr/bin/env bash
# Stops or starts the API server of the kind cluster KIND_CLUSTER_NAME, and waits until that is done.
# It is a static pod, which the kubelet runs for as long as its manifest is in place.
set -euo pipefail

MANIFEST=/etc/kubernetes/manifests/kube-apiserver.yaml
ASIDE=/etc/kubernetes/kube-apiserver.yaml
node=${KIND_CLUSTER_NAME:?set KIND_CLUSTER_NAME}-control-plane

on_node() { docker exec "$node" timeout 180 bash -ec "$1"; }

case ${1:-} in
  stop)
    on_node "[ ! -f $MANIFEST ] || mv $MANIFEST $ASIDE
      while crictl ps --quiet --name kube-apiserver | grep -q .; do sleep 1; done"
    ;;
  start)
    on_node "[ ! -f $ASIDE ] || mv $ASIDE $MANIFEST
      until kubectl --kubeconfig /etc/kubernetes/admin.conf --request-timeout 5s get --raw /readyz; do sleep 1; done"
    ;;
  *)
    echo "usage: apiserver.sh stop|start" >&2
    exit 2
    ;;
esac
