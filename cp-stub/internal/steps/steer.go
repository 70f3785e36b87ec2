package steps

import (
	"context"
	"fmt"
	"strings"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
)

func init() { scenario.Register[steer]("steer") }

// steer is an application asking that a flow be served at a server's location.
type steer struct {
	flow
	Protocol string `yaml:"protocol" oneof:"ip tcp udp"`
	Port     uint16 `yaml:"port"`
	Server   string `yaml:"server,required" name:"server"`
}

func (s *steer) Defaults() { s.Protocol = "ip" }

func (s *steer) Check() error {
	if s.Port != 0 && s.Protocol == "ip" {
		return fmt.Errorf("port %d needs a protocol: add protocol: tcp or protocol: udp", s.Port)
	}
	return nil
}

func (s *steer) Run(ctx context.Context, r *scenario.Run) error {
	ends, err := s.resolve(r)
	if err != nil {
		return err
	}
	remote := ends.remote.String()
	if s.Port != 0 {
		remote += fmt.Sprintf(" %d", s.Port)
	}
	protocol := map[string]string{"ip": "ip", "tcp": "6", "udp": "17"}[s.Protocol]
	request := msg.TrafficInfluenceRequest{Session: s.id(), Server: s.Server, Filter: fmt.Sprintf("permit out %s from %s to assigned", protocol, remote)}
	response, err := bus.Call(ctx, r.Node(topology.AF), r.Topology.UPFOf(s.Server).SMF, request)
	if err != nil {
		return err
	}
	r.Report("steer", "%q now goes by %s", request.Filter, strings.Join(response.Path, " → "))
	return nil
}
