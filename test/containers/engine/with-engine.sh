#!/usr/bin/env bash
# Runs COMMAND beside a Docker engine of its own, whose network has no way out. Images and layers stay for the next run.
# COMMAND keeps the caller's network. Published ports are in the namespace that $LHSTAR_ENGINE_NETWORK names.
# Usage: with-engine.sh COMMAND...
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/support.sh"

(($# > 0)) || fail "usage: with-engine.sh COMMAND..."
need_namespaces
need dockerd:docker.io /usr/bin/docker:docker.io

mkdir -p "$cache/docker"
exec 9>"$cache/docker.lock"
if ! flock --nonblock 9; then
  echo "waiting for another engine to finish with $cache/docker" >&2
  flock --wait 1200 9 || fail "$cache/docker is still in use after 20 minutes"
fi

work=$(mktemp -d -t lhstar-engine-XXXXXX)
supervisor=
finish() {
  if [[ -s $work/pid ]]; then kill -TERM "$(<"$work/pid")"; elif [[ -n $supervisor ]]; then kill "$supervisor"; fi
  wait
  rm -rf "$work"
}
trap 'finish 2>/dev/null || true' EXIT
trap 'exit 130' INT TERM HUP

# The client that came with the engine: a newer one cannot build without a plugin.
mkdir "$work/bin" "$work/etc"
ln -s /usr/bin/docker "$work/bin/docker"
export PATH=$work/bin:$PATH DOCKER_HOST=unix://$work/docker.sock DOCKER_CONFIG=$work/client
unset DOCKER_CONTEXT DOCKER_TLS_VERIFY DOCKER_CERT_PATH

echo '{ "builder": { "gc": { "enabled": true, "defaultKeepStorage": "3GB" } } }' >"$work/etc/daemon.json"
# dockerd would leave files in /etc/docker and /opt.
# shellcheck disable=SC2016
env -i PATH="$PATH" setpriv --pdeathsig TERM setsid bash "$here/isolate.sh" "$work/pid" bash -ec '
  mount --bind "$1/etc" /etc/docker
  mount -t tmpfs tmpfs /opt
  exec dockerd --host "unix://$1/docker.sock" --data-root "$2" --exec-opt native.cgroupdriver=cgroupfs \
    --shutdown-timeout 1' - "$work" "$cache/docker" >"$cache/docker.log" 2>&1 &
supervisor=$!

answers_or_ended() { docker version || ! kill -0 "$supervisor"; }
wait_for 120 "dockerd (see $cache/docker.log)" answers_or_ended
[[ -s $work/pid ]] || fail "dockerd did not start: $(tail -n 1 "$cache/docker.log")"

# What an interrupted run left, and images that have been replaced or are two weeks old.
{
  docker container prune --force && docker network prune --force && docker volume prune --force
  docker image prune --force && docker image prune --force --all --filter until=336h
} >/dev/null

LHSTAR_ENGINE_NETWORK=/proc/$(<"$work/pid")/ns/net "$@" 9>&-
