package smf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// acknowledgementLimit is how long an application has to answer a notification.
const acknowledgementLimit = 5 * time.Second

func (c *choice) describe(change msg.PathChange, event msg.PathEvent) msg.PathChange {
	change.Application, change.Subscription, change.Event, change.Target, change.Server = c.Application, c.Subscription, event, c.Exit, c.Server
	return change
}

// askApplication asks the application before its UPF changes, if it wanted that. It may ask for steering now.
func (s *SMF) askApplication(ctx context.Context, chosen *choice, change msg.PathChange) error {
	if !chosen.Request.Acknowledge {
		return nil
	}
	ctx, cancel := s.node.Clock.WithTimeout(ctx, acknowledgementLimit, fmt.Errorf("no acknowledgement came in %v", acknowledgementLimit))
	defer cancel()
	ack, err := bus.Call(ctx, s.node, chosen.Notify, msg.PathChangeNotification{Change: chosen.describe(change, msg.Planned)})
	if err == nil && !ack.Accepted {
		err = errors.New("the application refused the change")
	}
	chosen.steered = chosen.steered || ack.SSC
	return err
}

// notifyLost tells each application once that its request has given way.
func (s *SMF) notifyLost(ctx context.Context, c *session, lost []*choice, change msg.PathChange) (err error) {
	for _, l := range lost {
		if l.of(c.lost) == nil {
			err = errors.Join(err, s.notify(ctx, l, change, l.loss))
		}
	}
	c.lost = lost
	return err
}

// notify tells the application that a change is complete, or else why it failed.
// The NEF only queues it, so a slow callback holds no session up.
func (s *SMF) notify(ctx context.Context, chosen *choice, change msg.PathChange, failure error) error {
	change = chosen.describe(change, msg.Completed)
	if failure != nil {
		change.Event, change.Reason = msg.Failed, failure.Error()
	}
	if !chosen.steered {
		change.Server = "" // The data network's own routing picks it.
	}
	return bus.Tell(ctx, s.node, chosen.Notify, msg.PathResultNotification{Change: change})
}
