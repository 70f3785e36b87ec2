package nef_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/nef"
	"hopon/cp-stub/internal/pcf"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/cp-stub/internal/web"
	"hopon/internal/lab/labtest"
	"hopon/internal/strictyaml"
)

// A fixture is a NEF and a PCF. The test is the applications a and b, and the SMF.
type fixture struct {
	*testing.T
	origin   string
	smf      bus.Node
	policies atomic.Int32
}

func newFixture(t *testing.T, callback string) *fixture {
	t.Helper()
	var top topology.Topology
	_, err := strictyaml.Decode("network", []byte(`
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: as, upf: upf1}]
applications: [{name: a, servers: [as]}, {name: b, servers: [as], ues: [ue2]}]
subscribers: [{name: ue1, gnb: gnb1}, {name: ue2, gnb: gnb1}]`), &top)
	labtest.Check(t, err)
	c := clock.New(1)
	b, _ := bus.New(t.Context(), c, trace.New(c, func(trace.Entry) {}), 0)
	t.Cleanup(b.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	labtest.Check(t, err)
	r := &fixture{T: t, origin: "http://" + listener.Addr().String(), smf: b.Node("smf")}
	bus.Handle(r.smf, func(context.Context, string, msg.PolicyUpdateRequest) (msg.PolicyUpdateResponse, error) {
		r.policies.Add(1)
		return msg.PolicyUpdateResponse{}, nil
	})
	bus.Listen(r.smf, func(context.Context, string, msg.PolicyDeletion) error { r.policies.Add(-1); return nil })
	pcf.Start(b.Node("pcf"), &top, nil)
	nef.Start(b.Node("nef"), "pcf", listener, map[string]nef.Client{"a": {Token: "token-a", Callback: callback}, "b": {Token: "token-b"}})
	return r
}

func (r *fixture) want(method, url, token, body string, status int, text string) {
	r.Helper()
	if !strings.HasPrefix(url, "http") {
		url = r.origin + nef.Root + url
	}
	got, answer, err := web.Send(r.Context(), method, url, token, json.RawMessage(body))
	if err != nil || got != status || !strings.Contains(string(answer), text) {
		r.Errorf("%s %s: got %d %s %v, want %d with %q", method, url, got, answer, err, status, text)
	}
}

const anyUE = `{"anyUeInd": true}`

func TestEachApplicationReachesOnlyItsOwnSubscriptions(t *testing.T) {
	r := newFixture(t, "")
	r.want("POST", "a/subscriptions", "", anyUE, 401, "UNAUTHENTICATED")
	r.want("POST", "a/subscriptions", "token-b", anyUE, 401, "UNAUTHENTICATED")
	r.want("POST", "nobody/subscriptions", "", anyUE, 401, "UNAUTHENTICATED")
	r.want("POST", "b/subscriptions", "token-b", `{"gpsis": ["ue1"]}`, 403, "NOT_AUTHORISED")
	r.want("POST", "a/subscriptions", "token-a", `{"gpsis": ["ue1"], "maxAllowedUpLat": 2.5}`, 201, `"subscriptionId":"1"`)
	r.want("GET", "a/subscriptions/1", "token-a", "{}", 200, `"maxAllowedUpLat":2.5`)
	r.want("GET", "a/subscriptions", "token-a", "{}", 200, `"gpsis":["ue1"]`)
	r.want("GET", "b/subscriptions", "token-b", "{}", 200, `[]`)
	r.want("DELETE", "b/subscriptions/1", "token-b", "{}", 404, "NOT_FOUND")
	if r.policies.Load() != 1 {
		t.Errorf("the SMF has %d policies, want 1", r.policies.Load())
	}
	r.want("DELETE", "a/subscriptions/1", "token-a", "{}", 204, "")
	r.want("GET", "a/subscriptions/1", "token-a", "{}", 404, "NOT_FOUND")
	if r.policies.Load() != 0 {
		t.Error("the SMF still has the policy")
	}
}

func TestBadAndExcessiveRequestsAreRefused(t *testing.T) {
	r := newFixture(t, "")
	r.want("POST", "a/subscriptions", "token-a", `{}`, 400, "give either gpsis or anyUeInd")
	r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "areas": 1}`, 422, "body.areas")
	r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "ssc": {"mode": 4}}`, 422, "body.ssc.mode")
	r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "notificationDestination": "http://127.0.0.1:9/"}`, 403, "only to the callback configured")
	r.want("POST", "a/subscriptions", "token-a", `{"dnn": "`+strings.Repeat("x", web.MaxBody)+`"}`, 413, "too large")
	r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "suitableDnais": []}`, 422, "body.suitableDnais")
	r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "maxAllowedUpLat": 0}`, 422, "body.maxAllowedUpLat")
	for _, list := range []string{"gpsis", "suitableDnais", "unsuitableDnais"} {
		r.want("POST", "a/subscriptions", "token-a", fmt.Sprintf(`{%q: [%q]}`, list, strings.Repeat("x", 257)), 422, "body."+list+"[0]")
	}
	for range 64 {
		r.want("POST", "a/subscriptions", "token-a", anyUE, 201, "")
	}
	r.want("POST", "a/subscriptions", "token-a", anyUE, 503, "delete one")
	r.want("POST", "b/subscriptions", "token-b", anyUE, 201, "")
	r.want("DELETE", "a/subscriptions/7", "token-a", "{}", 204, "")
	r.want("POST", "a/subscriptions", "token-a", anyUE, 201, "")
}

func TestAnUnreadableBodyHasACause(t *testing.T) {
	r := newFixture(t, "")
	for kind, status := range map[string]int{"application/json": 400, "text/plain": 415} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, r.origin+nef.Root+"a/subscriptions", strings.NewReader(`{"gpsis":`))
		labtest.Check(t, err)
		request.Header = http.Header{"Authorization": {"Bearer token-a"}, "Content-Type": {kind}}
		response, err := new(http.Transport).RoundTrip(request)
		labtest.Check(t, err)
		body, err := io.ReadAll(response.Body)
		labtest.Check(t, err)
		labtest.Check(t, response.Body.Close())
		if response.StatusCode != status || !strings.Contains(string(body), `"cause":"INVALID"`) {
			t.Errorf("%s: got %d %s", kind, response.StatusCode, body)
		}
	}
}

func TestARequestEndsWithItsLastWindow(t *testing.T) {
	r := newFixture(t, "")
	window := func(d time.Duration) string {
		return fmt.Sprintf(`{"startTime": "2000-01-01T00:00:00Z", "stopTime": %q}`, r.smf.Clock.Date().Add(d).Format(time.RFC3339))
	}
	for range 64 {
		r.want("POST", "a/subscriptions", "token-a", `{"anyUeInd": true, "tempValidities": [`+window(time.Hour)+","+window(3*time.Hour)+`]}`, 201, "")
	}
	r.smf.Clock.Skip(2 * time.Hour)
	r.want("POST", "a/subscriptions", "token-a", anyUE, 503, "delete one")
	r.smf.Clock.Skip(2 * time.Hour)
	r.want("POST", "a/subscriptions", "token-a", anyUE, 201, "")
	r.want("GET", "a/subscriptions/1", "token-a", "{}", 404, "NOT_FOUND")
	if r.policies.Load() != 1 {
		t.Errorf("the SMF has %d policies, want 1", r.policies.Load())
	}
}

func TestResultsWaitInOrderForASlowCallbackAndTheSMFDoesNot(t *testing.T) {
	notified := make(chan string)
	application := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var n nef.Notification
		_ = json.NewDecoder(request.Body).Decode(&n) // Its subscription is checked below.
		select {
		case notified <- n.Subscription:
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(application.Close)
	r := newFixture(t, application.URL)
	ctx, cancel := context.WithTimeout(t.Context(), labtest.Patience)
	defer cancel()
	for i := range 2000 { // more than the queue holds
		labtest.Check(t, bus.Tell(ctx, r.smf, "nef", msg.PathResultNotification{Change: msg.PathChange{Application: "a", Subscription: strconv.Itoa(i)}}))
		labtest.Check(t, ctx.Err())
	}
	for i := range 20 {
		if got := <-notified; got != strconv.Itoa(i) {
			t.Fatalf("result %d was for subscription %s", i, got)
		}
	}
}

func TestTheDescriptionNeedsNoToken(t *testing.T) {
	r := newFixture(t, "")
	for _, text := range []string{`"openapi":"3.1`, `/{afId}/subscriptions/{id}"`, `"tempValidities"`, `"afAckUri"`, `"scheme":"bearer"`, `"SSC_MODE_1"`, `"413"`, `"415"`} {
		r.want("GET", r.origin+"/openapi.json", "", "{}", 200, text)
	}
}

func TestOnlyTheApplicationAcknowledgesAndOnlyOnce(t *testing.T) {
	notified := make(chan nef.Notification, 1)
	application := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var n nef.Notification
		_ = json.NewDecoder(request.Body).Decode(&n) // Its fields are checked below.
		notified <- n
	}))
	defer application.Close()
	r := newFixture(t, application.URL)
	acks := make(chan msg.PathChangeAcknowledgement)
	go func() {
		ack, _ := bus.Call(t.Context(), r.smf, "nef", msg.PathChangeNotification{Change: msg.PathChange{Application: "a", Event: msg.Planned, Server: "as"}})
		acks <- ack
	}()
	n := <-notified
	if n.Event != msg.Planned || n.Server != "as" {
		t.Errorf("the application was told %+v", n)
	}
	const body = `{"afStatus": "SUCCESS", "sscInd": true}`
	r.want("POST", strings.Replace(n.AckURI, "/a/", "/b/", 1), "token-b", body, 404, "NOT_FOUND")
	r.want("POST", n.AckURI, "token-a", body, 204, "")
	r.want("POST", n.AckURI, "token-a", body, 404, "NOT_FOUND")
	if ack := <-acks; !ack.Accepted || !ack.SSC {
		t.Errorf("the SMF got %+v", ack)
	}
}

func TestACallbackIsNotRedirected(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the NEF followed the redirect") }))
	defer elsewhere.Close()
	application := httptest.NewServer(http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect))
	defer application.Close()
	ctx, cancel := context.WithTimeout(t.Context(), labtest.Patience)
	defer cancel()
	_, err := bus.Call(ctx, newFixture(t, application.URL).smf, "nef", msg.PathChangeNotification{Change: msg.PathChange{Application: "a"}})
	if err == nil || !strings.Contains(err.Error(), "status 307") {
		t.Errorf("got %v", err)
	}
}
