package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"hopon/datapath"
)

// FuzzFlags takes a command line of `upf run` through parsing and validation, and no further.
func FuzzFlags(f *testing.F) {
	const least = "--n4 10.4.0.1 --n3 eth1 "
	for _, more := range []string{
		"--n6 eth2 --ue-pool 10.45.0.0/16 --ue-pool fd45::/32 --n6-mode xdp --xdp-mode native --mss-clamp=false",
		"--n3 10.3.0.1 --n9 fd09::1 --n3-advertise 192.0.2.1 --n3-advertise 2001:db8::1 --n9-advertise ::ffff:192.0.2.2 --nat",
		"--network-instance ims=eth3 --network-instance iot=table:100 --network-instance ran=eth1 --allow-local 10.6.0.1",
		"--max-sessions 8388608 --session-memory 8000 --buffer-packets 65535 --buffer-bytes 16384 --echo-interval 0 --hold-down 1h",
		"--n4 [fd04::1]:9 --associate fd04::2 --allow-smf fd04::/64 --allow-smf ::ffff:10.4.0.2 --node-id upf.example --enterprise-id 9",
		"--pfcp-t1 1.5s --pfcp-n1 0 --heartbeat-interval 1m --session-retention 0 --metrics :9464 --log-level warn --pin-dir /x",
		"--ue-pool 10.45.0.0/16 --ue-pool 10.0.0.0/8", "--ue-pool 10.45.0.1/16", "--ue-pool fd45::/63", "--ue-pool 224.0.0.0/8",
		"--ue-pool 192.0.0.0/2", "--ue-pool fc00::/6",
		"--allow-local 10.4.0.1", "--max-sessions 0", "--network-instance ims=table:254", "--network-instance a=b --network-instance A=c",
		"--n4 fd04::1 --allow-local fd04::1%x", "--n4 fd04::1%x --allow-local fd04::1",
		"--n6 10.6.0.1", "--n6-mode xdp", "--log-level trace", "--pfcp-t1 0", "--node-id a..b", "--associate fd04::2", "--n5 x",
	} {
		f.Add(least + more)
	}
	f.Fuzz(func(t *testing.T, line string) {
		o, err := parse(strings.Split(line, " "))
		if err == nil {
			checkAccepted(t, o)
		}
	})
}

var placed = regexp.MustCompile(`(?s)^f\.yaml:(\d+)[:,] .`)

// FuzzFile does the same for the contents of a --config file.
func FuzzFile(f *testing.F) {
	const least = "n4: 10.4.0.1\nn3: eth1\n"
	f.Add([]byte(uncommented(f)))
	f.Add([]byte("\xfe\xff\x00n\x004\x00:\x00 \xd8\x3d"))
	for _, more := range []string{
		"ue-pool:\n- 10.45.0.0/16\n- fd45::/32\nnat: true\nmetrics: :9464\nnode-id: ''", "n6: []\nmax-sessions: 0x10\nhold-down: 1h",
		"ue-pool:\n- 10.45.0.0/16\n- 10.0.0.0/8", "state-dir: |\n  a\n  b", "pin-dir: \"\\u00e9 #\\t\"", "pfcp-n1: 010", "nat: yes",
		"n6: &a [*a]", "n6: [[a]]", "n4: 10.4.0.2", "---\nnat: true", "config: f.yaml", "? [a]\n: b", "<<: {nat: true}",
	} {
		f.Add([]byte(least + more))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		o := declareOptions()
		err := o.settings.Read("f.yaml", data)
		if err == nil {
			checkAccepted(t, o)
			return
		}
		place := placed.FindStringSubmatch(err.Error())
		if place == nil {
			t.Fatalf("%q names no file and line", err)
		}
		if line, _ := strconv.Atoi(place[1]); line < 1 || line > 1+bytes.Count(data, []byte("\n"))+bytes.Count(data, []byte("\r")) {
			t.Fatalf("%q names a line that the file lacks", err)
		}
	})
}

func checkAccepted(t *testing.T, o *options) {
	if again, err := parse(spell(o)); err != nil || !sameValues(again, o) {
		t.Fatalf("read %+v, but %q reads as %+v, %v", o, spell(o), again, err)
	}
	// A file cannot have all that a command line can.
	all := strings.Join(spell(o), "")
	if text := o.settings.YAML(); utf8.ValidString(all) && !strings.ContainsAny(all, "“”„‘’") && !o.flags.Changed("config") {
		if again := declareOptions(); again.settings.Read("f.yaml", []byte(text)) != nil || !sameValues(again, o) {
			t.Fatalf("read %+v, but %q reads as %+v", o, text, again)
		}
	}
	if err := o.validate(); err != nil {
		checkBlame(t, err, o.flags)
	} else if err := promises(&o.datapath); err != nil {
		t.Fatalf("accepted %v", err)
	}
}

func parse(args []string) (*options, error) {
	o := declareOptions()
	o.flags.SetOutput(io.Discard)
	return o, o.flags.Parse(args)
}

func sameValues(a, b *options) bool {
	x, y := *a, *b
	x.flags, x.settings = y.flags, y.settings
	return reflect.DeepEqual(x, y)
}

