description: The first uplink packet activates one of three ready tunnels, two UPFs from the server

# With F-TEIDs of its own choosing, the SMF can build N9 without a modification.
upfs:
  - {name: upgw1, f-teids: smf}
  - {name: upgw2, f-teids: smf, x: 50, n3: false, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1, activation: data}
  - {name: gnb2, activation: data}
  - {name: gnb3, activation: data}
servers:
  - {name: as, upf: upgw2}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb3}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - hold:
      from: upgw1
      to: smf
      during:
        - watch:
            during:
              - ping: {ue: ue1, peer: as, count: 1, size: 1000, expect: {via: [gnb3, upgw1, upgw2]}}
            expect:
              - {from: gnb3, to: upgw1, packets: 1}
              - {from: upgw1, to: upgw2, packets: 1}
              - {from: upgw2, to: as, packets: 1}
              - {to: gnb3, packets: 1}
              - {to: gnb1, packets: 0}
              - {to: gnb2, packets: 0}
        - expect: {since: start, none: [{message: Session Report Response}]}
  - expect:
      sequence:
        - {to: upgw1, message: Session Establishment Request, with: "Create Candidate [gnb1, gnb2, gnb3]"}
        - {from: upgw1, message: Session Report Request, with: Hop Report gnb3 by data}
        - {to: upgw1, message: Session Report Response}
      counts:
        - {with: Create Candidate, times: 1}
        - {message: Session Report Request, times: 1}
      none:
        - {message: Session Modification Request}
