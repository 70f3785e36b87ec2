description: The MME gets the AMF's context and pulls the SMF's

variants: {to-4g: mme-pulls}
clock-speed: 0.01
upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}]
enbs: [{name: enb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 9 Mbps}}]}]}]

steps:
  - attach: {ue: ue1}
  - continuity: {ue: ue1, peer: dn, via: [enb1, sgwu, upf1], during: [{move: {ue: ue1, enb: enb1}}]}
  - expect:
      sequence:
        - {from: amf, to: mme, message: Relocation Request, with: ue1/1 at smf}
        - {from: mme, to: smf, message: Relocation Request}
        - {to: upf1, with: "Create PDR 32001, Create PDR 34001"}
        - {from: smf, to: mme, message: Relocation Response, with: "PDN connections [ue1/1 [{EBI 5 QCI 9} {EBI 6 QCI 1 port 7000 MBR 5000/9000}]]"}
        - {from: sgwc, to: mme, message: Create Session Response}
        - {from: mme, to: smf, message: Relocation Response}
        - {from: enb1, to: mme, message: Handover Request Acknowledge}
        - {from: mme, to: amf, message: Relocation Response}
        - {to: upf1, with: FORW+SNDEM to sgwu}
      none: [{to: iwf}, {from: amf, with: PDN}, {message: Handover Notification}]
      counts: [{to: upf1, message: Session Modification Request, times: 4}, {to: sgwu, with: PDR, times: 1}]
