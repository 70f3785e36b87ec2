package load

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"hopon/cp-stub/internal/topology"
)

const (
	maxUPFs        = 64
	maxSessions    = 10_000_000
	maxSessionRate = 1_000_000
	maxWindow      = 1024 // as many requests as the N4 client keeps in flight
	maxPacketRate  = 10_000_000
	maxPacketSize  = 9000
	maxTime        = 24 * time.Hour
	maxDNN         = 63 // what fits any one label
)

// A Plan is the load to offer. Errors name the flags of `cp-stub load`.
type Plan struct {
	UPFs []UPF
	DNN  string

	Sessions    int
	SessionRate int // a second; zero is as fast as the window allows
	Window      int // requests in flight
	Timeout     time.Duration

	PacketRate int // a second, each way; zero is no traffic
	PacketSize int // of a UE's IP packet
	Duration   time.Duration
}

// A UPF is one that gets a share of the sessions.
type UPF struct {
	N4   netip.Addr
	N3   netip.Addr // if valid, the SMF chooses the F-TEIDs, at this address
	Pool netip.Prefix
}

// Check says why a plan cannot be run.
func (p *Plan) Check() error {
	if len(p.UPFs) > maxUPFs {
		return fmt.Errorf("there are %d UPFs: give at most %d", len(p.UPFs), maxUPFs)
	}
	err := errors.Join(
		within("--sessions", p.Sessions, 1, maxSessions),
		within("--session-rate", p.SessionRate, 0, maxSessionRate),
		within("--window", p.Window, 1, maxWindow),
		within("--timeout", p.Timeout, time.Second, maxTime),
		within("--packet-rate", p.PacketRate, 0, maxPacketRate),
		within("--packet-size", p.PacketSize, headerSize(p.UPFs[0].Pool.Addr())+stampSize, maxPacketSize),
		within("--duration", p.Duration, 0, maxTime),
		within("the length of --dnn", len(p.DNN), 0, maxDNN),
	)
	if err != nil {
		return err
	}
	if p.SessionRate > 0 && float64(p.Sessions)/float64(p.SessionRate) > p.Timeout.Seconds() {
		return fmt.Errorf("%d sessions at %d a second take more than %v: raise --session-rate or --timeout", p.Sessions, p.SessionRate, p.Timeout)
	}
	return p.checkUPFs()
}

func (p *Plan) checkUPFs() error {
	room := 0
	for i, u := range p.UPFs {
		if err := topology.CheckPool(u.Pool); err != nil {
			return fmt.Errorf("--ue-pool: %w", err)
		}
		for _, other := range p.UPFs[:i] {
			switch {
			case other.N4 == u.N4:
				return fmt.Errorf("--upf %s is given twice: name each UPF once", u.N4)
			case other.Pool.Overlaps(u.Pool):
				return fmt.Errorf("--ue-pool %s overlaps %s: give each UPF addresses of its own", u.Pool, other.Pool)
			case other.Pool.Addr().Is4() != u.Pool.Addr().Is4():
				return fmt.Errorf("--ue-pool %s and %s differ in IP version: give pools of one", u.Pool, other.Pool)
			}
		}
		room += int(u.capacity())
	}
	if room < p.Sessions {
		return fmt.Errorf("the pools have addresses for %d sessions, not %d: give a wider --ue-pool", room, p.Sessions)
	}
	return nil
}

func within[T int | time.Duration](name string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %v: give %v to %v", name, value, least, most)
	}
	return nil
}
