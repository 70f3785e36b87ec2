description: A sleeping UE moves in silence, and checks its area only when it has data

clock-speed: 0
mico: [{ues: [bounded], area: bounded}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: anywhere, gnb: gnb1, mico: {}}
  - {name: bounded, gnb: gnb1, mico: {}, pattern: {locations: [gnb1, gnb2]}}

steps:
  - attach: {ue: anywhere}
  - attach: {ue: bounded}
  - wait: {for: 1m}
  - expect: {sequence: [{to: anywhere, with: area all PLMN}, {to: bounded, with: "area [gnb1 gnb2]"}]}

  - say: Moving says nothing, in the area or out of it.
  - move: {ue: anywhere, gnb: gnb3}
  - move: {ue: bounded, gnb: gnb3}
  - move: {ue: bounded, gnb: gnb2}
  - wait: {for: 1h}
  - expect: {none: [{to: amf}, {to: upf1}]}

  - say: Inside its area a UE needs only a service request.
  - watch:
      during: [{uplink: {ue: anywhere, peer: dn}}, {downlink: {ue: anywhere, peer: dn}}]
      expect: [{from: upf1, to: gnb3, packets: 1}]
  - watch:
      during: [{uplink: {ue: bounded, peer: dn}}, {downlink: {ue: bounded, peer: dn}}]
      expect: [{from: upf1, to: gnb2, packets: 1}]
  - wait: {for: 1m}
  - expect: {none: [{message: Registration Request}]}

  - say: Outside it, the UE registers first.
  - move: {ue: bounded, gnb: gnb3}
  - expect: {none: [{to: amf}, {to: upf1}]}
  - watch:
      during: [{uplink: {ue: bounded, peer: dn}}, {downlink: {ue: bounded, peer: dn}}]
      expect: [{from: upf1, to: gnb3, packets: 1}]
  - expect:
      sequence: [{from: bounded, message: Registration Request, with: mobility}, {to: upf1, with: FORW to gnb3}]
      none: [{message: Service Request}]
