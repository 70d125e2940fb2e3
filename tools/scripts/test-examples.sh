#!/usr/bin/env bash
# Runs test/examples, after fetching the pinned Python and Go dependencies into the user's cache. Build first.
# Usage: bash tools/scripts/test-examples.sh [START OF A TEST FILE'S NAME]
set -euo pipefail
cd "$(dirname "$0")/../.."

refuse() {
  echo "test-examples: $1" >&2
  exit 2
}
command -v go >/dev/null || refuse "needs Go, but there is no go command"
python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
  refuse "needs python3, 3.10 or later, with venv (python3-venv on Debian)"
[[ -f dist/cli/main.js ]] || refuse "needs a build: run make build"

pins=$({ python3 -VV && cat examples/python*/requirements.txt; } | sha256sum | cut -c1-12)
venv=${XDG_CACHE_HOME:-$HOME/.cache}/lhstar/examples-python-$pins
if [[ ! -f $venv/stamp ]]; then
  python3 -m venv --clear "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check --only-binary :all: -r examples/python-direct/requirements.txt
  touch "$venv/stamp"
fi

grpcurl=$(bash tools/scripts/go-tool.sh grpcurl)
# With grpcurl's flags, and the same versions in both go.mod files, gRPC is compiled once.
GOFLAGS="$(go env GOFLAGS) -gcflags=all=-dwarf=false"
export GOFLAGS CGO_ENABLED=0
# Here, so that no test's time limit has to cover a download or a cold build.
go -C examples/go build tool google.golang.org/grpc

export PATH=$venv/bin:$(dirname "$grpcurl"):$PATH
exec node_modules/.bin/jest --runInBand --selectProjects outside --testPathPatterns "test/examples/${1:-}"
