description: Each SMF releases its own stranded session, with the reason or without, and other UEs lose nothing

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 1-00000a, 3]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 4]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 1-00000a, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 3, pools: [10.43.0.0/16], release-reason: false}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}, {name: dn3, upf: upf3}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 1-00000a}, {slice: 3}]}
  - {name: ue2, gnb: gnb1, sessions: [{slice: 1-00000a}, {slice: 3}]}

steps:
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - upf: {name: upf2, sessions: 2, teids: 2, addresses: 2}
  - upf: {name: upf3, sessions: 2, teids: 2, addresses: 2}
  - stream:
      ue: ue2
      peer: dn2
      during:
        - stream:
            ue: ue2
            session: 2
            peer: dn3
            direction: uplink
            during:
              - fate: {ue: ue1, kept: [1], released: [2, 3], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - expect:
      sequence:
        - {from: amf1, to: smf2, with: "Session ue1/2, Cause left the slice service area"}
        - {from: smf2, to: upf2, with: Release Reason moved out of slice service area}
        - {from: amf1, to: smf3, with: "Session ue1/3, Cause left the slice service area"}
        - {from: smf3, to: upf3, message: Session Deletion Request}
      none:
        - {to: upf3, with: Release Reason}
  - upf:
      name: upf2
      sessions: 1
      teids: 1
      addresses: 1
      releases: [{slice: 1-00000a, reason: moved_out_of_slice_service_area, times: 1}]
      log: moved_out_of_slice_service_area
  - upf: {name: upf3, sessions: 1, teids: 1, addresses: 1, releases: [{slice: 3, reason: unstated, times: 1}]}
