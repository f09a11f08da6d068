# Prometheus alerts for LOKO proxies that are scraped under the job "loko".
# docs/reference/monitoring.md describes the metrics. To test a change:
#
#   promtool test rules examples/alerts_test.yml
groups:
  - name: loko
    rules:
      - alert: LokoDown
        expr: up{job="loko"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The proxy cannot be scraped."}

      - alert: LokoCutOff
        expr: loko_leased == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The proxy is cut off from the root, so its answers are stale or fail."}

      - alert: LokoProbation
        expr: loko_members_on_probation > 0 and loko_root == 1
        for: 6m # the record of a proxy that stays down expires sooner
        labels: {severity: warning}
        annotations: {summary: "A proxy keeps crashing or falling behind, and gets no lease: loko status names it."}

      - alert: LokoDiskFull
        expr: loko_disk_full == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The data folder takes no writes: free some space. No restart is needed."}

      - alert: LokoQueriesFailing
        expr: |
          sum without (rcode) (rate(loko_dns_responses_total{rcode="SERVFAIL"}[5m]))
            / sum without (rcode) (rate(loko_dns_responses_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 1% of responses are SERVFAIL."}

      - alert: LokoSignaturesExpiring
        expr: loko_signature_expiry_timestamp_seconds - time() < 7 * 86400
        labels: {severity: critical}
        annotations: {summary: "Nothing is renewing the DNSSEC signatures of some zone: loko status names it."}

      - alert: LokoSignaturesNotYetValid
        expr: loko_signature_inception_timestamp_seconds > time()
        for: 1m # a running signer renews them sooner
        labels: {severity: critical}
        annotations: {summary: "Some zone has DNSSEC signatures that are not valid yet: check the clocks. loko status names it."}

      - alert: LokoFollowFailing
        expr: loko_follows_failing > 0
        for: 10m # a primary or a signer may be restarting
        labels: {severity: critical}
        annotations: {summary: "A followed zone is not being kept current: loko status --check names it, and says why."}

      - alert: LokoAliasFailing
        expr: loko_aliases_failing > 0
        for: 10m # its last addresses are still served
        labels: {severity: warning}
        annotations: {summary: "An ALIAS is not being resolved: loko status --check names its zone."}

      - alert: LokoCommitsFailing
        expr: increase(loko_commit_failures_total[5m]) > 0
        for: 6m # longer than the range, so one failure is not enough
        labels: {severity: critical}
        annotations: {summary: "The proxy cannot store changes: see its log, and its free space."}

      - alert: LokoFork
        expr: increase(loko_forks_total[1h]) > 0
        labels: {severity: critical}
        annotations: {summary: "A keyspace has forked: run loko audit to find the lost branch."}

      - alert: LokoDamaged
        expr: loko_damaged == 1
        for: 5m # a member usually repairs itself sooner
        labels: {severity: critical}
        annotations: {summary: "The proxy's files are damaged: loko status says what to do."}

      - alert: LokoCloned
        # Every proxy reports it, and one alert is enough.
        expr: max by (job) (loko_cloned_members) > 0
        labels: {severity: critical}
        annotations: {summary: "Two proxies run from copies of one data folder: loko status names both."}

      - alert: LokoZoneFileNotApplied
        # Files are applied at the start, before the first scrape, so there is no increase to see.
        expr: loko_zone_file_errors_total > 0 and time() - process_start_time_seconds < 3600
        labels: {severity: warning}
        annotations: {summary: "A zone file was not applied since the proxy's start: its log says why."}

      - alert: LokoReloadFailed
        expr: loko_last_reload_failed == 1
        for: 5m # whoever reloaded may be putting it right
        labels: {severity: warning}
        annotations: {summary: "The latest reload left a setting or a zone file as it was: the log says why."}

      - alert: LokoNoSigner
        expr: loko_keyspaces_without_signer > 0
        for: 5m # signers register again after a restart, or a change of root
        labels: {severity: critical}
        annotations: {summary: "A keyspace has editors but no signer, so their edits fail: loko status --check names it."}

      - alert: LokoWritesSlow
        expr: histogram_quantile(0.9, rate(loko_acknowledgement_duration_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A tenth of changes wait over a second: look for a slow disk, or for the proxy that the log says was waited for."}

      - alert: LokoAPIFailing
        expr: |
          sum without (route, class) (rate(loko_api_requests_total{class="5xx", route!="/readyz"}[5m]))
            / sum without (route, class) (rate(loko_api_requests_total{route!="/readyz"}[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of API requests fail."}

      - alert: LokoCertificateExpiring
        expr: loko_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        labels: {severity: warning}
        annotations: {summary: "A TLS certificate expires within a week."}

      - alert: LokoDnstapDropping
        expr: increase(loko_dnstap_dropped_total[5m]) > 0
        for: 6m
        labels: {severity: warning}
        annotations: {summary: "The destination of dnstap is down or too slow."}
