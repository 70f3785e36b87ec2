package interop_test

// scenarios are run under every SMF that is not excused from them. docs/interop.md lists them.
var scenarios = []scenario{
	{"set-up", plan{}, setUp},
	{"ipv6", plan{ipv6: true}, dualStack},
	{"dedicated-flow", plan{}, addDedicatedFlow},
	{"paging", plan{}, idleAndPaging},
	{"paging-fails", plan{}, pagingFailsOnce},
	{"error-indication-when-idle", plan{}, errorIndicationWhenIdle},
	{"flow-added-while-buffering", plan{}, flowAddedWhileBuffering},
	{"xn", plan{}, xnHandover},
	{"xn-after-new-rule", plan{}, xnHandoverAfterNewRule},
	{"n2-indirect", plan{uplinkAMBR: "8 Kbps"}, n2HandoverWithIndirectForwarding},
	{"charging", plan{charged: true, flows: dedicatedFlows(1)}, offlineCharging},
	{"charging-many-flows", plan{charged: true, flows: dedicatedFlows(6)}, chargingOfManyFlows},
	{"online-charging", plan{charged: true, quota: 5000}, onlineCharging},
	{"n4-outage", plan{}, n4Outage},
	{"quick-restart", plan{charged: true}, quickRestart},
	{"slow-restart", plan{}, slowRestart},
	{"smf-restart", plan{}, smfRestart},
	{"drain", plan{upfs: 2}, drainOneOfTwo},
}
