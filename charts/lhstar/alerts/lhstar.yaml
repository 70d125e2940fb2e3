# Written by `node dist/tools/monitoring/main.js` from tools/monitoring/alerts.ts.
groups:
  - name: lhstar-data
    rules:
      - alert: LhstarGroupPastParity
        expr: max by (namespace, lhstar_cluster, table) (lhstar_table_tolerable_losses) < 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A group of table {{ $labels.table }} has lost more buckets than its parity covers.
          runbook: docs/monitoring.md#lhstargrouppastparity
      - alert: LhstarBucketsUnavailable
        expr: min by (namespace, lhstar_cluster, table) (lhstar_table_unavailable_buckets) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Some keys of table {{ $labels.table }} cannot be read.
          runbook: docs/monitoring.md#lhstarbucketsunavailable
      - alert: LhstarBucketsReadOnly
        expr: min by (namespace, lhstar_cluster, table) (lhstar_table_degraded_buckets) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A lost bucket of table {{ $labels.table }} has no node to go to, and takes no writes.
          runbook: docs/monitoring.md#lhstarbucketsreadonly
      - alert: LhstarRecordsLost
        expr: max by (namespace, lhstar_cluster, table) (lhstar_table_lost_records) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Parity cannot give back some damaged records of table {{ $labels.table }}.
          runbook: docs/monitoring.md#lhstarrecordslost
      - alert: LhstarRedundancyReduced
        expr: max by (namespace, lhstar_cluster, table) (lhstar_table_tolerable_losses) < min by (namespace, lhstar_cluster, table) (lhstar_table_parity)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A group of table {{ $labels.table }} can take fewer losses than it should.
          runbook: docs/monitoring.md#lhstarredundancyreduced
      - alert: LhstarDamageFound
        expr: sum by (namespace, lhstar_cluster) (increase(lhstar_scrub_damage_total[60m])) > 0 or sum by (namespace, lhstar_cluster) (increase(lhstar_damaged_buckets_total[60m])) > 0
        labels:
          severity: warning
        annotations:
          summary: A node has found damage in its memory or on its disk in the last hour.
          runbook: docs/monitoring.md#lhstardamagefound
      - alert: LhstarDiskFailing
        expr: max by (namespace, lhstar_cluster, pod, instance) (lhstar_disk_failing) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The disk of the node at {{ $labels.instance }} refuses reads or writes, or does not answer.
          runbook: docs/monitoring.md#lhstardiskfailing
      - alert: LhstarLinkFailing
        expr: max by (namespace, lhstar_cluster) (lhstar_nodes_cut_off) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A node is given no buckets, because it and another cannot reach each other.
          runbook: docs/monitoring.md#lhstarlinkfailing
  - name: lhstar-capacity
    rules:
      - alert: LhstarNodeDown
        expr: min by (namespace, lhstar_cluster) (lhstar_nodes{state="down"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A bucket node is down, and has not been started again.
          runbook: docs/monitoring.md#lhstarnodedown
      - alert: LhstarSparesMissing
        expr: max by (namespace, lhstar_cluster) (lhstar_nodes{state="spare"}) < min by (namespace, lhstar_cluster) (lhstar_wanted_spares)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The cluster has fewer spare nodes than it should keep.
          runbook: docs/monitoring.md#lhstarsparesmissing
      - alert: LhstarGrowthBlocked
        expr: min by (namespace, lhstar_cluster, table) (lhstar_table_growth_blocked) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: There is no node for the next split of table {{ $labels.table }}, and none is coming.
          runbook: docs/monitoring.md#lhstargrowthblocked
      - alert: LhstarResizeStuck
        expr: min by (namespace, lhstar_cluster, table) (max by (namespace, lhstar_cluster, table, instance) ({__name__=~"lhstar_table_split_age_seconds|lhstar_table_merge_age_seconds"})) > 900 unless min by (namespace, lhstar_cluster, table) (lhstar_table_growth_blocked) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: A split or merge of table {{ $labels.table }} has taken more than 15 minutes.
          runbook: docs/monitoring.md#lhstarresizestuck
      - alert: LhstarMemoryNearBudget
        expr: max by (namespace, lhstar_cluster, pod, instance) (lhstar_memory_used_bytes / lhstar_memory_budget_bytes) > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The node at {{ $labels.instance }} uses more than 90% of its memory budget.
          runbook: docs/monitoring.md#lhstarmemorynearbudget
  - name: lhstar-coordinators
    rules:
      - alert: LhstarNoReport
        expr: group by (namespace, lhstar_cluster) (last_over_time(lhstar_process_info[30m])) unless group by (namespace, lhstar_cluster) (lhstar_coordinators)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No coordinator reports on the cluster, so most other alerts cannot fire.
          runbook: docs/monitoring.md#lhstarnoreport
      - alert: LhstarNoQuorum
        expr: min by (namespace, lhstar_cluster) (lhstar_coordinator_mode{mode="down"}) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Too few coordinators answer, so splits and recoveries wait.
          runbook: docs/monitoring.md#lhstarnoquorum
      - alert: LhstarCoordinatorBlocked
        expr: max by (namespace, lhstar_cluster) (lhstar_coordinator_blocked) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A coordinator cannot use its store, or waits to rebuild it.
          runbook: docs/monitoring.md#lhstarcoordinatorblocked
      - alert: LhstarCoordinatorDown
        expr: min by (namespace, lhstar_cluster) (lhstar_coordinators{state="down"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A coordinator does not answer, and the next failure stops all decisions.
          runbook: docs/monitoring.md#lhstarcoordinatordown
      - alert: LhstarCoordinatorsDisagree
        expr: sum by (namespace, lhstar_cluster) (increase(lhstar_coordinator_mismatches_total[15m])) > 0 or sum by (namespace, lhstar_cluster) (increase(lhstar_refused_decisions_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Coordinators have computed different results, or a node has refused a decision.
          runbook: docs/monitoring.md#lhstarcoordinatorsdisagree
  - name: lhstar-clients
    rules:
      - alert: LhstarRequestsFailing
        expr: label_replace(sum by (namespace, lhstar_cluster) (rate(lhstar_bucket_results_total{code=~"UNAVAILABLE|DATA_LOSS|EXHAUSTED|OUTCOME_UNKNOWN"}[2m])) / sum by (namespace, lhstar_cluster) (rate(lhstar_bucket_results_total[2m])) > 0.05, "path", "nodes", "", "") or label_replace(sum by (namespace, lhstar_cluster) (rate(lhstar_gateway_requests_total{code=~"UNAVAILABLE|DATA_LOSS|RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED|UNKNOWN|INTERNAL"}[2m])) / sum by (namespace, lhstar_cluster) (rate(lhstar_gateway_requests_total[2m])) > 0.05, "path", "gateway calls", "", "") or label_replace(sum by (namespace, lhstar_cluster) (rate(lhstar_gateway_batch_results_total{code=~"UNAVAILABLE|DATA_LOSS|EXHAUSTED|OUTCOME_UNKNOWN"}[2m])) / sum by (namespace, lhstar_cluster) (rate(lhstar_gateway_batch_results_total[2m])) > 0.05, "path", "gateway batches", "", "")
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: More than 5% of the answers of the {{ $labels.path }} are failures.
          runbook: docs/monitoring.md#lhstarrequestsfailing
      - alert: LhstarCertificateExpiring
        expr: min by (namespace, lhstar_cluster) (lhstar_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A certificate expires within a week.
          runbook: docs/monitoring.md#lhstarcertificateexpiring
