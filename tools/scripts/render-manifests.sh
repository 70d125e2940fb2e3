#!/usr/bin/env bash
# Prints k8s/lhstar.yaml: the chart with its default values, for people who do without Helm.
set -euo pipefail
cd "$(dirname "$0")/../.."
helm=${HELM:-$(tools/scripts/go-tool.sh helm)}

echo "# Rendered from charts/lhstar by \`make manifests\`. Apply it with: kubectl create namespace lhstar && kubectl apply -f k8s/"
"$helm" template lhstar charts/lhstar --namespace lhstar --skip-tests --kube-version 1.36.0
