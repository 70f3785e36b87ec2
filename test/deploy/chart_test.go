package deploy_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netns"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

const (
	small       = "--set=config.max-sessions=1024"
	changed     = "--set=config.echo-interval=2m"
	loadOnePod  = "--sessions 100 --upf 10.4.0.1 --ue-pool 10.64.0.0/12 --ran n3 --server 10.6.0.101 --upf-n6 10.6.0.1"
	hostNetwork = "host-network.yaml"
)

func selects(selector, labels map[string]string) bool {
	both := maps.Clone(labels)
	maps.Copy(both, selector)
	return len(selector) > 0 && maps.Equal(both, labels)
}

// scrape follows the ServiceMonitor through the Service to a pod.
func scrape(t *testing.T, r release, p pod) string {
	t.Helper()
	labels, monitor, service := r.DaemonSet.Spec.Template.Metadata.Labels, r.ServiceMonitor.Spec, r.Service.Spec
	if !selects(monitor.Selector.MatchLabels, r.Service.Metadata.Labels) || !selects(service.Selector, labels) ||
		!selects(r.DaemonSet.Spec.Selector.MatchLabels, labels) || monitor.Endpoints[0].Port != service.Ports[0].Name {
		t.Errorf("the ServiceMonitor does not lead to the DaemonSet's pods: %+v", r)
	}
	return p.get(service.Ports[0].TargetPort, monitor.Endpoints[0].Path)
}

func TestARollingUpdateOnTheHostsNetworkLosesNothing(t *testing.T) {
	t.Parallel()
	old, updated := render(t, hostNetwork, small), render(t, hostNetwork, small, changed)
	if template := old.DaemonSet.Spec.Template; !template.Spec.HostNetwork || maps.Equal(template.Metadata.Annotations, updated.DaemonSet.Spec.Template.Metadata.Annotations) {
		t.Error("want pods on the host's network, which new settings replace")
	}
	n := newNode(t, map[int]string{4: "eth0", 3: "eth1", 6: "eth2"})
	first := n.run(old, n.host)
	traffic := startLoad(t, n.tester, loadOnePod)

	check(t, first.Stop())
	traffic.awaitTraffic()
	second := n.run(updated, n.host)
	traffic.awaitTraffic()

	metrics := scrape(t, updated, second)
	for _, want := range []string{"hopon_sessions 100", "hopon_slow_path_packets_total 0", `hopon_port_info{interface="eth1",mode="native"} 1`} {
		if !strings.Contains(metrics, "\n"+want+"\n") {
			t.Errorf("the metrics lack %s:\n%s", want, metrics)
		}
	}
	beside := n.container(updated) // as `kubectl exec` has it
	beside.Command = []string{"upf", "doctor", "--json"}
	if said := outputOf(beside.start(t, n.host)); !regexp.MustCompile(`"running": ?true`).MatchString(said) || strings.Contains(said, "fatal") {
		t.Errorf("in the pod, the doctor says:\n%s", said)
	}
	traffic.finish(100).wantNoLoss(t)

	check(t, second.Stop())
	weaker := n.container(render(t, hostNetwork, small, "--set=securityContext.capabilities.add={BPF,NET_ADMIN,NET_RAW}"))
	if said := outputOf(weaker.start(t, n.host)); !strings.Contains(said, "lacks cap_perfmon") {
		t.Errorf("with a capability less, the pod says:\n%s", said)
	}
}

func outputOf(p *lab.Process) string {
	select {
	case <-p.Done():
	case <-time.After(labtest.Patience):
	}
	return p.Output()
}

// move does what the host-device and SR-IOV plugins do with a port.
func move(t *testing.T, name string, from, to *lab.Host) {
	t.Helper()
	link, err := from.Netlink.LinkByName(name)
	check(t, err)
	var namespace netns.NsHandle
	check(t, to.Do(func() (err error) { namespace, err = netns.Get(); return err }))
	check(t, from.Netlink.LinkSetNsFd(link, int(namespace)))
	check(t, namespace.Close())
}

