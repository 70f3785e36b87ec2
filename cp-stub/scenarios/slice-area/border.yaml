description: Many UEs leave a slice and are released at once; as many more wait for the inactivity timer

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2]}
  - {name: amf2, gnbs: [gnb2], slices: [1]}
  - {name: amf3, gnbs: [gnb3], slices: [1, 2], release: on-inactivity}
upfs:
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16], inactivity: 10s}
  - {name: upf1, smf: smf1, slice: 1, pools: [10.40.0.0/15]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn2, upf: upf2}]
subscribers:
  - {name: prompt, gnb: gnb1, sessions: [{slice: 2}]}
  - {name: lingering, gnb: gnb3, sessions: [{slice: 2}]}
  - {name: bystander, gnb: gnb1, sessions: [{slice: 2}]}

steps:
  - attach: {ue: bystander}
  - stream:
      ue: bystander
      peer: dn2
      rate: 500
      during:
        - cross: {ue: prompt, peer: dn2, gnb: gnb2, count: 1000}
        - cross: {ue: lingering, peer: dn2, gnb: gnb2, count: 1000}
