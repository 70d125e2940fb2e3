name: Kubernetes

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
  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      KIND_CLUSTER_NAME: lhstar
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          cache: npm
      - uses: actions/setup-go@v6
        with:
          go-version-file: tools/go/helm/go.mod
          cache-dependency-path: tools/go/helm/go.sum
      - name: Build the image, Helm and kind
        run: |
          docker build --tag lhstar:test .
          tools/scripts/go-tool.sh helm
          go install sigs.k8s.io/kind@v0.32.0
      - name: Start the cluster
        run: |
          # Four kubelets need more than the default.
          sudo sysctl fs.inotify.max_user_instances=1024
          kind create cluster --config .github/kind/cluster.yaml --kubeconfig "$RUNNER_TEMP/kubeconfig"
          kind load docker-image lhstar:test
          kubectl --kubeconfig "$RUNNER_TEMP/kubeconfig" wait --for condition=Ready --timeout 5m nodes --all
      - name: Test
        run: make test-k8s KUBECONFIG_FILE="$RUNNER_TEMP/kubeconfig" IMAGE=lhstar:test
        env:
          LHSTAR_STOP_APISERVER: ${{ github.workspace }}/.github/kind/apiserver.sh stop
          LHSTAR_START_APISERVER: ${{ github.workspace }}/.github/kind/apiserver.sh start
          # The namespace stays, so that its pods' logs can be exported.
          LHSTAR_KEEP: "1"
      - if: failure()
        run: kind export logs "$RUNNER_TEMP/logs"
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: kind-logs
          path: ${{ runner.temp }}/logs