func TestARollingUpdateWithMultusKeepsTheSessions(t *testing.T) {
	t.Parallel()
	r := render(t, "multus.yaml", small)
	var networks []struct{ Interface string }
	check(t, json.Unmarshal([]byte(r.DaemonSet.Spec.Template.Metadata.Annotations["k8s.v1.cni.cncf.io/networks"]), &networks))
	if r.DaemonSet.Spec.Template.Spec.HostNetwork || r.ServiceMonitor != nil || len(networks) != 3 {
		t.Fatalf("want a pod with three networks of its own, and no ServiceMonitor: %+v", r)
	}
	ports := map[int]string{4: networks[0].Interface, 3: networks[1].Interface, 6: networks[2].Interface}
	n := newNode(t, ports)
	startPod := func() (stop func()) {
		l := labtest.New(t)
		sandbox := labtest.Host(t, l, "pod")
		check(t, sandbox.Sysctl("net.ipv4.ip_forward", "1"))
		for net, name := range ports {
			move(t, name, n.host, sandbox)
			check(t, sandbox.SetUp(name, true))
			check(t, sandbox.AddAddr(name, netip.MustParsePrefix(address(net))))
		}
		p := n.run(r, sandbox)
		return func() {
			check(t, p.Stop())
			for _, name := range ports {
				move(t, name, sandbox, n.host)
			}
			check(t, l.Close())
		}
	}
	stop := startPod()
	traffic := startLoad(t, n.tester, loadOnePod)
	stop()
	startPod()
	traffic.awaitTraffic()
	traffic.finish(100)
}

func TestEachNodeGetsAPodAndItsOwnSettings(t *testing.T) {
	t.Parallel()
	r := render(t, hostNetwork, "--set=config.mss-clamp=true,nodes.worker-2.mss-clamp=false,nodes.worker-2.n6=eth3")
	var nodes []string
	for _, term := range r.DaemonSet.Spec.Template.Spec.Affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution.NodeSelectorTerms {
		nodes = append(nodes, term.MatchFields[0].Values...)
	}
	if !slices.Equal(nodes, []string{"worker-1", "worker-2"}) {
		t.Errorf("the pods go to %v", nodes)
	}
	for node, settings := range map[string][]string{
		"worker-1": {"n4: 10.4.0.1", "n6: [eth2]", "ue-pool: [10.64.0.0/12]", "mss-clamp: true", "max-sessions: 1000000"},
		"worker-2": {"n4: 10.4.0.2", "n6: [eth3]", "ue-pool: [10.80.0.0/12]", "mss-clamp: false", "max-sessions: 1000000"},
	} {
		file := filepath.Join(t.TempDir(), "upf.yaml")
		check(t, os.WriteFile(file, []byte(r.ConfigMap.Data[node+".yaml"]), 0o600))
		read, err := output(exec.Command(labtest.PlainUPF(t), "config", "--config", file))
		check(t, err)
		for _, setting := range settings {
			if !bytes.Contains(read, []byte(setting+" ")) {
				t.Errorf("%s lacks %s:\n%s", node, setting, read)
			}
		}
	}
}

func TestMistakesInTheValues(t *testing.T) {
	t.Parallel()
	const valid = "nodes.a.n4=10.4.0.1,config.n3=eth1,"
	for values, message := range map[string]string{
		"config.n3=eth1":                 "nodes is empty",
		"nodes.a.n3=eth1":                "a has no n4",
		valid + "config.metrics=:80":     "use metrics.port",
		valid + "nodes.a.state-dir=/srv": "move it to config",
		valid + "config.pin-dir=/tmp":    "pin-dir",
		valid + "node.b.n4=10.4.0.2":     "'node' not allowed|node is not allowed",
	} {
		_, err := template(t, "--set", values)
		if err == nil || !regexp.MustCompile(`(?s)\n.*(`+message+`)`).MatchString(err.Error()) {
			t.Errorf("%s: want %q, got %v", values, message, err)
		}
	}
}

func TestDecodingIsStrict(t *testing.T) {
	t.Parallel()
	manifests, err := template(t, "--values", examples+hostNetwork, "--set-json",
		`{"imagePullSecrets": [{"name": "a"}], "tolerations": [{"operator": "Exists"}], "priorityClassName": "high", "podAnnotations": {"a": "b: \"c\"\nd"}}`)
	check(t, err)
	_, err = decode(t, manifests)
	check(t, err)
	for _, spoiled := range [][2]string{
		{"hostNetwork: true", "hostnetwork: true"},
		{"hostNetwork: true", `hostNetwork: "true"`},
		{"clusterIP: None", "clusterIP: None\n  clusterIP: None"},
		{"relabelings:", "relabellings:"},
		{"apiVersion: apps/v1", "apiVersion: apps/v2"},
	} {
		if _, err := decode(t, bytes.Replace(manifests, []byte(spoiled[0]), []byte(spoiled[1]), 1)); err == nil {
			t.Errorf("%q passed", spoiled[1])
		}
	}
}
