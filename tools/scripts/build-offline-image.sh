#!/usr/bin/env bash
# Builds the Dockerfile as TAG on an engine that can neither pull an image nor reach npm's registry. The base image is
# made of this machine's Node and tools, and the image that npm runs in adds a cache of the lock file's packages.
# Usage: build-offline-image.sh [TAG]
set -euo pipefail
cd "$(dirname "$0")/../.."
source test/containers/engine/support.sh
tag=${1:-lhstar:test}
need docker:docker.io node:nodejs npm:npm flock:util-linux

TOOLS=(sh bash flock grep sed tar basename cat chmod chown cp cut date dd df dirname du echo env false head id ln ls
  mkdir mktemp mv printf readlink rm rmdir seq sleep sort stat sync tail tee test timeout touch tr true uname wc)
node=$(node -p process.execPath)
npm=$(dirname "$(dirname "$(realpath "$(command -v npm)")")")
[[ -f $npm/bin/npm-cli.js ]] || fail "cannot find npm's own files: $(command -v npm) is not a link to npm-cli.js"

work=$(mktemp -d -t lhstar-image-XXXXXX)
trap 'rm -rf "$work"' EXIT
export DOCKER_BUILDKIT=1

digest() { sha256sum | cut -c1-12; }
has_image() { docker image inspect "$1" >/dev/null 2>&1; }

import_base() {
  local root=$work/base tools libc
  mapfile -t tools < <(type -P "${TOOLS[@]}")
  copy_programs "$root" "$node" "${tools[@]}"
  # The native modules of the build's tools load these parts of the C library.
  libc=$(ldd "$node" | grep -oP '/\S+(?=/libc\.so)')
  cp --dereference "$libc"/lib{dl.so.2,pthread.so.0,rt.so.1,util.so.1} "$root$libc/"
  mkdir -p "$root"/{etc,root,usr/lib/node_modules}
  install -d -m 1777 "$root/tmp"
  cp -R "$npm" "$root/usr/lib/node_modules/npm"
  ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/bin/npm"
  ln -s usr/bin "$root/bin"
  echo 'root:x:0:0::/root:/bin/sh' >"$root/etc/passwd"
  echo 'root:x:0:' >"$root/etc/group"
  echo 'hosts: files dns' >"$root/etc/nsswitch.conf"
  chmod -R a+rX "$root"
  tar -C "$root" --owner 0 --group 0 -c . | docker import --change 'ENV PATH=/usr/local/bin:/usr/bin' - "$1"
}

fill_cache() (
  cd "$work/install" && npm ci "$@" --cache "$cache/npm" --include=dev --ignore-scripts --no-audit --no-fund
)

# npm files what it has cached under the registry's address, so the build must name the same one.
build_with_packages() {
  local registry
  registry=$(npm config get registry)
  mkdir "$work/install" "$work/context"
  cp package.json package-lock.json .npmrc "$work/install/"
  # A cached list of versions may be older than the lock file.
  fill_cache --prefer-offline || fill_cache --prefer-online
  cp -R "$cache/npm/_cacache" "$work/context/"
  cat >"$work/context/Dockerfile" <<END
FROM $base
COPY _cacache /root/.npm/_cacache
ENV npm_config_offline=true npm_config_update_notifier=false npm_config_registry=$registry
END
  docker build --quiet --tag "$1" "$work/context"
}

recipe() { "$node" --version && cat "$npm/package.json" && declare -f import_base && echo "${TOOLS[*]}"; }

base=lhstar-base:$(recipe | digest)
builder=lhstar-builder:$({ echo "$base" && cat package-lock.json; } | digest)
has_image "$base" || import_base "$base"
has_image "$builder" || build_with_packages "$builder"
docker build --network none --build-arg "BASE_IMAGE=$base" --build-arg "BUILD_IMAGE=$builder" --tag "$tag" .
