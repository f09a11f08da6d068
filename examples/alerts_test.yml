# Synthetic series. Each alert must fire for the instance "bad" alone.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="loko",instance="bad"}', values: 1 0x9}
      - {series: 'up{job="loko",instance="good"}', values: 1x3 0 0 1x5}
      - {series: 'up{job="other",instance="good"}', values: 0x9}
    alert_rule_test:
      - alertname: LokoDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, job: loko}
            exp_annotations: {summary: "The proxy cannot be scraped."}

  - interval: 1m
    input_series:
      - {series: 'loko_leased{instance="bad"}', values: 1 0x5}
      - {series: 'loko_leased{instance="good"}', values: 1 1 1 0 1}
    alert_rule_test:
      - alertname: LokoCutOff
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The proxy is cut off from the root, so its answers are stale or fail."}

  - interval: 1m
    input_series:
      - {series: 'loko_members_on_probation{instance="bad"}', values: 1x9}
      - {series: 'loko_members_on_probation{instance="good"}', values: 0x3 1x5}
      - {series: 'loko_members_on_probation{instance="child"}', values: 1x9}
      - {series: 'loko_root{instance="bad"}', values: 1x9}
      - {series: 'loko_root{instance="good"}', values: 1x9}
      - {series: 'loko_root{instance="child"}', values: 0x9}
    alert_rule_test:
      - alertname: LokoProbation
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A proxy keeps crashing or falling behind, and gets no lease: loko status names it."}

  - interval: 1m
    input_series:
      - {series: 'loko_disk_full{instance="bad"}', values: 0 1x4}
      - {series: 'loko_disk_full{instance="good"}', values: 0 0 0 1 0}
    alert_rule_test:
      - alertname: LokoDiskFull
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The data folder takes no writes: free some space. No restart is needed."}

  - interval: 1m
    input_series:
      - {series: 'loko_dns_responses_total{instance="bad",rcode="NOERROR"}', values: 0+1000x10}
      - {series: 'loko_dns_responses_total{instance="bad",rcode="SERVFAIL"}', values: 0+20x10}
      - {series: 'loko_dns_responses_total{instance="good",rcode="NOERROR"}', values: 0+1000x10}
      - {series: 'loko_dns_responses_total{instance="good",rcode="SERVFAIL"}', values: 0+5x10}
    alert_rule_test:
      - alertname: LokoQueriesFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "Over 1% of responses are SERVFAIL."}

  - interval: 1m
    input_series:
      - {series: 'loko_signature_expiry_timestamp_seconds{instance="bad"}', values: 604860x2}
      - {series: 'loko_signature_expiry_timestamp_seconds{instance="good"}', values: 605000x2}
    alert_rule_test:
      - alertname: LokoSignaturesExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "Nothing is renewing the DNSSEC signatures of some zone: loko status names it."}

  - interval: 1m
    input_series:
      - {series: 'loko_signature_inception_timestamp_seconds{instance="bad"}', values: 3456000x5}
      - {series: 'loko_signature_inception_timestamp_seconds{instance="renewed"}', values: 3456000x2 0x2}
    alert_rule_test:
      - alertname: LokoSignaturesNotYetValid
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "Some zone has DNSSEC signatures that are not valid yet: check the clocks. loko status names it."}

  - interval: 1m
    input_series:
      - {series: 'loko_aliases_failing{instance="bad"}', values: 0 1x15}
      - {series: 'loko_aliases_failing{instance="brief"}', values: 0x8 1x7}
    alert_rule_test:
      - alertname: LokoAliasFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "An ALIAS is not being resolved: loko status --check names its zone."}

  - interval: 1m
    input_series:
      - {series: 'loko_follows_failing{instance="bad"}', values: 0 1x15}
      - {series: 'loko_follows_failing{instance="brief"}', values: 0x8 1x7}
      - {series: 'loko_follows_failing{instance="cleared"}', values: 1x12 0x3}
    alert_rule_test:
      - alertname: LokoFollowFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "A followed zone is not being kept current: loko status --check names it, and says why."}

  - interval: 1m
    input_series:
      - {series: 'loko_commit_failures_total{instance="bad"}', values: 0+1x10}
      - {series: 'loko_commit_failures_total{instance="good"}', values: 0x6 1x4}
    alert_rule_test:
      - alertname: LokoCommitsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The proxy cannot store changes: see its log, and its free space."}

  - interval: 1m
    input_series:
      - {series: 'loko_forks_total{instance="bad"}', values: 0 0 1 1}
      - {series: 'loko_forks_total{instance="good"}', values: 1x3}
    alert_rule_test:
      - alertname: LokoFork
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "A keyspace has forked: run loko audit to find the lost branch."}

  - interval: 1m
    input_series:
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="bad",le="1"}', values: 0+80x15}
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="bad",le="5"}', values: 0+100x15}
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="bad",le="+Inf"}', values: 0+100x15}
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="good",le="1"}', values: 0+95x15}
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="good",le="5"}', values: 0+100x15}
      - {series: 'loko_acknowledgement_duration_seconds_bucket{instance="good",le="+Inf"}', values: 0+100x15}
    alert_rule_test:
      - alertname: LokoWritesSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A tenth of changes wait over a second: look for a slow disk, or for the proxy that the log says was waited for."}

  - interval: 1m
    input_series:
      - {series: 'loko_api_requests_total{instance="bad",route="/v1/tree",class="2xx"}', values: 0+90x10}
      - {series: 'loko_api_requests_total{instance="bad",route="/v1/changes",class="5xx"}', values: 0+10x10}
      - {series: 'loko_api_requests_total{instance="good",route="/v1/tree",class="2xx"}', values: 0+99x10}
      - {series: 'loko_api_requests_total{instance="good",route="/v1/changes",class="5xx"}', values: 0+1x10}
      - {series: 'loko_api_requests_total{instance="good",route="/readyz",class="5xx"}', values: 0+60x10}
    alert_rule_test:
      - alertname: LokoAPIFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "Over 5% of API requests fail."}

  - interval: 1m
    input_series:
      - {series: 'loko_certificate_expiry_timestamp_seconds{instance="bad",service="api"}', values: 604860x2}
      - {series: 'loko_certificate_expiry_timestamp_seconds{instance="good",service="api"}', values: 605000x2}
    alert_rule_test:
      - alertname: LokoCertificateExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, service: api}
            exp_annotations: {summary: "A TLS certificate expires within a week."}

  - interval: 1m
    input_series:
      - {series: 'loko_dnstap_dropped_total{instance="bad"}', values: 0+50x10}
      - {series: 'loko_dnstap_dropped_total{instance="good"}', values: 0x6 50x4}
    alert_rule_test:
      - alertname: LokoDnstapDropping
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The destination of dnstap is down or too slow."}

  - interval: 1m
    input_series:
      - {series: 'loko_damaged{instance="bad"}', values: 0 1x9}
      - {series: 'loko_damaged{instance="good"}', values: 0x6 1x3}
    alert_rule_test:
      - alertname: LokoDamaged
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The proxy's files are damaged: loko status says what to do."}

  - interval: 1m
    input_series:
      - {series: 'loko_cloned_members{job="bad",instance="a"}', values: 0 1x3}
      - {series: 'loko_cloned_members{job="bad",instance="b"}', values: 0 1x3}
      - {series: 'loko_cloned_members{job="good",instance="c"}', values: 1 0x3}
    alert_rule_test:
      - alertname: LokoCloned
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: {summary: "Two proxies run from copies of one data folder: loko status names both."}

  - interval: 1m
    input_series:
      - {series: 'loko_zone_file_errors_total{instance="bad"}', values: 1x70}
      - {series: 'process_start_time_seconds{instance="bad"}', values: 3000x70}
      - {series: 'loko_zone_file_errors_total{instance="good"}', values: 0x70}
      - {series: 'process_start_time_seconds{instance="good"}', values: 3000x70}
      - {series: 'loko_zone_file_errors_total{instance="long ago"}', values: 1x70}
      - {series: 'process_start_time_seconds{instance="long ago"}', values: 0x70}
    alert_rule_test:
      - alertname: LokoZoneFileNotApplied
        eval_time: 65m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A zone file was not applied since the proxy's start: its log says why."}

  - interval: 1m
    input_series:
      - {series: 'loko_last_reload_failed{instance="bad"}', values: 0 1x10}
      - {series: 'loko_last_reload_failed{instance="put right"}', values: 1x6 0x4}
    alert_rule_test:
      - alertname: LokoReloadFailed
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The latest reload left a setting or a zone file as it was: the log says why."}

  - interval: 1m
    input_series:
      - {series: 'loko_keyspaces_without_signer{instance="bad"}', values: 0 1x9}
      - {series: 'loko_keyspaces_without_signer{instance="good"}', values: 0x5 3x3}
    alert_rule_test:
      - alertname: LokoNoSigner
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "A keyspace has editors but no signer, so their edits fail: loko status --check names it."}
