# Prometheus alert rules for Coppice. They rely on the labels of the scrape configuration in
# metrics.md, and take each job for one grid.
groups:
  - name: coppice
    rules:
      - alert: CoppiceNoLeader
        expr: |
          (count by (job) (up{role="master", via!=""}) unless on (job) coppice_master_leader == 1)
          or absent(up{role="master", via!=""})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No master leads the grid, or Prometheus can read none that does. Run: coppice doctor"

      - alert: CoppiceQuorumAtRisk
        expr: |
          coppice_raft_voters_up < coppice_raft_voters
          and coppice_raft_voters_up <= floor(coppice_raft_voters / 2) + 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Only {{ $value }} masters answer, and the grid stops if one more fails. Run: coppice status"

      # A scrape also fails when the master that relays it is down. So a node must fail by every way,
      # and the leader must agree that one of its role is down.
      - alert: CoppiceNodeDown
        expr: |
          max by (job, instance, role) (up) == 0
          and on (job, role) label_replace(coppice_grid_nodes{state="down"} > 0, "role", "$1", "node_role", "(.*)")
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} {{ $labels.instance }} is down. Start it, or run: coppice node remove {{ $labels.instance }}"

      - alert: CoppiceCheckpointsFailing
        expr: |
          increase(coppice_sed_checkpoint_failures_total[15m])
          > increase(coppice_sed_checkpoint_duration_seconds_count[15m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most checkpoints on {{ $labels.instance }} fail, so a crash would cost more work. Its log says why."

      - alert: CoppiceStoreFailing
        expr: max by (job, copy) (coppice_store_copy_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The store's copy {{ $labels.copy }} does not work. Run: coppice doctor"

      - alert: CoppiceJobsWaiting
        expr: max by (job) (coppice_jobs_longest_wait_seconds) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A job has been queued for over an hour. The reason is in: coppice job show ID"

      # A node renews its certificate at half of its life, whatever that is set to. One that an admin gave
      # for HTTPS is the admin's to renew.
      - alert: CoppiceCertificateExpiring
        expr: |
          coppice_certificate_expiry_timestamp_seconds - time()
          < (coppice_certificate_expiry_timestamp_seconds - coppice_certificate_issued_timestamp_seconds) / 4
          or coppice_https_certificate_expiry_timestamp_seconds - time() < 14 * 24 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a certificate that expires in {{ $value | humanizeDuration }}. Check its log, and its https-certificate."
