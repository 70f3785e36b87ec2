description: The UE and the AMF agree how long a connection lasts

clock-speed: 0
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {duration: 5m}, pattern: {max-duration: 2m}}

steps:
  - say: The subscription cuts five minutes to two, and the RAN keeps the UE through long silences.
  - attach: {ue: ue1}
  - expect:
      sequence:
        - {from: ue1, message: Registration Request, with: duration 5m0s}
        - {to: gnb1, message: Assistance Information, with: ActiveUntil 2m0.2s}
        - {to: ue1, message: Registration Accept, with: duration 2m0s}
  - wait: {until: 1m}
  - downlink: {ue: ue1, peer: dn}
  - wait: {until: 1m59s}
  - downlink: {ue: ue1, peer: dn}
  - wait: {until: 2m}
  - downlink: {ue: ue1, peer: dn, expect: dropped}

  - say: A service request changes it, and an early finish brings the release forward.
  - prefer: {ue: ue1, mico: {duration: 90s}, register: false}
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 45s}
  - downlink: {ue: ue1, peer: dn}
  - finish: {ue: ue1}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - expect: {sequence: [{message: Service Accept, with: duration 1m30s}, {from: ue1, message: End Of Communication}, {to: upf1, with: DROP}]}
