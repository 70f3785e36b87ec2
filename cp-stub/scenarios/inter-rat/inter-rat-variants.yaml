description: Every flow between 5G and 4G puts the same on N4, and usage and rate limits carry over

clock-speed: 0.01
upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}]
enbs: [{name: enb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 100 Kbps}}]}]}]

steps:
  - vary:
      to-4g: [amf-gathers, push-to-iwf, iwf-pulls, smf-gathers, two-requests, mme-pulls]
      to-5g: [amf-splits, iwf-splits]
      same-n4: true
      during:
        - attach: {ue: ue1}
        - ping: {ue: ue1, peer: dn, count: 1}
        - move: {ue: ue1, enb: enb1}
        - ping: {ue: ue1, peer: dn, count: 2}
        - move: {ue: ue1, gnb: gnb1}
        - audit: {}
        # Three pings of 84 octets, and the audit's of 28.
        - release: {ue: ue1, expect: {uplink-packets: 4, downlink-packets: 4, uplink-bytes: 280, downlink-bytes: 280}}

  - attach: {ue: ue1}
  - say: The SMF tells a handover to the other system by any of three signs.
  - vary:
      hint: [access, indication]
      during:
        - move: {ue: ue1, enb: enb1}
        - move: {ue: ue1, gnb: gnb1}
        - expect: {counts: [{from: amf, to: smf, with: Hint, times: 2}], none: [{with: Hint enb1}, {with: Hint gnb1}]}

  - say: The old rules stay for a second, and a flow's rate limit binds its bearer alone.
  - move: {ue: ue1, enb: enb1}
  - expect: {sequence: [{to: smf, with: moved to 4G}]}
  - skip: {for: 800ms}
  - stream: {ue: ue1, peer: dn, port: 7000, size: 1200, count: 50, expect: {lost: 10..49}}
  - stream: {ue: ue1, peer: dn, size: 1200, count: 50}
  - expect: {none: [{to: upf1}]}
  - skip: {for: 200ms}
  - expect: {sequence: [{to: upf1, with: Remove PDR 1}]}

  - say: The two requests are paired in either order.
  - vary:
      to-4g: [two-requests]
      during:
        - move: {ue: ue1, gnb: gnb1}
        - at:
            from: amf
            to: mme
            message: Relocation Request
            during: [{move: {ue: ue1, enb: enb1}}]
            run: [{expect: {sequence: [{from: smf, to: mme, message: Relocation Request}], none: [{to: sgwc, message: Create Session Request}]}}]
        - audit: {}
