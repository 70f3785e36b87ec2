description: A UE that returns before the timer expires finds its session as it left it

# The clock all but stands still, so that only skip runs the timer down.
clock-speed: 0.01
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3], release-timer: 2s}
  - {name: amf2, gnbs: [gnb2], slices: [1, 4]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - expect:
      counts: [{message: Session Establishment Request, times: 2}]

  - say: By handover.
  - fate:
      ue: ue1
      unchanged: [1, 2]
      during:
        - move: {ue: ue1, gnb: gnb2}
        - skip: {for: 1s}
        - move: {ue: ue1, gnb: gnb1}
        - skip: {for: 5s}

  - say: By registration.
  - fate:
      ue: ue1
      unchanged: [1, 2]
      during:
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb2}
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb1}
        - skip: {for: 5s}
  - expect:
      sequence:
        - {to: upf2, with: Update FAR 2 DROP}
        - {to: upf2, with: FORW to gnb1}
        - {to: upf2, with: Update FAR 2 DROP}
        - {to: upf2, with: FORW to gnb1}
      none:
        - {message: Session Deletion Request}
        - {message: Session Establishment Request}
        - {to: upf2, with: PDR}
