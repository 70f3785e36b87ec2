// Command kubetypes reads manifests, and fails unless each decodes strictly into its Kubernetes type.
// It prints them as JSON, one a line. It is a module of its own to keep those types out of the product's.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	stream "k8s.io/apimachinery/pkg/util/yaml"
	strict "sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

func main() {
	if err := convert(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "kubetypes:", err)
		os.Exit(1)
	}
}

func convert(in io.Reader, out io.Writer) error {
	for documents := stream.NewYAMLReader(bufio.NewReader(in)); ; {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		object, err := decode(document)
		if err != nil {
			return fmt.Errorf("%w, in:\n%s", err, document)
		}
		if err := json.NewEncoder(out).Encode(object); err != nil {
			return err
		}
	}
}

// decode is as strict as the API server: no unknown or repeated field, none in another case, and no value of another type.
func decode(document []byte) (any, error) {
	text, err := yaml.YAMLToJSONStrict(document)
	if err != nil {
		return nil, err
	}
	var kind meta.TypeMeta
	if err := json.Unmarshal(text, &kind); err != nil {
		return nil, err
	}
	object := map[string]any{
		"v1 ConfigMap":      new(core.ConfigMap),
		"v1 Service":        new(core.Service),
		"apps/v1 DaemonSet": new(apps.DaemonSet),
		"monitoring.coreos.com/v1 ServiceMonitor": new(monitoring.ServiceMonitor),
	}[kind.APIVersion+" "+kind.Kind]
	if object == nil {
		return nil, fmt.Errorf("no type is known for %q of %q", kind.Kind, kind.APIVersion)
	}
	faults, err := strict.UnmarshalStrict(text, object)
	return object, errors.Join(append(faults, err)...)
}
