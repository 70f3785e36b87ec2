description: A service request activates the sessions that it lists

clock-speed: 0
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, sessions: [{qfi: 1}, {qfi: 2}, {qfi: 3}]}

steps:
  - attach: {ue: ue1}
  - idle: {ue: ue1}
  - expect: {counts: [{to: upf1, with: Update FAR 2 DROP, times: 3}]}

  - say: Signalling alone activates nothing.
  - connect: {ue: ue1}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - idle: {ue: ue1}
  - expect: {sequence: [{message: Service Accept}], none: [{to: upf1, message: Session Modification Request}]}

  - say: Uplink reaches N6 before the UPF knows the gNB's tunnel, and the reply waits for that.
  - hold:
      from: gnb1
      to: amf
      during:
        - uplink: {ue: ue1, peer: dn}
        - downlink: {ue: ue1, peer: dn, expect: held}
        - expect: {sequence: [{message: Service Request, with: "Sessions [1]"}], none: [{to: upf1, with: FORW}]}
  - downlink: {ue: ue1, peer: dn}
  - expect: {sequence: [{message: Service Accept}], counts: [{to: upf1, message: Session Modification Request, times: 1}, {with: FORW to gnb1, times: 1}]}
  - downlink: {ue: ue1, session: 2, peer: dn, expect: dropped}

  - say: A connected UE activates another session by another request.
  - uplink: {ue: ue1, session: 2, peer: dn}
  - downlink: {ue: ue1, session: 2, peer: dn}
  - downlink: {ue: ue1, session: 3, peer: dn, expect: dropped}
  - idle: {ue: ue1}
  - expect: {sequence: [{to: ue1, message: RRC Release}]}

  - say: One request may list several. Each takes one modification, to a new tunnel.
  - connect: {ue: ue1, sessions: [1, 3]}
  - expect: {counts: [{with: FORW to gnb1, times: 2}]}
  - downlink: {ue: ue1, peer: dn}
  - downlink: {ue: ue1, session: 3, peer: dn}
  - downlink: {ue: ue1, session: 2, peer: dn, expect: dropped}
