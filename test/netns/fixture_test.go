package netns_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/codec"
	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

var writeFixture = flag.Bool("write-fixture", false, "write the fixture of the present journal and map layout, in place of any that those versions have")

// A fixture is the state that a released version leaves, with what its SMF knows.
type fixture struct {
	Flags    []string
	Stamp    uint64
	Sessions map[string]fixtureSession
	snapshot
}

type fixtureSession struct {
	LocalSEID, RemoteSEID uint64
	Uplink                smfclient.Tunnel
}

const (
	vendor      = smfclient.DefaultEnterprise
	closedFlow  = 11 // of the sixteen
	closedPort  = otherPort + closedFlow
	serviceTEID = 0x7000
)

var (
	fixtureSMF      = smfclient.Config{Recovery: time.Unix(1_700_000_000, 0)}
	corporateServer = addr("192.0.2.100") // all that the Network Instance has a route to
	routedSubnet    = prefix("198.18.4.0/24")
)

// A cast has sessions with every kind of record. Old fixtures depend on how each is planned, so only add to its end.
type cast map[string]*ue

func (b *bed) planCast() cast {
	c := cast{}
	for _, name := range []string{"measured", "prepaid", "unanswered", "filtered", "limited", "outside", "idle", "hopping", "service", "member", "corporate"} {
		c[name] = b.plan()
	}
	for _, name := range []string{"measured", "prepaid", "unanswered"} {
		c[name].measure(1)
	}
	filtered := c["filtered"]
	filtered.QERs = append(filtered.QERs, smfclient.QER{ID: 2, UplinkClosed: true, DownlinkClosed: true})
	for n := range uint16(16) {
		up, down := filtered.addFlow(10+2*n, fmt.Sprintf("permit out 17 from %v %d to assigned", server, otherPort+n))
		if n == closedFlow {
			up.QERs, down.QERs = []uint32{2}, []uint32{2}
		}
	}
	c["limited"].QERs[0].UplinkKbps = 8
	for i := range c["outside"].at(addr("10.99.0.1"), addr("2001:db8:99::1")).PDRs {
		c["outside"].PDRs[i].Routes = []netip.Prefix{routedSubnet}
	}
	c["idle"].downlinkFAR().Action, c["idle"].downlinkFAR().BAR = idle, 1
	c["service"].Rules = smfclient.Rules{}
	c["corporate"].FARs[0].Network = "corp"
	shell(b.t, b.host, "ip route add "+corporateServer.String()+" via 10.6.0.2 table 100")
	return c
}

// candidate has the same TEID at both ends.
func (b *bed) candidate(id uint16, teid uint32) *ie.IE {
	return vendor.CreateCandidate(smfclient.Candidate{ID: id, Downlink: b.gnb.tunnel(teid), Uplink: smfclient.Tunnel{Addr: n3Addr, TEID: teid}})
}

// hopTo sends uplink on such a candidate, and expects the report and the End Marker.
func (u *ue) hopTo(teid uint32, left uint32, want smfclient.HopReport) {
	u.t.Helper()
	u.teid, u.uplink.TEID = teid, teid
	u.passUp(u.up())
	equal(u.t, "the Hop Reports", vendor.Read(u.smf.report().Message).Reports, []smfclient.HopReport{want})
	u.gnb.next(gtpu.EndMarker, left)
	u.exchange(1, 1)
}

// makeFixture leaves no time in a bucket, since the clock of another boot would misread it.
func makeFixture(t testing.TB) {
	b := wireBed(t)
	f := fixture{Flags: bedFlags("--max-sessions", "64", "--session-memory", "2048"), Sessions: map[string]fixtureSession{}}
	f.Flags = append(f.Flags, "--network-instance", "corp=table:100", "--network-instance", "ran=n3")
	b.run(f.Flags...)
	b.smf = b.newSMFWith(pfcpAt(smfAddr), fixtureSMF)
	b.smf.associate(n4Addr)
	f.Stamp, _ = b.smf.stamps()

	c := b.planCast()
	c["measured"].establish(createURR(1, 0)).exchange(30, 20)
	expectUsage(t, c["measured"].update(query(1)), used(1, 0, immer, 30, 20))
	c["measured"].exchange(3, 2)
	c["prepaid"].establish(createURR(1, volqu, quotaOf(5))).exchange(2, 1)
	c["unanswered"].establish(createURR(1, volth, ie.NewVolumeThreshold(totalVolume, 2*packetSize, 0, 0)))
	c["filtered"].establish().exchange(1, 1)
	c["limited"].establish()
	c["corporate"].establish()
	// Its TEID's lookup entry is taken, so it needs an overflow entry.
	c["outside"].PDRs[0].Tunnel = smfclient.Tunnel{Addr: n3Addr, TEID: c["measured"].uplink.TEID ^ 1<<31}
	c["outside"].establish().exchange(1, 1)
	c["idle"].establish(bar(ie.NewSuggestedBufferingPacketsCount(2)))
	hopping, own := c["hopping"], c["hopping"].teid
	hopping.establish(b.candidate(1, own+0x100), b.candidate(2, own+0x200)).hopTo(own+0x100, own, smfclient.HopReport{Sequence: 1, Candidate: 1})
	var err error
	c["service"].session, _, err = b.smf.association.Establish(t.Context(), vendor.Service(smfclient.SharedService), b.candidate(1, serviceTEID))
	check(t, err)
	c["member"].establish(vendor.JoinService(c["service"].session.RemoteSEID())).exchange(1, 1)

	const reportsSent = `hopon_pfcp_messages_total{direction="sent",type="session_report_request"}`
	before := b.metrics()[reportsSent]
	check(t, b.smf.Close())
	c["unanswered"].exchange(1, 1)
	await(t, "a report that nobody answers", func() bool { return b.metrics()[reportsSent] > before }, true)
	b.kill()

	for name, u := range c {
		f.Sessions[name] = fixtureSession{u.session.LocalSEID, u.session.RemoteSEID(), u.uplink}
	}
	f.snapshot = b.snapshot()
	text, err := json.MarshalIndent(f, "", "\t")
	check(t, err)
	check(t, os.WriteFile(b.presentFixture(), append(text, '\n'), 0o644))
}

