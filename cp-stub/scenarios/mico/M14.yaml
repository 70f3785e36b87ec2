description: A UE that has finished asks for its release

clock-speed: 0
mico: [{hold: 1m}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: by-nas, gnb: gnb1, mico: {}}
  - {name: by-rrc, gnb: gnb1, mico: {end-by: rrc}}

steps:
  - attach: {ue: by-nas}
  - attach: {ue: by-rrc}
  - wait: {for: 20s}
  - downlink: {ue: by-nas, peer: dn}
  - downlink: {ue: by-rrc, peer: dn}
  - finish: {ue: by-nas}
  - downlink: {ue: by-nas, peer: dn, expect: dropped}
  - finish: {ue: by-rrc}
  - downlink: {ue: by-rrc, peer: dn, expect: dropped}
  - expect:
      sequence:
        - {from: by-nas, to: amf, message: End Of Communication}
        - {to: upf1, with: DROP}
        - {from: by-rrc, to: gnb1, message: RRC Release Request}
        - {from: gnb1, to: amf, message: UE Context Release Request, with: UE requested}
        - {to: upf1, with: DROP}

  - say: Pending data puts the release off.
  - deliver: {ue: by-nas, what: data, expect: refused}
  - prefer: {ue: by-nas, mico: {}}
  - finish: {ue: by-nas}
  - wait: {for: 59s}
  - downlink: {ue: by-nas, peer: dn}
  - wait: {for: 1s}
  - downlink: {ue: by-nas, peer: dn, expect: dropped}
