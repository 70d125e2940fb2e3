#!/usr/bin/env bash
# Prints the directory of the release that test/compatibility runs, after building it from the git history if need be.
set -euo pipefail
cd "$(dirname "$0")/../.."

commit=b01b8a4c6ce225246751d7e79cd89ce9cd432da3
release=$PWD/.releases/$commit

refuse() {
  echo "build-release: $1" >&2
  exit 2
}

check_history() {
  git rev-parse --git-dir >/dev/null || refuse "needs a git clone, since the release is built from the history"
  if git cat-file -e "$commit^{commit}" 2>/dev/null; then return; fi
  if [[ $(git rev-parse --is-shallow-repository) == true ]]; then
    refuse "this clone is shallow, and lacks the release $commit; run: git fetch --unshallow"
  fi
  refuse "this repository's history lacks the release $commit"
}

build() {
  mkdir -p .releases
  # The directory gets its name last, so that an interrupted build is never taken for a whole one.
  work=$(mktemp -d "$release.partial-XXXXXX")
  trap 'rm -rf "$work"' EXIT
  mkdir "$work/source" "$work/built"
  git archive "$commit" | tar -x -C "$work/source"
  (
    cd "$work/source"
    # From the release's own lock file, so that today's dependencies are free to change.
    npm ci --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund
    npm run build
    npm prune --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund
    # The sources and their tools' settings stay behind, where no linter or editor can find them.
    mv dist node_modules proto package.json ../built
  )
  mv "$work/built" "$release"
}

if [[ ! -d $release ]]; then
  check_history
  build >&2
fi
echo "$release"
