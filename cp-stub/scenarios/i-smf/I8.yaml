description: The I-SMF is removed when the UE returns, and a UE that stays at home never troubles it

domains: [{smf: smf1, gnbs: [gnb1, gnb3]}, {smf: smf2, gnbs: [gnb2]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}]
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1}]

steps:
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - attach: {ue: ue1}
        - move: {ue: ue1, gnb: gnb3}
        - idle: {ue: ue1}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb3, upf1]}}
        - expect: {none: [{to: smf2}, {to: upf2}]}

        - move: {ue: ue1, gnb: gnb2}
        - continuity: {ue: ue1, peer: dn, via: [gnb1, upf1], during: [{move: {ue: ue1, gnb: gnb1}}]}
        - expect:
            sequence:
              - {from: amf, to: smf1, message: Update SM Context Request, with: "ACTIVATING, GNB gnb1"}
              - {to: upf1, with: FORW+SNDEM to gnb1}
              - {from: amf, to: smf2, message: Release SM Context Request}
              - {to: upf2, message: Session Deletion Request}
        - release: {ue: ue1}
