description: A new I-SMF replaces the old, which is released only afterwards and keeps its rules for 1 s

clock-speed: 0.01
domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2]}, {smf: smf3, gnbs: [gnb3]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: upf3, smf: smf3}]
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2}]

steps:
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - attach: {ue: ue1}
        - continuity:
            ue: ue1
            peer: dn
            via: [gnb3, upf3, upf1]
            during:
              - move: {ue: ue1, gnb: gnb3}
              - upf: {name: upf2, sessions: 1}
        - expect:
            sequence:
              - {from: smf3, to: upf3, message: Session Establishment Request}
              - {from: smf1, to: upf1, message: Session Modification Request, with: FORW+SNDEM to upf3}
              - {from: upf2, to: gnb2, message: End Marker}
              - {from: gnb3, message: Handover Notify}
              - {from: amf, to: smf2, message: Release SM Context Request}
              - {from: smf2, to: upf2, message: Session Deletion Request}
        - release: {ue: ue1}
        - move: {ue: ue1, gnb: gnb2}
  - expect: {since: start, counts: [{from: smf1, to: amf, with: "ISMF smf3, OldISMF smf2", times: 1}]}
