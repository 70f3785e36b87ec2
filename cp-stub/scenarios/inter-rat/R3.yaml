description: The AMF and the SMF each push a context to the IWF, which converts both

variants: {to-4g: push-to-iwf}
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
        - {from: amf, to: iwf, message: Relocation Request, with: "MM [NEA2 NIA2]"}
        - {from: amf, to: smf, message: Handover Notification}
        - {to: upf1, with: "Create PDR 32001, Create PDR 34001"}
        - {from: smf, to: iwf, message: Relocation Request, with: PDU sessions}
        - {from: iwf, to: mme, with: "PDN connections [ue1/1 [{EBI 5 QCI 9} {EBI 6 QCI 1 port 7000 MBR 5000/9000}]]"}
        - {from: enb1, to: mme, message: Handover Request Acknowledge}
        - {from: mme, to: iwf, message: Relocation Response}
        - {from: iwf, to: smf, message: Relocation Response}
        - {from: iwf, to: amf, message: Relocation Response}
        - {from: iwf, to: amf, message: Relocation Complete Notification}
        - {from: iwf, to: smf, message: Relocation Complete Notification}
        - {to: upf1, with: FORW+SNDEM to sgwu}
      none: [{from: amf, to: mme}, {from: smf, to: mme}, {from: iwf, to: smf, message: Relocation Request}, {to: mme, with: NEA2}]
      counts: [{to: upf1, message: Session Modification Request, times: 4}, {to: sgwu, with: PDR, times: 1}]
