description: Uplink opens a window for downlink, which the UE, the AMF or the RAN closes

clock-speed: 0
mico:
  - {ues: [timed], window-by: ue-time, window: 30s}
  - {ues: [by-amf], window-by: amf, window: 30s}
  - {ues: [by-ran], window-by: ran, window: 30s}
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: counted, gnb: gnb1, mico: {window-packets: 3}}
  - {name: timed, gnb: gnb1, mico: {}}
  - {name: by-amf, gnb: gnb1, mico: {}}
  - {name: by-ran, gnb: gnb1, mico: {}}

steps:
  - attach: {ue: counted}
  - attach: {ue: timed}
  - attach: {ue: by-amf}
  - attach: {ue: by-ran}
  - wait: {for: 1m}
  - expect: {counts: [{to: upf1, with: DROP, times: 4}]}

  - say: The UE closes it after the three packets that it was set up to expect.
  - uplink: {ue: counted, peer: dn}
  - downlink: {ue: counted, peer: dn, count: 2}
  - wait: {for: 1s}
  - downlink: {ue: counted, peer: dn}
  - state: {ue: counted, is: asleep}
  - downlink: {ue: counted, peer: dn, expect: dropped}
  - expect: {sequence: [{from: counted, message: End Of Communication}]}

  - say: The UE closes it after the time that the AMF gave it.
  - uplink: {ue: timed, peer: dn}
  - wait: {for: 29s}
  - downlink: {ue: timed, peer: dn}
  - wait: {for: 1s}
  - downlink: {ue: timed, peer: dn, expect: dropped}
  - expect: {sequence: [{from: timed, message: End Of Communication}], none: [{message: UE Context Release Request}]}

  - say: The AMF closes it.
  - uplink: {ue: by-amf, peer: dn}
  - wait: {for: 29s}
  - downlink: {ue: by-amf, peer: dn}
  - wait: {for: 1s}
  - downlink: {ue: by-amf, peer: dn, expect: dropped}
  - expect: {sequence: [{to: by-amf, message: RRC Release}], none: [{message: End Of Communication}, {message: UE Context Release Request}]}

  - say: The RAN closes it. The UE is tracked meanwhile, so the reply and the duty follow it.
  - uplink: {ue: by-ran, peer: dn}
  - wait: {for: 9s}
  - move: {ue: by-ran, gnb: gnb2}
  - wait: {for: 20s}
  - downlink: {ue: by-ran, peer: dn}
  - wait: {for: 1s}
  - downlink: {ue: by-ran, peer: dn, expect: dropped}
  - expect: {sequence: [{from: gnb2, message: UE Context Release Request, with: window closed}], none: [{message: End Of Communication}]}
