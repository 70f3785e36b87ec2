package codec

import "testing"

func TestAnOlderValueLacksWhatWasAddedSince(t *testing.T) {
	first, added := uint16(7), uint16(9)
	value := Append(nil, func(c *Codec) { Ints(c, &first) })
	err := Read(value, func(c *Codec) {
		Ints(c, &first)
		if c.Since(Version + 1) {
			Ints(c, &added)
		}
	})
	if err != nil || first != 7 || added != 9 {
		t.Errorf("got %d and %d: %v", first, added, err)
	}
}

func TestWhatDoesNotFitIsMalformed(t *testing.T) {
	big := Append(nil, func(c *Codec) { Ints(c, new(uint64(1<<40))) })
	for name, code := range map[string]func(*Codec){
		"a narrow number": func(c *Codec) { Ints(c, new(uint32)) },
		"a long list":     func(c *Codec) { List(c, new([]uint8), Int) },
		"a long text":     func(c *Codec) { Text(c, new(string)) },
		"octets to spare": func(*Codec) {},
	} {
		if Read(big, code) == nil {
			t.Errorf("%s was read", name)
		}
	}
}
