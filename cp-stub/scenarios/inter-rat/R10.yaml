description: The gNB gives its tunnel only when the UE has arrived from 4G

variants: {tunnel-info: late}
clock-speed: 0.01
upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}]
enbs: [{name: enb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 9 Mbps}}]}]}]

steps:
  - attach: {ue: ue1}
  - vary:
      to-5g: [amf-splits, iwf-splits]
      during:
        - move: {ue: ue1, enb: enb1}
        - at:
            from: ue1
            to: gnb1
            message: RRC Reconfiguration Complete
            during: [{continuity: {ue: ue1, peer: dn, via: [gnb1, upf1], during: [{move: {ue: ue1, gnb: gnb1}}]}}]
            run:
              # gnb1 is 10.3.0.101.
              - expect: {sequence: [{to: smf, message: Session Setup Response}], none: [{with: at 10.3.0.101}, {with: to gnb1}]}
        - expect:
            sequence:
              - {from: gnb1, to: amf, message: Handover Notify, with: at 10.3.0.101}
              - {from: amf, to: smf, message: SM Message, with: at 10.3.0.101}
              - {to: upf1, with: "Update FAR 2 FORW+SNDEM to gnb1, Update FAR 2006 FORW+SNDEM to gnb1"}
