description: The same messages join two areas of one network, an enterprise to the public network, and a centre to an edge

# Each UE's anchor is the first UPF of its data network, and its gNB is in another domain.
domains:
  - {smf: north, gnbs: [gnb-north]}
  - {smf: south, gnbs: [gnb-south]}
  - {smf: enterprise, gnbs: [gnb-campus]}
  - {smf: central, gnbs: [gnb-north]}
  - {smf: local, gnbs: [gnb-edge]}
upfs:
  - {name: upf-north, smf: north, pools: [10.45.0.0/16]}
  - {name: upf-south, smf: south, pools: [10.46.0.0/16]}
  - {name: upf-campus, smf: enterprise, dnn: corp, pools: [192.168.0.0/24], f-teids: smf}
  - {name: upf-central, smf: central, dnn: video, pools: ["fd45::/48"]}
  - {name: upf-edge, smf: local, dnn: video, pools: ["fd46::/48"]}
gnbs: [{name: gnb-north}, {name: gnb-south}, {name: gnb-campus}, {name: gnb-edge}]
servers:
  - {name: internet, upf: upf-north}
  - {name: intranet, upf: upf-campus}
  - {name: origin, upf: upf-central, addresses: ["2001:db8::10"]}
  - {name: cache, upf: upf-edge, addresses: ["2001:db8::10"]}
subscribers:
  - {name: traveller, gnb: gnb-south}
  - {name: employee, gnb: gnb-south, sessions: [{dnn: corp, qfi: 7}]}
  - {name: viewer, gnb: gnb-edge, sessions: [{dnn: video, type: ipv6, qfi: 4}]}

steps:
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - attach: {ue: traveller}
        - route: {ue: traveller, peer: internet, via: [gnb-south, upf-south, upf-north]}
        - attach: {ue: employee}
        - route: {ue: employee, peer: intranet, via: [gnb-south, upf-south, upf-campus]}
        - attach: {ue: viewer}
        # The edge has the same address on its own N6, but there is no local breakout.
        - route: {ue: viewer, peer: "2001:db8::10", via: [gnb-edge, upf-edge, upf-central]}
        - expect:
            counts:
              - {message: PDU Session Create Request, times: 3}
              - {message: Session Establishment Request, times: 6}
              - {message: Session Modification Request, times: 6}
        - release: {ue: traveller}
        - release: {ue: employee}
        - release: {ue: viewer}
