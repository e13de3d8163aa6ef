# Example alert rules. They expect a scrape job named "dsecdns".
groups:
  - name: dsecdns-trust
    rules:
      - alert: DsecdnsZoneDisputed
        expr: dsecdns_trust_zones{verdict="disputed"} > 0
        labels: { severity: critical }
        annotations:
          summary: A parent zone disagrees with a protected zone's own servers
          description: This may be a hijack. Run `dsecdns alarms` on {{ $labels.instance }}.

      - alert: DsecdnsRivalKeys
        expr: dsecdns_trust_keys{status=~"contested|rejected"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Several keys claim one name
          description: Run `dsecdns trust audit` on {{ $labels.instance }} to see the suspects.

      - alert: DsecdnsTooFewLinks
        expr: sum without (peer) (dsecdns_trust_link_up) <= dsecdns_trust_k
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no more than k links up, so all its news could come from liars"

      - alert: DsecdnsLinkDown
        expr: dsecdns_trust_link_up == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The link from {{ $labels.instance }} to {{ $labels.peer }} is down

      - alert: DsecdnsRelaying
        expr: dsecdns_relay_routes > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reaches a member through relays; its address may be blocked or hijacked"

  - name: dsecdns-service
    rules:
      - alert: DsecdnsDown
        expr: up{job="dsecdns"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: DsecdnsAlarm
        expr: dsecdns_alarms > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has an alarm of kind {{ $labels.kind }}"

      - alert: DsecdnsZoneNotServed
        expr: dsecdns_zone_serving == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers SERVFAIL for {{ $labels.zone }}"

      - alert: DsecdnsZoneStale
        expr: dsecdns_zone_stale == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} serves an old version of {{ $labels.zone }}"

      - alert: DsecdnsResolverFailing
        expr: |
          rate(dsecdns_resolver_failures_total[5m])
            / sum without (outcome) (rate(dsecdns_resolver_queries_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the queries to {{ $labels.instance }} fail"

      - alert: DsecdnsOverloaded
        expr: rate(dsecdns_listener_drops_total{cause="overloaded"}[5m]) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} turns queries away because too many are open"
