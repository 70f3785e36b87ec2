description: The UE stays connected for its active time after each packet

clock-speed: 0
mico: [{hold-by: ue}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {indication: false, active-time: 30s}}
  - {name: patient, gnb: gnb1, mico: {active-time: 30s, active-from: inactivity}}
  - {name: recent, gnb: gnb1, mico: {active-time: 30s, active-from: receipt}}

steps:
  - say: Asking for an active time is asking for MICO.
  - attach: {ue: ue1}
  - expect: {sequence: [{to: ue1, message: Registration Accept, with: "granted, timer 24h0m0s, do not reset, active time 30s"}]}

  - say: Packets closer together than that change nothing on N4.
  - wait: {for: 29s}
  - downlink: {ue: ue1, peer: dn}
  - wait: {for: 29s}
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 29s}
  - downlink: {ue: ue1, peer: dn}
  - wait: {for: 29999ms}
  - expect: {none: [{to: upf1, message: Session Modification Request}]}
  - wait: {for: 1ms}
  - expect: {sequence: [{from: ue1, message: End Of Communication}, {to: upf1, with: DROP}]}
  - downlink: {ue: ue1, peer: dn, expect: dropped}

  - say: The timer may start only after the RAN's inactivity of 10 s, or again on receipt of its value.
  - attach: {ue: patient}
  - attach: {ue: recent}
  - wait: {for: 10s}
  - prefer: {ue: recent, mico: {active-time: 30s, active-from: receipt}}
  - wait: {for: 29999ms}
  - state: {ue: patient, is: active}
  - state: {ue: recent, is: active}
  - wait: {for: 1ms}
  - downlink: {ue: patient, peer: dn, expect: dropped}
  - downlink: {ue: recent, peer: dn, expect: dropped}
