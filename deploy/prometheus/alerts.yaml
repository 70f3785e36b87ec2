# Alerts for Hopon. See docs/metrics.md.
groups:
  - name: hopon
    rules:
      - alert: HoponDown
        expr: up == 0 and on (job, instance) max_over_time(hopon_max_sessions[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          description: Its sessions may still forward, but no new one can start. See its log.
      - alert: HoponNoAssociation
        expr: hopon_associations == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no SMF"
          description: Check the SMF's list of UPFs, and UDP port 8805.
      - alert: HoponSMFNotAnswering
        expr: increase(hopon_pfcp_timeouts_total[5m]) > 3
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An SMF leaves requests of {{ $labels.instance }} unanswered"
          description: See `upf associations`. A silent SMF loses its sessions after --session-retention.
      - alert: HoponRefusingSessions
        expr: increase(hopon_pfcp_refusals_total{cause=~"no_resources_available|all_dynamic_addresses_are_occupied|pfcp_entity_in_congestion|system_failure"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses requests as {{ $labels.cause }}"
          description: Its log names the limit and the remedy.
      - alert: HoponSessionsNearCapacity
        expr: hopon_sessions / hopon_max_sessions > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its sessions"
          description: Add a UPF, or raise --max-sessions.
      - alert: HoponRuleMemoryLow
        expr: hopon_rule_memory_free_bytes / hopon_rule_memory_bytes < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its rule memory left"
          description: Raise --session-memory.
      - alert: HoponJournalStopped
        expr: hopon_journal_stopped == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} would lose its sessions in a restart"
          description: Mend --state-dir, then drain and restart the UPF.
      - alert: HoponPeerSilent
        expr: hopon_gtpu_silent_peers > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "GTP-U peers of {{ $labels.instance }} answer no Echo Request"
          description: See `upf peers`.
      - alert: HoponDroppingPackets
        expr: rate(hopon_dropped_packets_total{reason=~"no_route|no_neighbour|wrong_interface|tunnel_loop|slow_path_full|send_failed|no_headroom|internal"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $value | humanize }} packets a second as {{ $labels.reason }}"
          description: No rule asks for these drops. See `upf drops`.
      - alert: HoponNoReplies
        expr: rate(hopon_forwarded_packets_total{direction="uplink"}[5m]) > 0.5 and ignoring (direction) rate(hopon_forwarded_packets_total{direction="downlink"}[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} forwards uplink and no downlink"
          description: Check the data network's route to the UE pools. Ask `upf why` about a UE.
