name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    # .ci/run installs Debian's packages as root, and makes namespaces and cgroups.
    container:
      image: node:20-bookworm
      options: --privileged --cgroupns=host --init
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          # The compatibility tests build the release from the history.
          fetch-depth: 0
      - uses: actions/setup-go@v6
        with:
          go-version-file: tools/go/helm/go.mod
          cache-dependency-path: "**/go.sum"
      # The checkout belongs to the runner's user, and the package test clones it.
      - run: git config --global --add safe.directory '*'
      # A container engine cannot keep its layers on this container's own overlay.
      - run: XDG_CACHE_HOME="$RUNNER_TEMP/cache" .ci/run

  # The job above runs on Node 20, with a few of the tests on 22 too.
  newer-node:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        node: [22, 24]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: make test
