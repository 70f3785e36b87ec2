description: The AMF selects an I-SMF and calls it, and asks nothing of the anchor's SMF

variants: {i-smf: amf-selects}
domain-table: [amf]
domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2, sessions: [{qfi: 6, flows: [{qfi: 2, port: 7000}]}]}]

steps:
  - attach: {ue: ue1}
  - route: {ue: ue1, peer: dn, via: [gnb2, upf2, upf1]}
  - release: {ue: ue1}
  - expect:
      sequence:
        - {from: amf, message: SMF Selection, with: "[smf2]"}
        - {from: amf, to: smf2, message: Create SM Context Request, with: Anchor smf1}
        - {from: smf2, to: upf2, message: Session Establishment Request, with: "Create FAR 2 BUFF, Create FAR 1 BUFF"}
        - {from: upf2, message: Session Establishment Response}
        - {from: smf2, to: smf1, message: PDU Session Create Request}
        - {from: smf1, to: upf1, message: Session Establishment Request, with: FORW to upf2}
        - {from: smf1, to: smf2, message: PDU Session Create Response}
        - {to: upf2, with: Update FAR 1 FORW to upf1}
        - {from: smf2, to: amf, message: Create SM Context Response}
        - {to: upf2, with: Update FAR 2 FORW to gnb2}
      none: [{from: amf, to: smf1}, {with: NOCP}, {from: upf2, with: Usage Report}]
      counts: [{to: upf1, message: Session Establishment Request, times: 1}, {from: upf1, with: Usage Report, times: 1}]
  - audit: {}
