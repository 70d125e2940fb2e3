apiVersion: v2
name: lhstar
description: An in-memory key-value store that grows by itself and survives lost nodes with Reed-Solomon parity
type: application
version: 0.1.0
appVersion: 0.1.0
# Pods learn their ordinals from the label apps.kubernetes.io/pod-index.
kubeVersion: ">=1.29.0-0"
keywords: [key-value, database, cache, erasure-coding]
annotations:
  artifacthub.io/license: Apache-2.0
