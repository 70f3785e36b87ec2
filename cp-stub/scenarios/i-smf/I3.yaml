description: The anchor's SMF selects an I-SMF and calls it, and the AMF never does

variants: {i-smf: anchor-inserts}
domain-table: [smf1]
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
        - {from: amf, to: smf1, message: Create SM Context Request}
        - {from: smf1, message: SMF Selection}
        - {from: smf1, to: smf2, message: PDU Session Create Request, with: AMF amf}
        - {from: smf2, to: upf2, message: Session Establishment Request}
        - {from: smf2, to: smf1, message: PDU Session Create Response}
        - {from: smf1, to: upf1, message: Session Establishment Request}
        - {from: smf1, to: smf2, message: PDU Session Update Request}
        - {from: smf2, to: upf2, with: Update FAR 1 FORW to upf1}
        - {from: smf1, to: amf, message: Create SM Context Response, with: ISMF smf2}
        - {from: smf1, to: smf2, message: Update SM Context Request, with: ACTIVATED}
        - {from: smf2, to: upf2, with: Update FAR 2 FORW to gnb2}
        - {from: smf2, to: upf2, message: Session Deletion Request}
      none: [{from: amf, to: smf2}, {from: smf1, to: upf2}]
  - audit: {}
