#!/usr/bin/env bash
# Builds etcd and Kubernetes from their Go modules into DIR, unless it already holds this go.mod's build.
set -euo pipefail
out=$(realpath -m "${1:?usage: build-tools.sh DIR}")
cd "$(dirname "$0")/tools"

stamp=$(cat go.mod go.sum | sha256sum)
[[ -f $out/stamp && $(<"$out/stamp") == "$stamp" ]] && exit 0

# Without a stamp the programs call themselves v0.0.0, which Helm and the kubelet refuse.
version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
IFS=. read -r major minor _ <<<"${version#v}"
flags="-s -w"
for package in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
  flags+=" -X $package.gitVersion=$version -X $package.gitMajor=$major -X $package.gitMinor=$minor"
done

mkdir -p "$out"
CGO_ENABLED=0 go build -gcflags=all=-dwarf=false -ldflags "$flags" -o "$out/" tool
mv "$out/server" "$out/etcd"
echo "$stamp" >"$out/stamp"
