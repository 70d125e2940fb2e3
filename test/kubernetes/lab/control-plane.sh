#!/usr/bin/env bash
# Process 1 of the lab. It lays the networks, starts everything, and then takes orders for the API server.
set -euo pipefail
source "$(dirname "$0")/settings.sh"
cd "$lab/credentials"
hostname control-plane

# Nothing is forwarded here, so what `run` sends to a pod or a Service gets no answer, as from a laptop.
connect_outside() {
  echo 0 >/proc/sys/net/ipv4/ip_forward
  ip netns add outside
  ip link add outside type veth peer name eth0 netns outside
  ip address add "$PUBLIC_ADDRESS/30" dev outside
  ip link set outside up
  ip -netns outside -batch - <<END
link set lo up
address add $OUTSIDE_ADDRESS/30 dev eth0
link set eth0 up
route add $POD_RANGE via $PUBLIC_ADDRESS
route add $SERVICE_RANGE via $PUBLIC_ADDRESS
END
  echo 'nameserver 127.0.0.1' >"$lab/outside-resolv.conf"
}

start_machine() {
  local name=machine-$1
  mkdir "$lab/$name"
  bash "$checkout/test/containers/engine/isolate.sh" "$lab/$name/pid" bash "$here/machine.sh" "$1" 9>&- &
  wait_for 60 "the namespaces of $name" test -s "$lab/$name/pid"
  ip link add "$name" type veth peer name eth0 netns "$(<"$lab/$name/pid")"
  ip link set "$name" master machines up
  ip route add "$(pod_range "$1")" via "$(machine_address "$1")"
}

# Leader election is off, to save its writes. With it, the scheduler and the controller manager would end soon after
# the API server and be started afresh, so here they end and start with it.
start_apiserver() {
  start kube-apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$CONTROL_ADDRESS" \
    --service-cluster-ip-range "$SERVICE_RANGE" --tls-cert-file apiserver.crt --tls-private-key-file apiserver.key \
    --client-ca-file ca.crt --token-auth-file tokens.csv --authorization-mode Node,RBAC \
    --enable-admission-plugins NodeRestriction,PodSecurity \
    --service-account-issuer https://kubernetes.default.svc.cluster.local \
    --service-account-key-file service-accounts.pub --service-account-signing-key-file service-accounts.key \
    --kubelet-certificate-authority ca.crt --kubelet-preferred-address-types InternalIP \
    --kubelet-client-certificate kubelet-client.crt --kubelet-client-key kubelet-client.key
  running=($!)
  wait_for 170 "the API server" kubectl --kubeconfig "$lab/kubeconfig" --request-timeout 5s get --raw /readyz
  start kube-controller-manager kube-controller-manager --kubeconfig kube-controller-manager.kubeconfig \
    --leader-elect=false --secure-port 0 --use-service-account-credentials --root-ca-file ca.crt \
    --service-account-private-key-file service-accounts.key --flex-volume-plugin-dir /run/volume-plugins
  running+=($!)
  start kube-scheduler kube-scheduler --kubeconfig kube-scheduler.kubeconfig --leader-elect=false --secure-port 0
  running+=($!)
  touch "$lab/apiserver-running"
}

stop_apiserver() {
  kill -KILL "${running[@]}" || true
  wait "${running[@]}" || true
  rm "$lab/apiserver-running"
}

connect_outside
ip link add machines address 02:00:00:00:00:01 type bridge
ip address add "$CONTROL_ADDRESS/24" dev machines
ip link set machines up

mkdir "$lab/hosts" "$lab/volumes"
mkfifo "$lab/orders"
start etcd etcd --data-dir "$lab/etcd" --unsafe-no-fsync --log-level warn \
  --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379
start dnsmasq dnsmasq --keep-in-foreground --conf-file=/dev/null --log-facility=- --user=root --no-resolv --no-hosts \
  --bind-interfaces --listen-address="$CONTROL_ADDRESS" --local=/#/ --hostsdir="$lab/hosts"
start_apiserver
start add-ons node "$here/add-ons/main.js" "$lab"
for number in $(machine_numbers); do start_machine "$number"; done

while read -r order; do
  if [[ $order == stop && -f $lab/apiserver-running ]]; then stop_apiserver; fi
  if [[ $order == start && ! -f $lab/apiserver-running ]]; then start_apiserver; fi
done <>"$lab/orders"
