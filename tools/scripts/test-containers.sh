#!/usr/bin/env bash
# Builds the image and runs test/containers on it. With --own-engine, or when no engine answers, it starts one in
# namespaces of its own and pulls nothing; that needs root and Debian's docker.io. On any other engine, BASE_IMAGE and
# BUILD_IMAGE go to the Dockerfile.
# Usage: test-containers.sh [--own-engine]
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/containers/engine/support.sh

[[ $* == '' || $* == --own-engine ]] || fail "usage: test-containers.sh [--own-engine]"
export LHSTAR_IMAGE=lhstar:test
tests=(node_modules/.bin/jest --runInBand --verbose --selectProjects outside -- test/containers)

if [[ -n ${LHSTAR_ENGINE_NETWORK:-} ]]; then
  bash tools/scripts/build-offline-image.sh "$LHSTAR_IMAGE"
  TESTCONTAINERS_HOST_OVERRIDE=127.0.0.1 exec nsenter --net="$LHSTAR_ENGINE_NETWORK" "${tests[@]}"
elif [[ $* == --own-engine ]] || ! docker version >/dev/null 2>&1; then
  exec bash test/containers/engine/with-engine.sh bash tools/scripts/test-containers.sh
else
  docker build --build-arg BASE_IMAGE --build-arg BUILD_IMAGE --tag "$LHSTAR_IMAGE" .
  exec "${tests[@]}"
fi
