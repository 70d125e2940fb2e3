#!/usr/bin/env bash
# Makes the lab's CA and certificates, and a token and a kubeconfig for each of its users.
set -euo pipefail
source "$(dirname "$0")/settings.sh"
mkdir "$lab/credentials"
cd "$lab/credentials"

new_key() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1.key"; }

# certificate NAME SUBJECT EXTENSION
certificate() {
  new_key "$1"
  openssl req -x509 -CA ca.crt -CAkey ca.key -key "$1.key" -subj "$2" -days 365 -out "$1.crt" \
    -addext basicConstraints=CA:FALSE -addext "$3"
}

# user FILE SERVER NAME [GROUP]
user() {
  local token
  token=$(openssl rand -hex 24)
  echo "$token,$3,$3${4:+,$4}" >>tokens.csv
  cat >"$1" <<END
{
  "apiVersion": "v1",
  "kind": "Config",
  "current-context": "lab",
  "contexts": [{ "name": "lab", "context": { "cluster": "lab", "user": "lab" } }],
  "clusters": [
    { "name": "lab", "cluster": { "server": "https://$2:6443", "certificate-authority-data": "$(base64 -w 0 ca.crt)" } }
  ],
  "users": [{ "name": "lab", "user": { "token": "$token" } }]
}
END
  chmod 600 "$1"
}

new_key ca
openssl req -x509 -key ca.key -subj /CN=lhstar-lab -days 365 -out ca.crt
new_key service-accounts
openssl pkey -in service-accounts.key -pubout -out service-accounts.pub
names=IP:$CONTROL_ADDRESS,IP:$PUBLIC_ADDRESS,IP:$API_SERVICE_ADDRESS,DNS:kubernetes,DNS:kubernetes.default
names+=,DNS:kubernetes.default.svc,DNS:kubernetes.default.svc.cluster.local
certificate apiserver /CN=kube-apiserver "subjectAltName=$names"
certificate kubelet-client /O=system:masters/CN=kube-apiserver extendedKeyUsage=clientAuth

user "$lab/kubeconfig" "$PUBLIC_ADDRESS" admin system:masters
for name in kube-controller-manager kube-scheduler kube-proxy; do
  user "$name.kubeconfig" "$CONTROL_ADDRESS" "system:$name"
done
for number in $(machine_numbers); do
  certificate "machine-$number" "/CN=machine-$number" "subjectAltName=IP:$(machine_address "$number")"
  user "machine-$number.kubeconfig" "$CONTROL_ADDRESS" "system:node:machine-$number" system:nodes
done
