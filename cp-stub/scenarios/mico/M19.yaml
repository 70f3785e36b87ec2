description: A RAN that knows the expected activity releases less often

clock-speed: 0
mico: [{ues: [control]}, {assistance: true}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: control, gnb: gnb1, mico: {}, pattern: {uplink-every: 30s}}
  - {name: known, gnb: gnb1, mico: {}, pattern: {uplink-every: 30s, locations: [gnb2]}}

steps:
  - say: With no information, each of three bursts costs a release.
  - attach: {ue: control}
  - expect: {none: [{message: Assistance Information}]}
  - uplink: {ue: control, peer: dn}
  - downlink: {ue: control, peer: dn}
  - wait: {for: 30s}
  - uplink: {ue: control, peer: dn}
  - downlink: {ue: control, peer: dn}
  - wait: {for: 30s}
  - uplink: {ue: control, peer: dn}
  - downlink: {ue: control, peer: dn}
  - wait: {for: 30s}
  - expect: {counts: [{to: upf1, with: DROP, times: 3}, {to: upf1, with: FORW, times: 2}]}

  - say: With it, the same traffic costs none, and loses nothing.
  - attach: {ue: known}
  - expect: {sequence: [{message: Assistance Information, with: "Interval 30s, Targets [gnb2]"}]}
  - uplink: {ue: known, peer: dn}
  - downlink: {ue: known, peer: dn}
  - wait: {for: 30s}
  - uplink: {ue: known, peer: dn}
  - downlink: {ue: known, peer: dn}
  - wait: {for: 30s}
  - uplink: {ue: known, peer: dn}
  - downlink: {ue: known, peer: dn}
  - wait: {for: 30s}
  - expect: {none: [{to: upf1, message: Session Modification Request}]}

  - say: On the way to an expected target the UE still hears the source, so no data crosses Xn.
  - watch:
      during: [{stream: {ue: known, peer: dn, rate: 5000, during: [{move: {ue: known, gnb: gnb2}}]}}]
      expect: [{from: gnb1, to: gnb2, packets: 0}, {from: gnb1, to: gnb2, kind: end-marker}]
  - wait: {for: 38s}
  - downlink: {ue: known, peer: dn, expect: dropped}
