description: When the period that the UE suggested ends, it registers again

clock-speed: 0
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: once, gnb: gnb1, mico: {period: 6h, renew: false}}
  - {name: again, gnb: gnb1, mico: {period: 6h}}

steps:
  - attach: {ue: once}
  - attach: {ue: again}
  - wait: {until: 5h59m59s}
  - downlink: {ue: once, peer: dn, expect: dropped}
  - expect: {counts: [{message: Registration Request, with: period 6h0m0s, times: 2}]}
  - wait: {until: 6h}
  - expect:
      sequence: [{to: once, message: Registration Accept, with: MICO off}, {to: upf1, with: BUFF+NOCP}]
      counts: [{to: again, message: Registration Accept, with: MICO granted, times: 1}, {to: upf1, message: Session Modification Request, times: 1}]
  - downlink: {ue: once, peer: dn, expect: paged}
  - downlink: {ue: again, peer: dn, expect: dropped}
