package fragment

import (
	"encoding/hex"
	"slices"
	"testing"
)

func TestSplit(t *testing.T) {
	const addresses, data = "0a000001" + "0a000002", "0001020304050607" + "08090a0b0c0d0e0f" + "1011"
	for name, c := range map[string]struct {
		packet string
		mtu    int
		want   []string // without checksums
	}{
		"fits":        {"45000026" + "12344000" + "40110000" + addresses + data, 38, []string{"45000026" + "12344000" + "40110000" + addresses + data}},
		"DF":          {"45000026" + "12344000" + "40110000" + addresses + data, 37, nil},
		"no room":     {"45000026" + "12340000" + "40110000" + addresses + data, 27, nil},
		"past 64 KiB": {"45000026" + "12341ffe" + "40110000" + addresses + data, 37, nil},
		"a middle fragment": {"45000026" + "12342010" + "40110000" + addresses + data, 37, []string{
			"45000024" + "12342010" + "40110000" + addresses + data[:32],
			"45000016" + "12342012" + "40110000" + addresses + data[32:],
		}},
		"one option of two is copied": {"4700002e" + "12340000" + "40110000" + addresses + "0107030494040000" + data, 40, []string{
			"47000024" + "12342000" + "40110000" + addresses + "0107030494040000" + data[:16],
			"46000022" + "12340001" + "40110000" + addresses + "94040000" + data[16:],
		}},
	} {
		packet, err := hex.DecodeString(c.packet)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, piece := range Split(packet, c.mtu) {
			clear(piece[10:12])
			got = append(got, hex.EncodeToString(piece))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
