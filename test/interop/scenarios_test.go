package interop_test

// scenarios are run under every SMF that is not excused from them. docs/interop.md lists them.
var scenarios = []scenario{
	{"set-up", plan{}, setUp},
	{"ipv6", plan{ipv6: true}, dualStack},
	{"dedicated-flow", plan{}, addDedicatedFlow},
	{"paging", plan{}, idleAndPaging},
	{"xn", plan{}, xnHandover},
	{"xn-after-new-rule", plan{}, xnHandoverAfterNewRule},
	{"n2-indirect", plan{uplinkAMBR: "8 Kbps"}, n2HandoverWithIndirectForwarding},
}
