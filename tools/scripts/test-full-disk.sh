#!/usr/bin/env bash
# Runs the full-disk test on a 16 MiB tmpfs, in a mount namespace that ends with the test.
set -euo pipefail
cd "$(dirname "$0")/../.."

LHSTAR_SMALL_DISK=$(mktemp -d)
export LHSTAR_SMALL_DISK
trap 'rmdir "$LHSTAR_SMALL_DISK"' EXIT

namespaces=(--mount)
((EUID == 0)) || namespaces+=(--map-root-user)
unshare "${namespaces[@]}" bash -ec '
  mount -t tmpfs -o size=16m lhstar-test "$LHSTAR_SMALL_DISK"
  exec node_modules/.bin/jest --runInBand --selectProjects full-disk'
