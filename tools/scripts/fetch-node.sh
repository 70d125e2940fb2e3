#!/usr/bin/env bash
# Prints a directory with the `node` of a major version, such as 22. The first use installs it in the user's cache:
# conda-forge's build where there is micromamba, and otherwise the npm package `node`.
set -euo pipefail

major=${1:?give a major version of Node, such as 22}
home=${XDG_CACHE_HOME:-$HOME/.cache}/lhstar/node-$major

is_installed() { [[ $("$home/bin/node" --version 2>/dev/null) == "v$major."* ]]; }

if ! is_installed; then
  rm -rf "$home"
  if command -v micromamba >/dev/null; then
    micromamba create --yes --quiet --prefix "$home" --override-channels --channel conda-forge "nodejs=$major" >&2
  else
    npm install --prefix "$home" --no-audit --no-fund "node@$major" >&2
    ln -s node_modules/.bin "$home/bin"
  fi
  is_installed || { echo "fetch-node: Node $major does not run from $home" >&2; exit 1; }
fi
echo "$home/bin"
