package steps

import (
	"context"
	"fmt"
	"strings"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
)

func init() { scenario.Register[steer]("steer") }

// steer has the SMF route one flow to a server's UPF, with no request to decide on.
type steer struct {
	flow
	Protocol string `yaml:"protocol" oneof:"tcp udp"`
	Port     uint16 `yaml:"port"`
	Server   string `yaml:"server,required" name:"server"`
}

func (s *steer) Check() error {
	if s.Port != 0 && s.Protocol == "" {
		return fmt.Errorf("port %d needs a protocol: add protocol: tcp or protocol: udp", s.Port)
	}
	return nil
}

func (s *steer) Run(ctx context.Context, r *scenario.Run) error {
	ends, err := s.resolve(r)
	if err != nil {
		return err
	}
	filter := influence.TrafficFilter{Address: ends.remote.String(), Protocol: s.Protocol, Port: s.Port}
	request := msg.SteeringRequest{Session: s.id(), Server: s.Server, Filter: filter.Description()}
	response, err := bus.Call(ctx, r.Node(topology.AF), r.Topology.UPFOf(s.Server).SMF, request)
	if err != nil {
		return err
	}
	r.Report("steer", "%q now goes by %s", request.Filter, strings.Join(response.Path, " → "))
	return nil
}
