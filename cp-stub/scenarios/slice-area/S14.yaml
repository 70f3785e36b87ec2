description: With a release timer the UPF holds the stranded session until it expires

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
  - fate:
      ue: ue1
      kept: [1]
      released: [2]
      during:
        - move: {ue: ue1, gnb: gnb2}
        - skip: {for: 1500ms}
        - ping: {ue: ue1, peer: dn1}
        - upf: {name: upf2, sessions: 1, teids: 1, addresses: 1}
        - expect:
            sequence: [{to: upf2, with: Update FAR 2 DROP}]
            none: [{message: Session Deletion Request}]
        - skip: {for: 500ms}
  - upf: {name: upf2, sessions: 0, teids: 0, addresses: 0}
