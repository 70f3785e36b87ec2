description: The AMF splits the contexts of a UE that returns from 4G, and its flows get their QFIs back

variants: {to-5g: amf-splits}
clock-speed: 0.01
upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}]
enbs: [{name: enb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 9 Mbps}}]}]}]

steps:
  - attach: {ue: ue1}
  - move: {ue: ue1, enb: enb1}
  - audit: {}
  - expect: {sequence: [{to: upf1, with: Remove PDR}]}
  - continuity: {ue: ue1, peer: dn, via: [gnb1, upf1], during: [{move: {ue: ue1, gnb: gnb1}}]}
  - expect:
      sequence:
        - {from: enb1, to: mme, message: Handover Required}
        - {from: mme, to: amf, message: Relocation Request, with: "MM [EEA2 EIA2]"}
        - {from: amf, to: smf, message: SM Context Transfer, with: "PDN connections [ue1/1 [{EBI 5 QCI 9} {EBI 6 QCI 1 port 7000 MBR 5000/9000}]]"}
        - {to: upf1, with: "Create PDR 1, Create PDR 2001"}
        - {from: smf, to: amf, message: Session Setup Request, with: "QFI 2 5QI 1 port 7000 MBR 5000/9000"}
        - {from: amf, to: gnb1, message: Handover Request, with: Resources}
        - {from: amf, to: smf, message: Session Setup Response, with: at 10.3.0.101}
        - {from: amf, to: mme, message: Relocation Response}
        - {from: mme, to: enb1, message: Handover Command}
        - {from: amf, to: smf, message: SM Message}
        - {from: mme, to: amf, message: Relocation Complete Acknowledge}
        - {to: upf1, with: "Update FAR 2 FORW+SNDEM to gnb1, Update FAR 2006 FORW+SNDEM to gnb1"}
        - {from: ue1, to: amf, message: Registration Request}
        - {from: mme, to: enb1, message: UE Context Release Command}
        - {to: upf1, with: "Remove PDR 32001, Remove PDR 34001"}
      none: [{to: iwf}]
      counts: [{to: upf1, message: Session Modification Request, times: 3}, {to: enb1, message: End Marker, times: 2}]
  - upf: {name: sgwu, sessions: 0, teids: 0}