func (u *upf) presentFixture() string {
	return fmt.Sprintf("testdata/journal-%d-layout-%d.json", codec.Version, u.layoutVersion())
}

func TestTheStateOfEveryVersionIsTakenOverWhole(t *testing.T) {
	t.Parallel()
	if *writeFixture && !t.Run("write", func(t *testing.T) { makeFixture(struct{ testing.TB }{t}) }) {
		return
	}
	paths, err := filepath.Glob("testdata/journal-*-layout-*.json")
	check(t, err)
	equal(t, "whether there is a fixture", len(paths) > 0, true)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Cleanup(func() {
				if t.Failed() {
					t.Log("a released format needs a new version, and one that is not yet released needs -write-fixture: see docs/restart.md")
				}
			})
			b := wireBed(t)
			b.serveCast(b.takeOverFixture(path))
			if !slices.Contains(paths, b.presentFixture()) {
				t.Errorf("there is no %s: make it with -write-fixture", b.presentFixture())
			}
		})
	}
}

func (b *bed) takeOverFixture(path string) cast {
	t := b.t
	text, err := os.ReadFile(path)
	check(t, err)
	var f fixture
	check(t, json.Unmarshal(text, &f))
	b.smf = b.newSMFWith(pfcpAt(smfAddr), fixtureSMF)
	b.smf.association = b.smf.Recall(pfcpAt(n4Addr))
	c := b.planCast()
	maps.DeleteFunc(c, func(name string, _ *ue) bool { return f.Sessions[name] == fixtureSession{} })
	for name, was := range f.Sessions {
		c[name].session, c[name].uplink = b.smf.association.Recall(was.LocalSEID, was.RemoteSEID), was.Uplink
		c[name].remember()
	}

	b.restore(f.snapshot)
	b.run(f.Flags...)
	kept, err := awaitTakeOver(b.process)
	check(t, err)
	equal(t, "the count of sessions taken over", kept, len(c))
	stamp, _ := b.smf.stamps()
	equal(t, "the Recovery Time Stamp", stamp, f.Stamp)
	b.expectListed(slices.Collect(maps.Values(c))...)
	return c
}

// serveCast has each session go on from where makeFixture left it, and then ends them all.
func (b *bed) serveCast(c cast) {
	t, expectDrop := b.t, b.dropByDrop()
	c["unanswered"].expectUsage(used(1, 0, volth, 1, 1))

	c["measured"].exchange(1, 1)
	c["measured"].passUp(flowOf(c["measured"].v6).up())
	expectUsage(t, c["measured"].update(query(1)), used(1, 1, immer, 5, 3))

	c["prepaid"].exchange(1, 1)
	c["prepaid"].expectUsage(used(1, 0, volqu, 3, 2))
	c["prepaid"].send(c["prepaid"].up())
	expectDrop("quota")

	filtered := c["filtered"]
	filtered.passUp(filtered.to(server, closedPort-1).up(), filtered.up())
	filtered.send(filtered.to(server, closedPort).up())
	expectDrop("gate_closed")
	b.n6.send(filtered.to(server, closedPort).down())
	expectDrop("gate_closed")

	outside := c["outside"]
	outside.exchange(1, 1)
	outside.passDown(flowOf(outside.v6).down())
	outside.passDown(flowOf(routedSubnet.Addr().Next()).down())

	held := several(3, c["idle"].down)
	b.n6.send(held...)
	c["idle"].report(reportDLDR)
	expectDrop("buffer_full")
	c["idle"].wake(held[:2]...)

	hopping, own := c["hopping"], c["hopping"].teid
	hopping.teid = own + 0x100
	hopping.passDown(hopping.down())
	hopping.hopTo(own+0x200, own+0x100, smfclient.HopReport{Sequence: 2, Candidate: 2})

	c["member"].passDown(c["member"].down())
	c["member"].hopTo(serviceTEID, c["member"].teid, smfclient.HopReport{Sequence: 1, Candidate: 1})

	if corporate := c["corporate"]; corporate != nil {
		corporate.passUp(corporate.to(corporateServer, discardPort).up())
		corporate.passDown(corporate.down())
		corporate.send(corporate.up())
		expectDrop("no_route")
	}

	c["limited"].passUp(c["limited"].up())
	b.awaitDrop("rate_limit", func() { c["limited"].send(several(8, c["limited"].up)...) })

	for _, u := range c {
		u.release()
	}
	await(t, "the count of sessions, TEIDs and prefixes", func() [3]int { use := b.tables(); return [3]int(use[:]) }, [3]int{})
}
