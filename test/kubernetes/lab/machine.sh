#!/usr/bin/env bash
# Process 1 of one of the lab's machines: containerd, the kubelet and kube-proxy. Usage: machine.sh NUMBER
set -euo pipefail
source "$(dirname "$0")/settings.sh"
number=$1
name=machine-$number
address=$(machine_address "$number")
credentials=$lab/credentials
cd "$lab/$name"
hostname "$name"

# cover FILE TEXT: in this mount namespace only.
cover() {
  local copy
  copy=$(mktemp /run/cover-XXXXXX)
  echo "$2" >"$copy"
  mount --bind "$copy" "$1"
}

mount_files() {
  local setting
  mkdir lib log
  mount --bind lib /var/lib
  mount --bind log /var/log
  if [[ -e /etc/resolv.conf ]]; then cover /etc/resolv.conf "nameserver $CONTROL_ADDRESS"; fi
  # The kubelet sets these, and no namespace would keep that from the host.
  for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_max{keys,bytes}}; do
    cover "/proc/sys/$setting" "$(<"/proc/sys/$setting")"
  done
  mount --make-rshared /
}

connect() {
  local other
  wait_for 60 "the interface of $name" ip link show eth0
  ip address add "$address/24" dev eth0
  ip link set eth0 up
  ip route add "$SERVICE_RANGE" dev eth0
  for other in $(machine_numbers); do
    if ((other != number)); then ip route add "$(pod_range "$other")" via "$(machine_address "$other")"; fi
  done
  echo 1 >/proc/sys/net/ipv4/ip_forward
  # Without this, an answer from a pod on the same bridge would not come from its Service's address.
  echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables || fail "needs the kernel module br_netfilter"
}

start_containerd() {
  mkdir cni
  cat >cni/lab.conflist <<END
{
  "cniVersion": "1.0.0",
  "name": "lab",
  "plugins": [{
    "type": "bridge", "bridge": "pods", "isDefaultGateway": true, "hairpinMode": true,
    "ipam": { "type": "host-local", "subnet": "$(pod_range "$number")" }
  }]
}
END
  # A bridge otherwise takes the lowest address of its ports, which changes under the pods as they come and go.
  ip link add pods address "02:00:00:00:01:0$number" type bridge
  cat >containerd.toml <<END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
  sandbox_image = "$PAUSE_IMAGE"
  # Pods get no more shelter from the OOM killer than the lab has, which also needs no CAP_SYS_RESOURCE.
  restrict_oom_score_adj = true
  disable_apparmor = true
  cni = { bin_dir = "$CNI_PLUGINS", conf_dir = "$PWD/cni" }
END
  start "$name-containerd" containerd --config containerd.toml
  wait_for 60 "containerd on $name" ctr version
  ctr --namespace k8s.io images import "$lab/pause.tar"
}

start_kubelet() {
  cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: { x509: { clientCAFile: $credentials/ca.crt } }
tlsCertFile: $credentials/$name.crt
tlsPrivateKeyFile: $credentials/$name.key
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
clusterDNS: [$CONTROL_ADDRESS]
clusterDomain: cluster.local
resolvConf: ""
volumePluginDir: /run/volume-plugins
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
# The disk is the host's, however full, and an image that was collected could not be pulled again.
imageGCHighThresholdPercent: 100
evictionHard: { memory.available: 100Mi, nodefs.available: "0%", imagefs.available: "0%" }
END
  start "$name-kubelet" kubelet --config kubelet.yaml --kubeconfig "$credentials/$name.kubeconfig" \
    --node-ip "$address" --node-labels "topology.kubernetes.io/zone=zone-$number" --housekeeping-interval 1m
}

# The size of the connection table is the host's to set.
start_proxy() {
  start "$name-kube-proxy" kube-proxy --kubeconfig "$credentials/kube-proxy.kubeconfig" --proxy-mode iptables \
    --cluster-cidr "$POD_RANGE" --conntrack-max-per-core 0 --oom-score-adj 0
}

mount_files
connect
start_containerd
start_kubelet
start_proxy
wait
