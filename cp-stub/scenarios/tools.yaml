description: The real ping, curl and iperf3 run in a UE (they must be installed)

upfs:
  - {name: upf1, pools: [10.45.0.0/16, "fd45::/48"]}
gnbs:
  - {name: gnb1}
servers:
  - {name: internet, upf: upf1, http: 8080}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{type: ipv4v6}]}

steps:
  - attach: {ue: ue1}
  - exec:
      in: ue1
      command: [ping, -n, -c, 3, -i, 0.2, -w, 15, "{internet}"]
      expect: {output: "64 bytes from {internet}: icmp_seq=1 "}
  - exec:
      in: ue1
      command: [curl, -sS, --noproxy, "*", "http://[{internet.ipv6}]:8080/"]
      expect: {output: "internet sees {ue1.ipv6}"}
  - exec:
      in: internet
      command: [iperf3, --server, --one-off, --forceflush, --bind, "{internet}"]
      until: Server listening
  - exec:
      in: ue1
      command: [iperf3, --client, "{internet}", --reverse, --bytes, 8M]
      expect: {output: iperf Done}
  - release: {ue: ue1, expect: {downlink-bytes: 8388608..}}
