description: The RAN holds the connection for a reply

clock-speed: 0
mico:
  - {ues: [told-early], hold-in: registration}
  - {ues: [kept], hold-by: nobody}
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 8s}}
  - {name: told-early, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 8s}}
  - {name: kept, gnb: gnb1, mico: {}}

steps:
  - attach: {ue: ue1}
  - attach: {ue: told-early}
  - attach: {ue: kept}
  - wait: {until: 1m}
  - expect: {counts: [{message: MICO Notification, with: "told-early, Profile MICO, hold 8.2s", times: 1}]}

  - say: The reply comes after the inactivity timer of 10 s, but within H.
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 18s}
  - downlink: {ue: ue1, peer: dn}
  - expect: {sequence: [{from: ue1, message: Service Request}, {to: gnb1, message: MT Data Indicator, with: Hold 8.2s}]}

  - say: It starts both timers again, and a later reply is lost.
  - wait: {for: 18199ms}
  - state: {ue: ue1, is: active}
  - wait: {for: 1ms}
  - expect: {sequence: [{from: gnb1, message: UE Context Release Request, with: inactivity}, {to: upf1, with: DROP}]}
  - downlink: {ue: ue1, peer: dn, expect: dropped}

  - say: H may be given at registration, and then again only when it changes.
  - uplink: {ue: told-early, peer: dn}
  - wait: {for: 18s}
  - downlink: {ue: told-early, peer: dn}
  - wait: {for: 1m}
  - expect: {none: [{message: MT Data Indicator}, {message: MICO Notification}]}
  - provision: {ue: told-early, pattern: {replies: true, reply-gap: 30s}}
  - uplink: {ue: told-early, peer: dn}
  - wait: {for: 40s}
  - downlink: {ue: told-early, peer: dn}
  - expect: {sequence: [{message: MICO Notification, with: hold 30.2s}]}

  - say: An unbounded H forbids release by the RAN.
  - wait: {for: 12h}
  - downlink: {ue: kept, peer: dn}
  - expect: {since: start, none: [{to: kept, message: RRC Release}]}
