description: With no table of its own, the selector follows the NRF's domains or its choice, and keeps an answer for 60 s

clock-speed: 0.01
domain-table: []
domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2], priority: 5}, {smf: smf3, gnbs: [gnb2], priority: 5}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: upf3, smf: smf3}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2}]

steps:
  - fail: {with: knows no SMF, step: {attach: {ue: ue1}}}
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      nrf: [domains, choice]
      during:
        - nrf: {smf: smf3, priority: 5}
        - skip: {for: 60s}
        - attach: {ue: ue1}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb2, upf2, upf1]}}
        - release: {ue: ue1}
        - nrf: {smf: smf3, priority: 1}
        - skip: {for: 50s}
        - attach: {ue: ue1}
        - release: {ue: ue1}
        - expect:
            counts: [{message: SMF Discovery Request, with: gnb2, times: 1}, {to: upf2, message: Session Establishment Request, times: 2}]
            none: [{to: upf3}]
        - skip: {for: 10s}
        - attach: {ue: ue1}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb2, upf3, upf1]}}
        - release: {ue: ue1}
        - expect:
            sequence: [{to: nrf, message: SMF Discovery Request}, {to: upf3, message: Session Establishment Request}]
            none: [{to: upf2}]
  - expect:
      since: start
      counts:
        - {from: amf, to: nrf, times: 4}
        - {from: smf1, to: nrf, message: SMF Discovery Request, times: 8}
        - {from: nrf, with: Chosen, times: 6}
        - {from: nrf, with: Domains, times: 6}
