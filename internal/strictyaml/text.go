package strictyaml

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// toText decodes UTF-8 or UTF-16, with or without a byte-order mark, and unifies line ends.
// No-break spaces, which come with text copied from a web page, become spaces.
// As in YAML 1.2 clause 5.2, unmarked UTF-16 is told by the zero octet of its first character.
func toText(file string, data []byte) (string, error) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0:
		order = binary.BigEndian
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[1] == 0:
		order = binary.LittleEndian
	}
	text := string(data)
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(strings.TrimLeft(text, "\ufeff"))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", Position{File: file, Line: i + 1}.Wrap(errors.New("this is neither UTF-8 nor UTF-16: save the file as UTF-8"))
		}
	}
	return text, nil
}
