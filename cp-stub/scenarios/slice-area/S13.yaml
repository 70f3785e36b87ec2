description: Every form of the stranded notice releases the same session

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3]}
  - {name: amf2, gnbs: [gnb2], slices: [1], notice: {lists: stranded, by: session, marked: cause}}
  - {name: amf3, gnbs: [gnb3], slices: [1], notice: {lists: stranded, by: smf, marked: flag}}
  - {name: amf4, gnbs: [gnb4], slices: [1], notice: {lists: kept, by: both, marked: ie}}
  - {name: amf5, gnbs: [gnb5], slices: [1], notice: {lists: kept, by: smf, marked: cause}}
  - {name: amf6, gnbs: [gnb6], slices: [1], notice: {lists: both, by: session, marked: flag}}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}, {name: gnb5}, {name: gnb6}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - expect:
      sequence: [{from: amf2, to: amf1, with: "Notice cause SLICE_NOT_SUPPORTED [ue1/2],"}]
  - move: {ue: ue1, gnb: gnb1}

  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb3}}]}
  - expect:
      sequence: [{from: amf3, to: amf1, with: "Notice flag sliceSupported=false [smf2],"}]
  - move: {ue: ue1, gnb: gnb1}

  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb4}}]}
  - expect:
      sequence: [{from: amf4, to: amf1, with: "Notice IE keptSessions [ue1/1 smf1],"}]
  - move: {ue: ue1, gnb: gnb1}

  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb5}}]}
  - expect:
      sequence: [{from: amf5, to: amf1, with: "Notice cause SLICE_SUPPORTED [smf1],"}]
  - move: {ue: ue1, gnb: gnb1}

  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb6}}]}
  - expect:
      sequence: [{from: amf6, to: amf1, with: "Notice flag sliceSupported=false [ue1/2] and flag sliceSupported=true [ue1/1],"}]
