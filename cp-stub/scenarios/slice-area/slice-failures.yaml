description: A change of AMF that fails releases nothing, and a release that is lost is repeated

clock-speed: 100
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2], smfs: [smf1, smf2]}
  - {name: amf2, gnbs: [gnb2], slices: [1], smfs: [smf3]}
  - {name: amf3, gnbs: [gnb3], slices: [1, 2], release-timer: 1000h}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 1, pools: [10.43.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}

  - say: A handover fails at each stage in turn. What was prepared on upf3 goes again.
  - fate:
      ue: ue1
      unchanged: [1, 2]
      during:
        - lose: {from: nrf, to: amf1, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: nssf, to: amf2, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: amf1, to: amf2, message: Create UE Context Request, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: smf3, to: amf2, message: Relocate SM Context Response, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: amf2, to: gnb2, message: Handover Request, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: amf2, to: amf1, message: Create UE Context Response, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: amf1, to: gnb1, message: Handover Command, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: gnb1, to: ue1, message: RRC Reconfiguration, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: ue1, to: gnb2, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - lose: {from: smf3, to: amf2, message: Update SM Context Response, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}

  - say: So does a registration.
  - fate:
      ue: ue1
      unchanged: [1, 2]
      during:
        - idle: {ue: ue1}
        - lose: {from: amf1, to: amf2, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - move: {ue: ue1, gnb: gnb1}
        - lose: {from: nssf, to: amf2, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - move: {ue: ue1, gnb: gnb1}
        - lose: {from: amf2, to: amf1, message: Registration Status Update, during: [{fail: {with: no answer in 3s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - upf: {name: upf3, sessions: 0}
        - move: {ue: ue1, gnb: gnb1}
  - expect:
      counts: [{to: upf3, message: Session Deletion Request, times: 8}]
      none: [{with: Release Reason}]

  - say: Once the UE has arrived, the old AMF is told until it hears, and so is the SMF.
  - fate:
      ue: ue1
      kept: [1]
      released: [2]
      during:
        - lose:
            from: amf1
            to: smf2
            during:
              - lose: {from: amf2, to: amf1, message: N2 Info Notify, during: [{move: {ue: ue1, gnb: gnb2}}]}
              - expect:
                  counts: [{to: smf2, message: Release SM Context Request, times: 2..}]

  - say: An unanswered deletion is sent again, and the UPF acts on it once.
  - move: {ue: ue1, gnb: gnb3}
  - attach: {ue: ue1}
  - fate:
      ue: ue1
      kept: [1]
      released: [2]
      during:
        - move: {ue: ue1, gnb: gnb2}
        - hold:
            from: upf2
            to: smf2
            during:
              - skip: {for: 1000h}
              - expect:
                  sequence: [{to: upf2, message: Retransmission, with: Session Deletion Request}]

  - say: A session that the UPF no longer has counts as deleted, so the UE can have it again.
  - move: {ue: ue1, gnb: gnb1}
  - attach: {ue: ue1}
  - spoil: {smf: smf2, request: deletion}
  - move: {ue: ue1, gnb: gnb2}
  - expect: {sequence: [{from: upf2, message: Session Deletion Response, with: Cause 65}, {from: smf2, message: Release SM Context Response}]}
  - move: {ue: ue1, gnb: gnb1}
  - attach: {ue: ue1}
  - release: {ue: ue1, session: 2}

  - release: {ue: ue1}
  - upf: {name: upf1, sessions: 0, teids: 0, addresses: 0}
  - upf: {name: upf2, sessions: 0, teids: 0, addresses: 0, releases: [{slice: 2, reason: moved_out_of_slice_service_area, times: 2}]}
  - upf: {name: upf3, sessions: 0, teids: 0, addresses: 0}
