package deploy_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// A node does a kubelet's part. It is cabled to a tester, from which the probes come too.
type node struct {
	t            *testing.T
	host, tester *lab.Host
	root         string // of its files
	image        container
}

const nodeName = "worker-1"

// podIP is on N4, since the lab has no cluster network.
var podIP = netip.MustParseAddr("10.4.0.1")

// address is the UPF's on N3, N4 or N6.
func address(n int) string { return fmt.Sprintf("10.%d.0.1/24", n) }

// newNode takes the names of its ports on N3, N4 and N6.
func newNode(t *testing.T, ports map[int]string) *node {
	t.Helper()
	n := &node{t: t, root: t.TempDir(), image: buildImage(t)}
	l := labtest.New(t)
	n.host, n.tester = labtest.Host(t, l, nodeName), labtest.Host(t, l, "tester")
	for net, name := range ports {
		check(t, lab.Link(labtest.Port(n.host, name, address(net)), labtest.Port(n.tester, fmt.Sprint("n", net), fmt.Sprintf("10.%d.0.101/24", net))))
	}
	check(t, n.host.Sysctl("net.ipv4.ip_forward", "1")) // as Kubernetes requires
	bpffs := filepath.Join(n.root, "sys/fs/bpf")
	check(t, errors.Join(os.MkdirAll(bpffs, 0o755), unix.Mount("bpf", bpffs, "bpf", 0, "")))
	t.Cleanup(func() { check(t, unix.Unmount(bpffs, unix.MNT_DETACH)) })
	return n
}

// A pod is one whose container has been started.
type pod struct {
	t *testing.T
	*lab.Process
	spec   containerSpec
	client *http.Client
}

// container turns the release's pod into what the runtime gets.
func (n *node) container(r release) container {
	t, spec, c := n.t, r.DaemonSet.Spec.Template.Spec, n.image
	t.Helper()
	only := spec.Containers[0]
	c.Command, c.Env = slices.Concat(c.Command, only.Args), slices.Clone(c.Env)
	c.ReadOnly, c.Capabilities = only.SecurityContext.ReadOnlyRootFilesystem, only.SecurityContext.Capabilities.Add
	var references []string
	for _, variable := range only.Env {
		value := strings.NewReplacer(references...).Replace(variable.Value)
		if variable.ValueFrom != nil {
			value = map[string]string{"spec.nodeName": nodeName, "status.podIP": podIP.String()}[variable.ValueFrom.FieldRef.FieldPath]
		}
		c.Env, references = append(c.Env, variable.Name+"="+value), append(references, "$("+variable.Name+")", value)
	}
	sources := map[string]string{}
	for _, v := range spec.Volumes {
		if v.HostPath != nil {
			sources[v.Name] = filepath.Join(n.root, v.HostPath.Path)
			if v.HostPath.Type == "DirectoryOrCreate" {
				check(t, os.MkdirAll(sources[v.Name], 0o755))
			}
		} else if v.ConfigMap != nil && v.ConfigMap.Name == r.ConfigMap.Metadata.Name {
			sources[v.Name] = t.TempDir()
			for name, text := range r.ConfigMap.Data {
				check(t, os.WriteFile(filepath.Join(sources[v.Name], name), []byte(text), 0o644))
			}
		}
	}
	for _, m := range only.VolumeMounts {
		c.Mounts = append(c.Mounts, mount{sources[m.Name], m.MountPath, m.ReadOnly})
	}
	return c
}

// run returns once the pod has passed each of its probes.
func (n *node) run(r release, network *lab.Host) pod {
	t := n.t
	t.Helper()
	p := pod{t: t, Process: n.container(r).start(t, network), spec: r.DaemonSet.Spec.Template.Spec.Containers[0]}
	p.client = &http.Client{Timeout: labtest.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, to string) (net.Conn, error) {
			return n.tester.DialTCP(ctx, netip.MustParseAddrPort(to))
		},
	}}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the pod's log:\n%s", p.Output())
		}
	})
	for _, probe := range []probe{p.spec.StartupProbe, p.spec.ReadinessProbe, p.spec.LivenessProbe} {
		await(t, p.Process, probe.HTTPGet.Path, func() bool { return p.get(probe.HTTPGet.Port, probe.HTTPGet.Path) != "" })
	}
	return p
}

// get returns the page at a named port, or nothing unless the status is OK.
func (p pod) get(port, path string) string {
	var at netip.AddrPort
	for _, declared := range p.spec.Ports {
		if declared.Name == port {
			at = netip.AddrPortFrom(podIP, declared.ContainerPort)
		}
	}
	if !at.IsValid() {
		p.t.Fatalf("the container has no port %q", port)
	}
	response, err := p.client.Get("http://" + at.String() + path)
	if err != nil {
		return ""
	}
	page, err := io.ReadAll(response.Body)
	if errors.Join(err, response.Body.Close()) != nil || response.StatusCode != http.StatusOK {
		return ""
	}
	return string(page)
}
