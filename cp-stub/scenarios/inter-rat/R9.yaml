description: The sessions of a UE that returns from 4G are set up in an N2 exchange of their own

variants: {session-setup: separate}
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
      same-n4: true
      during:
        - move: {ue: ue1, enb: enb1}
        - audit: {}
        - continuity: {ue: ue1, peer: dn, via: [gnb1, upf1], during: [{move: {ue: ue1, gnb: gnb1}}]}
        - expect:
            sequence:
              - {to: upf1, with: "Create PDR 1, Create PDR 2001"}
              - {from: gnb1, to: amf, message: Handover Request Acknowledge}
              - {from: amf, to: gnb1, message: Session Setup Request, with: Resources}
              - {from: gnb1, to: amf, message: Session Setup Response, with: at 10.3.0.101}
              - {from: amf, to: smf, message: Session Setup Response, with: at 10.3.0.101}
              - {from: gnb1, to: amf, message: Handover Notify}
              - {to: upf1, with: "Update FAR 2 FORW+SNDEM to gnb1, Update FAR 2006 FORW+SNDEM to gnb1"}
            none: [{to: gnb1, message: Handover Request, with: Resources}, {from: gnb1, message: Handover Request Acknowledge, with: Sessions}]

  - say: N4 is as with a joint set-up.
  - vary:
      session-setup: [joint, separate]
      same-n4: true
      during: [{move: {ue: ue1, enb: enb1}}, {audit: {}}, {move: {ue: ue1, gnb: gnb1}}, {audit: {}}]

  - say: A UPF that refuses to remove the old rules is asked again.
  - refuse:
      upf: upf1
      with: Remove PDR 1
      during: [{move: {ue: ue1, enb: enb1}}, {skip: {for: 1s}}, {expect: {sequence: [{from: upf1, with: Cause 73}]}}]
  - audit: {}
