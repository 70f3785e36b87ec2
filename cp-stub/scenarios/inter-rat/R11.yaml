description: A separate PGW-C and PGW-U take the session over in 4G, and the 5G UPF lets it go

clock-speed: 0.01
upfs:
  - {name: upf1, pools: [10.45.0.0/30]}
  - {name: sgwu, smf: sgwc, role: sgw-u}
  - {name: pgwu, smf: pgwc, role: pgw-u, replaces: upf1}
gnbs: [{name: gnb1}]
enbs: [{name: enb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 9 Mbps}}]}]}]

steps:
  - attach: {ue: ue1}
  - say: A PGW-U that refuses leaves the session where it was.
  - refuse: {upf: pgwu, with: Update FAR, during: [{fail: {with: refused with cause 73, step: {move: {ue: ue1, enb: enb1}}}}]}
  - audit: {}
  - vary:
      to-4g: [amf-gathers, push-to-iwf, iwf-pulls, smf-gathers, two-requests, mme-pulls]
      during:
        - continuity: {ue: ue1, peer: dn, via: [enb1, sgwu, pgwu], during: [{move: {ue: ue1, enb: enb1}}]}
        - expect:
            sequence:
              - {from: pgwc, to: pgwu, message: Session Establishment Request}
              - {from: sgwc, to: sgwu, message: Session Establishment Request, with: FORW to pgwu}
              - {from: sgwc, to: pgwc, message: Modify Bearer Request}
              - {from: pgwc, to: pgwu, with: FORW to sgwu}
              - {from: amf, to: gnb1, message: UE Context Release Command}
              - {from: smf, to: upf1, message: Session Deletion Request}
            none: [{to: upf1, message: Session Modification Request}, {from: sgwc, to: smf}]
        - fail: {with: which 5G cannot use, step: {move: {ue: ue1, gnb: gnb1}}}
        # The pool has two addresses, so the rounds go on only if the PGW-C gives them back.
        - release: {ue: ue1}
        - move: {ue: ue1, gnb: gnb1}
        - attach: {ue: ue1}
