description: The anchor's SMF selects an I-SMF, and redirects an AMF that knows no domains

variants: {i-smf: anchor-redirects}
domain-table: [smf1]
domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2], priority: 2}, {smf: smf3, gnbs: [gnb2], priority: 1}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: upf3, smf: smf3}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2, sessions: [{qfi: 6, flows: [{qfi: 2, port: 7000}]}]}]

steps:
  - at:
      from: amf
      to: smf3
      during: [{attach: {ue: ue1}}]
      run:
        - expect:
            sequence:
              - {from: amf, to: smf1, message: Create SM Context Request, with: GNB gnb2}
              - {from: smf1, message: SMF Selection}
              - {from: smf1, to: amf, message: Create SM Context Response, with: "Redirect [smf3 smf2]"}
              - {from: amf, to: smf3, message: Create SM Context Request, with: Anchor smf1}
            none: [{message: Session Establishment Request}, {message: Session Modification Request}, {from: amf, message: SMF Selection}]
  - route: {ue: ue1, peer: dn, via: [gnb2, upf3, upf1]}
  - expect:
      sequence:
        - {from: smf3, to: upf3, message: Session Establishment Request}
        - {from: smf3, to: smf1, message: PDU Session Create Request}
        - {from: smf1, to: upf1, message: Session Establishment Request}
        - {from: smf3, to: amf, message: Create SM Context Response}
      none: [{to: smf2}, {to: upf2}]
