#!/usr/bin/env bash
# Prints the path of a program that tools/go/NAME/go.mod pins, after building it if need be.
set -euo pipefail
name=${1:?usage: go-tool.sh NAME}
cd "$(dirname "$0")/../go/$name"
out=${XDG_CACHE_HOME:-$HOME/.cache}/lhstar/$name-$(cat go.mod go.sum | sha256sum | cut -c1-12)
[[ -x $out/$name ]] || CGO_ENABLED=0 go build -gcflags=all=-dwarf=false -ldflags '-s -w' -o "$out/" tool >&2
echo "$out/$name"
