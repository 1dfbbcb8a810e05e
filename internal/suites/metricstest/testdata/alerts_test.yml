# For promtool test rules. Each case lists all alerts that fire, so it also shows that the others do not.
rule_files: [../../../../docs/alerts.yml]
evaluation_interval: 1m
tests:
  - name: the only master dies, and takes the way to its SeD along
    interval: 1m
    input_series:
      - {series: 'up{job="g", instance="m1", role="master", via="m1"}', values: 1x5 0x10}
      - {series: 'up{job="g", instance="s1", role="sed", via="m1"}', values: 1x5 0x10}
      - {series: 'coppice_master_leader{job="g", instance="m1", role="master"}', values: 1x5 stale}
      - {series: 'coppice_grid_nodes{job="g", instance="m1", role="master", node_role="sed", state="down"}', values: 0x5 stale}
      - {series: 'up{job="other", instance="db", role="master"}', values: 0x15}
    promql_expr_test:
      - {eval_time: 5m, expr: &firing 'count by (alertname, instance, copy) (ALERTS{alertstate="firing"})', exp_samples: []}
      - {eval_time: 15m, expr: *firing, exp_samples: [{labels: '{alertname="CoppiceNoLeader"}', value: 1}]}

  - name: Prometheus has found no master at all
    interval: 1m
    promql_expr_test:
      - {eval_time: 2m, expr: *firing, exp_samples: [{labels: '{alertname="CoppiceNoLeader"}', value: 1}]}

  - name: the leader of three dies, and Prometheus keeps its last list of targets; later a SeD dies
    interval: 1m
    input_series:
      - {series: 'up{job="g", instance="m1", role="master", via="m1"}', values: 0x20}
      - {series: 'up{job="g", instance="m2", role="master", via="m2"}', values: 1x20}
      - {series: 'up{job="g", instance="s1", role="sed", via="m1"}', values: 0x20}
      - {series: 'up{job="g", instance="s1", role="sed", via="m2"}', values: 1x20}
      - {series: 'up{job="g", instance="s2", role="sed", via="m1"}', values: 0x20}
      - {series: 'up{job="g", instance="s2", role="sed", via="m2"}', values: 1x10 0x9}
      - {series: 'coppice_master_leader{job="g", instance="m2", role="master"}', values: 1x20}
      - {series: 'coppice_raft_voters{job="g", instance="m2", role="master"}', values: 3x20}
      - {series: 'coppice_raft_voters_up{job="g", instance="m2", role="master"}', values: 2x20}
      - {series: 'coppice_grid_nodes{job="g", instance="m2", role="master", node_role="master", state="down"}', values: 1x20}
      - {series: 'coppice_grid_nodes{job="g", instance="m2", role="master", node_role="sed", state="down"}', values: 0x10 1x9}
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CoppiceQuorumAtRisk", instance="m2"}', value: 1}
          - {labels: '{alertname="CoppiceNodeDown", instance="m1"}', value: 1}
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CoppiceQuorumAtRisk", instance="m2"}', value: 1}
          - {labels: '{alertname="CoppiceNodeDown", instance="m1"}', value: 1}
          - {labels: '{alertname="CoppiceNodeDown", instance="s2"}', value: 1}

  - name: one master alone is no risk, nor are four of five, but three of five are
    interval: 1m
    input_series:
      - &up {series: 'up{job="g", instance="m1", role="master", via="m1"}', values: 1x100}
      - &leads {series: 'coppice_master_leader{job="g", instance="m1", role="master"}', values: 1x100}
      - {series: 'coppice_raft_voters{job="g", instance="m1"}', values: 1x5 5x20}
      - {series: 'coppice_raft_voters_up{job="g", instance="m1"}', values: 1x5 4x5 3x5}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - {eval_time: 11m, expr: *firing, exp_samples: []}
      - {eval_time: 17m, expr: *firing, exp_samples: [{labels: '{alertname="CoppiceQuorumAtRisk", instance="m1"}', value: 1}]}

  - name: a copy of the store fails, and so do the checkpoints of s1, but only one of those of s2
    interval: 1m
    input_series:
      - *up
      - *leads
      - {series: 'coppice_store_copy_up{job="g", instance="m1", copy="/a"}', values: 1x30}
      - {series: 'coppice_store_copy_up{job="g", instance="m1", copy="/b"}', values: 1x10 0x19}
      - {series: 'coppice_sed_checkpoint_failures_total{job="g", instance="s1"}', values: 0x10 1+1x19}
      - {series: 'coppice_sed_checkpoint_duration_seconds_count{job="g", instance="s1"}', values: 0+1x10 10x19}
      - {series: 'coppice_sed_checkpoint_failures_total{job="g", instance="s2"}', values: 0x19 1x10}
      - {series: 'coppice_sed_checkpoint_duration_seconds_count{job="g", instance="s2"}', values: 0+1x30}
    promql_expr_test:
      - {eval_time: 10m, expr: *firing, exp_samples: []}
      - eval_time: 30m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CoppiceStoreFailing", copy="/b"}', value: 1}
          - {labels: '{alertname="CoppiceCheckpointsFailing", instance="s1"}', value: 1}

  - name: a job waits, and s1 does not renew a certificate of 100 minutes, while s2 does; that of m1 for HTTPS has 14 days left after 70
    interval: 1m
    input_series:
      - *up
      - *leads
      - {series: 'coppice_jobs_longest_wait_seconds{job="g", instance="m1"}', values: 0+60x100}
      - {series: 'coppice_certificate_issued_timestamp_seconds{job="g", instance="s1"}', values: 0x100}
      - {series: 'coppice_certificate_expiry_timestamp_seconds{job="g", instance="s1"}', values: 6000x100}
      - {series: 'coppice_certificate_issued_timestamp_seconds{job="g", instance="s2"}', values: 0x50 3000x49}
      - {series: 'coppice_certificate_expiry_timestamp_seconds{job="g", instance="s2"}', values: 6000x50 9000x49}
      - {series: 'coppice_https_certificate_expiry_timestamp_seconds{job="g", instance="m1"}', values: 1213800x100}
    promql_expr_test:
      - {eval_time: 60m, expr: *firing, exp_samples: []}
      - eval_time: 90m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CoppiceJobsWaiting"}', value: 1}
          - {labels: '{alertname="CoppiceCertificateExpiring", instance="s1"}', value: 1}
          - {labels: '{alertname="CoppiceCertificateExpiring", instance="m1"}', value: 1}
