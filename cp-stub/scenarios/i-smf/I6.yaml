description: An I-SMF is inserted when the UE enters its domain, and the address and a TCP connection survive

domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, port: 7000}]}]}]

steps:
  - attach: {ue: ue1}
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - continuity: {ue: ue1, peer: dn, via: [gnb2, upf2, upf1], during: [{move: {ue: ue1, gnb: gnb2}}]}
        - expect:
            sequence:
              - {to: upf2, message: Session Establishment Request}
              - {to: upf1, message: Session Modification Request, with: FORW+SNDEM to upf2}
              - {from: upf1, to: gnb1, message: End Marker}
              - {to: upf2, with: FORW to gnb2}
            counts: [{to: upf1, message: Session Modification Request, times: 1}]
            none: [{to: upf1, message: Session Establishment Request}, {message: Session Deletion Request}]
        - move: {ue: ue1, gnb: gnb1}
        - audit: {}
