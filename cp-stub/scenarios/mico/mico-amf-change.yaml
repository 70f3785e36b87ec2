description: A MICO UE changes AMF, asleep or connected

clock-speed: 0
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1], smfs: [smf1]}
  - {name: amf2, gnbs: [gnb2], slices: [1], smfs: [smf2]}
  - {name: amf3, gnbs: [gnb3], slices: [2]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.45.0.0/16]}
  - {name: upf2, smf: smf2, slice: 1, pools: [10.46.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, sessions: [{slice: 1}]}

steps:
  - attach: {ue: ue1}
  - wait: {for: 1m}
  - deliver: {ue: ue1, what: sms, expect: deferred}
  - expect: {sequence: [{to: ue1, message: Registration Accept, with: "area [gnb1]"}]}

  - say: Asleep, it registers only once it has data. The UDM cancels the old AMF.
  - move: {ue: ue1, gnb: gnb2}
  - expect: {none: [{from: ue1}]}
  - uplink: {ue: ue1, peer: dn}
  - expect:
      sequence:
        - {from: amf2, to: amf1, message: UE Context Transfer Request}
        - {from: udm, to: amf1, message: Cancel Location Request}
        - {from: amf1, to: pcf, message: AM Policy Termination}
        - {from: amf2, to: ue1, message: Registration Accept, with: MICO granted}
        - {from: amf2, to: ue1, message: Downlink NAS Transport, with: sms}
  - downlink: {ue: ue1, peer: dn}
  - wait: {for: 1m}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - uplink: {ue: ue1, peer: dn}

  - say: Connected, it registers after the handover.
  - move: {ue: ue1, gnb: gnb1}
  - expect: {sequence: [{from: amf1, to: ue1, message: Registration Accept, with: MICO granted}]}
  - downlink: {ue: ue1, peer: dn}
  - wait: {for: 72h}
  - downlink: {ue: ue1, peer: dn, expect: dropped}

  - say: Switched off, and on again elsewhere, it leaves nothing behind.
  - switch-off: {ue: ue1}
  - move: {ue: ue1, gnb: gnb2}
  - attach: {ue: ue1}
  - upf: {name: upf1, sessions: 0}

  - say: Where it can have no slice, its periodic registration is rejected.
  - wait: {for: 1m}
  - move: {ue: ue1, gnb: gnb3}
  - wait: {for: 25h}
  - expect: {sequence: [{to: ue1, message: Registration Reject}]}
  - upf: {name: upf2, sessions: 0}
