description: The AMF gathers both contexts and hands the UE over to 4G, where each QoS flow is a bearer

variants: {to-4g: amf-gathers}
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
        - {from: gnb1, to: amf, message: Handover Required, with: Target enb1}
        - {from: amf, to: smf, message: SM Context Request}
        - {to: upf1, with: "Create PDR 32001, Create PDR 34001"}
        - {from: smf, to: amf, with: "PDN connections [ue1/1 [{EBI 5 QCI 9} {EBI 6 QCI 1 port 7000 MBR 5000/9000}]]"}
        - {from: amf, to: mme, message: Relocation Request, with: "MM [EEA2 EIA2]"}
        - {from: mme, to: sgwc, message: Create Session Request}
        - {to: sgwu, with: "Create FAR 51 FORW to upf1, Create FAR 52 BUFF, Create FAR 61 FORW to upf1, Create FAR 62 BUFF"}
        - {from: enb1, to: mme, message: Handover Request Acknowledge}
        - {from: mme, to: amf, message: Relocation Response}
        - {from: amf, to: gnb1, message: Handover Command}
        - {from: enb1, to: mme, message: Handover Notify}
        - {from: amf, to: mme, message: Relocation Complete Acknowledge}
        - {to: sgwu, with: "Update FAR 52 FORW to enb1, Update FAR 62 FORW to enb1"}
        - {from: smf, to: sgwc, message: Modify Bearer Response}
        - {to: upf1, with: FORW+SNDEM to sgwu}
        - {from: sgwc, to: mme, message: Modify Bearer Response}
        - {from: amf, to: gnb1, message: UE Context Release Command}
        - {to: upf1, with: "Remove PDR 1, Remove PDR 2001"}
      none: [{to: iwf}, {from: smf, to: mme}, {from: mme, to: smf}]
      counts: [{to: upf1, message: Session Modification Request, times: 4}, {to: sgwu, with: PDR, times: 1}]
