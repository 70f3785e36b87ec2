package deploy_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

const (
	chart    = "../../deploy/helm/hopon"
	examples = "../../deploy/helm/examples/"
)

// cached returns a path among the tools that outlast a run of the tests.
func cached(name string) (string, error) {
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "hopon", name), err
}

// output runs a command. Its error has what the command said.
func output(cmd *exec.Cmd) ([]byte, error) {
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cmd, err, &complaint)
	}
	return out, nil
}

// findHelm takes the one on the PATH. Failing that it installs one, from source only as a last resort, since that takes minutes.
var findHelm = sync.OnceValues(func() (string, error) {
	dir, err := cached("helm")
	if err != nil {
		return "", err
	}
	helm := filepath.Join(dir, "bin/helm")
	for _, candidate := range []string{"helm", helm} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	install := exec.Command("micromamba", "create", "-y", "-q", "-p", dir, "-c", "conda-forge", "kubernetes-helm")
	if install.Err != nil {
		install = exec.Command("go", "install", "helm.sh/helm/v4/cmd/helm@v4.3.2")
		install.Env = append(os.Environ(), "GOBIN="+filepath.Dir(helm))
	}
	_, err = output(install)
	return helm, err
})

var buildKubetypes = sync.OnceValues(func() (string, error) {
	binary, err := cached("kubetypes")
	if err != nil {
		return "", err
	}
	// The types' generated code is large, and need not be fast.
	build := exec.Command("go", "build", "-C", "kubetypes", "-buildvcs=false", "-gcflags=k8s.io/...=-N -l", "-ldflags=-s", "-o", binary)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err = output(build)
	return binary, err
})

func template(t *testing.T, flags ...string) ([]byte, error) {
	t.Helper()
	helm, err := findHelm()
	check(t, err)
	return output(exec.Command(helm, append([]string{"template", "hopon", chart}, flags...)...))
}

// decode returns manifests as JSON, if they fit the Kubernetes types strictly.
func decode(t *testing.T, manifests []byte) ([]byte, error) {
	t.Helper()
	binary, err := buildKubetypes()
	check(t, err)
	cmd := exec.Command(binary)
	cmd.Stdin = bytes.NewReader(manifests)
	return output(cmd)
}

// A release has those parts of the chart's objects that the tests act on.
type release struct {
	ConfigMap struct {
		Metadata metadata
		Data     map[string]string
	}
	DaemonSet struct {
		Spec struct {
			Selector selector
			Template struct {
				Metadata metadata
				Spec     podSpec
			}
		}
	}
	Service struct {
		Metadata metadata
		Spec     struct {
			Selector map[string]string
			Ports    []struct{ Name, TargetPort string }
		}
	}
	ServiceMonitor *struct {
		Metadata metadata
		Spec     struct {
			Selector  selector
			Endpoints []struct{ Port, Path string }
		}
	}
}

type (
	metadata struct {
		Name                string
		Labels, Annotations map[string]string
	}
	selector struct{ MatchLabels map[string]string }
	probe    struct{ HTTPGet struct{ Path, Port string } }
)

type podSpec struct {
	HostNetwork bool
	Affinity    struct {
		NodeAffinity struct {
			RequiredDuringSchedulingIgnoredDuringExecution struct {
				NodeSelectorTerms []struct{ MatchFields []struct{ Values []string } }
			}
		}
	}
	Containers []containerSpec
	Volumes    []struct {
		Name      string
		ConfigMap *metadata
		HostPath  *struct{ Path, Type string }
	}
}

type containerSpec struct {
	Args []string
	Env  []struct {
		Name, Value string
		ValueFrom   *struct{ FieldRef struct{ FieldPath string } }
	}
	Ports []struct {
		Name          string
		ContainerPort uint16
	}
	StartupProbe, ReadinessProbe, LivenessProbe probe
	SecurityContext                             struct {
		ReadOnlyRootFilesystem bool
		Capabilities           struct{ Add []string }
	}
	VolumeMounts []struct {
		Name, MountPath string
		ReadOnly        bool
	}
}

func render(t *testing.T, example string, flags ...string) (r release) {
	t.Helper()
	manifests, err := template(t, append(flags, "--values", examples+example)...)
	check(t, err)
	objects, err := decode(t, manifests)
	check(t, err)
	for object := range bytes.Lines(objects) {
		var head struct{ Kind string }
		check(t, json.Unmarshal(object, &head))
		check(t, json.Unmarshal(fmt.Appendf(nil, "{%q: %s}", head.Kind, object), &r))
	}
	return r
}
