//go:build qemu

package qemu_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/url"
	"strings"

	"github.com/gopacket/gopacket/pcapgo"

	"hopon/internal/api"
	"hopon/internal/packets"
)

// expectCapture has traffic go through the capture's wrapper, and checks that both ports are named both ways.
func (s *site) expectCapture(traffic func()) {
	t := s.t
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var file bytes.Buffer
	begun, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		_, err := api.NewClient(s.stateDir).Capture(ctx, url.Values{"ue": {ueAddr.String()}, "count": {"200"}}, &file, func() { close(begun) })
		ended <- err
	}()
	select {
	case <-begun:
	case err := <-ended:
		t.Fatal(err)
	}
	traffic()
	stop()
	check(t, <-ended)

	frames, err := pcapgo.NewNgReader(&file, pcapgo.DefaultNgReaderOptions)
	check(t, err)
	seen := map[string]int{}
	for {
		_, info, options, err := frames.ReadPacketDataWithOptions()
		if errors.Is(err, io.EOF) {
			break
		}
		check(t, err)
		port, err := frames.Interface(info.InterfaceIndex)
		check(t, err)
		seen[port.Name+" "+options.Comments[0]]++
	}
	for _, want := range []string{
		"n3 before: forwarded: out of n6", "n6 after: forwarded: out of n6", "n6 before: forwarded: out of n3", "n3 after: forwarded: out of n3",
	} {
		if seen[want] == 0 {
			t.Errorf("the capture lacks %q: it has %v", want, seen)
		}
	}
}

func (s *site) expectTrace() {
	t := s.t
	t.Helper()
	query := url.Values{"source": {ueAddr.String()}, "destination": {serverAddr.String()}}
	// The first trace waits for the verifier, which under emulation can outlast a client's patience.
	eventually(t, "a trace", func() bool {
		var trace packets.Trace
		err := api.NewClient(s.stateDir).Get(t.Context(), api.TracePath, query, &trace)
		if err != nil && strings.Contains(err.Error(), "has not answered") {
			return false
		}
		check(t, err)
		if trace.Passes[0].PDR == nil || trace.Passes[0].PDR.ID != 1 || trace.Passes[0].Verdict.Interface != "n6" {
			t.Errorf("the trace is %+v", trace)
		}
		return true
	})
}