// spell writes the flags that were given, from the values that they were read into.
func spell(o *options) (args []string) {
	var instances []string
	for _, in := range o.datapath.Instances {
		if in.Interface == "" {
			in.Interface = fmt.Sprint("table:", in.Table)
		}
		instances = append(instances, in.Name+"="+in.Interface)
	}
	dp := &o.datapath
	var n4 any = o.n4.Addr
	if o.n4Given.name != "" {
		n4 = fmt.Sprint(o.n4Given.name, ":", o.n4Given.port)
	}
	smfs := slices.Clone(o.n4.AssociateNames)
	for _, smf := range o.n4.Associate {
		smfs = append(smfs, smf.String())
	}
	var pools []string
	for i, pool := range dp.Pools {
		dnns := dp.PoolDNNs[pool]
		if dnns == nil || slices.Contains(dp.Pools[:i], pool) {
			pools = append(pools, pool.String())
			continue
		}
		for _, dnn := range dnns {
			pools = append(pools, dnn+"="+pool.String())
		}
	}
	lists := map[string]any{
		"n4": []any{n4}, "associate": smfs, "allow-smf": o.n4.Allow, "log-level": []any{o.level},
		"n3": dp.N3, "n6": dp.N6, "n9": dp.N9, "n3-advertise": dp.N3Advertise, "n9-advertise": dp.N9Advertise,
		"ue-pool": pools, "allow-local": dp.AllowLocal, "network-instance": instances,
	}
	o.flags.Visit(func(flag *pflag.Flag) {
		list, ok := lists[flag.Name]
		if !ok {
			list = []any{flag.Value}
		}
		for _, value := range reflect.ValueOf(list).Seq2() {
			args = append(args, fmt.Sprintf("--%s=%v", flag.Name, value))
		}
	})
	return args
}

var flagName = regexp.MustCompile(`--([a-z0-9-]+)`)

// checkBlame wants a refusal to name a flag that was given, or one that must be.
func checkBlame(t *testing.T, err error, flags *pflag.FlagSet) {
	for _, name := range flagName.FindAllStringSubmatch(err.Error(), -1) {
		if flags.Changed(name[1]) || name[1] == "n3" || name[1] == "n4" || name[1] == "n6" && flags.Changed("n6-mode") {
			return
		}
	}
	t.Fatalf("%q names no flag that was given", err)
}

// promises are what deploy/upf.yaml says of the flags, and what the datapath relies on.
func promises(c *datapath.Config) (broken error) {
	want := func(holds bool, format string, args ...any) {
		if !holds {
			broken = errors.Join(broken, fmt.Errorf(format, args...))
		}
	}
	want(len(c.N3) > 0 && !slices.Contains(slices.Concat(c.N3, c.N6, c.N9), ""), "no name for a port")
	want(c.KernelN6() || !c.NAT && len(c.N6)+len(c.Instances) > 0, "N6 in XDP with NAT or with no port")
	want(c.MaxSessions > 0 && c.SessionMemory >= 1024 && float64(c.MaxSessions)*float64(c.SessionMemory) <= 64<<30,
		"%d sessions of %d bytes", c.MaxSessions, c.SessionMemory)
	want(c.BufferPackets > 0 && c.BufferPackets < 1<<16 && c.BufferBytes >= 16000, "buffers of %d packets and %d bytes", c.BufferPackets, c.BufferBytes)
	want(c.EchoInterval >= 0 && c.HoldDown >= 0, "a negative time")
	pools := map[bool]int{}
	for i, p := range c.Pools {
		pools[p.Addr().Is6()]++
		want(p == p.Masked() && p.Bits() <= min(p.Addr().BitLen(), 64)-2, "the pool %v", p)
		for _, a := range []string{"0.0.0.0", "127.0.0.1", "169.254.0.1", "224.0.0.5", "255.255.255.255", "::1", "::ffff:10.0.0.1", "fe80::1", "ff02::1"} {
			want(!p.Contains(netip.MustParseAddr(a)), "the pool %v, which has %s", p, a)
		}
		want(!slices.ContainsFunc(c.Pools[:i], p.Overlaps), "the pools %v, which overlap", c.Pools)
	}
	want(max(pools[false], pools[true]) <= 8, "the pools %v, which are too many", c.Pools)
	for _, list := range [][]netip.Addr{c.N3Advertise, c.N9Advertise} {
		want(len(list) < 2 || len(list) == 2 && list[0].Unmap().Is4() != list[1].Unmap().Is4(), "the advertised addresses %v", list)
	}
	for _, a := range c.AllowLocal {
		want(a.Unmap().WithZone("") != c.N4.Unmap().WithZone(""), "that UEs reach N4 at %v", a)
	}
	names := map[string]bool{"": true}
	for _, in := range c.Instances {
		name := strings.ToLower(in.Name)
		want(!names[name] && (in.Interface == "") == (in.Table > 0) && in.Table != 254 && in.Table != 255, "the network instance %+v", in)
		names[name] = true
	}
	return broken
}
