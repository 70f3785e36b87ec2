package wire

import (
	"errors"
	"net/netip"
	"strings"
)

// Node ID types (clause 8.2.38).
const (
	nodeIPv4 = iota
	nodeIPv6
	nodeFQDN
)

const (
	maxLabel = 63  // RFC 1035 section 2.3.4
	maxName  = 253 // the same, as text
)

// Name reads an FQDN, DNN or Network Instance as printable text. SMFs send DNS labels or
// plain text, so it is taken as labels only if they fill the value exactly.
func Name(value []byte) string {
	text := make([]byte, 0, len(value))
	for rest := value; len(rest) > 0 && string(rest) != "\x00"; {
		n := int(rest[0])
		if n == 0 || n > maxLabel || n >= len(rest) {
			text = append(text[:0], value...)
			break
		}
		if len(text) > 0 {
			text = append(text, '.')
		}
		text, rest = append(text, rest[1:1+n]...), rest[1+n:]
	}
	for i, c := range text {
		if !printable(rune(c)) {
			text[i] = '?'
		}
	}
	return string(text[:min(len(text), maxName)])
}

func printable(c rune) bool { return c > ' ' && c <= '~' }

// NodeID reads a Node ID as text: an address, or an FQDN in lower case.
func (s *Scanner) NodeID() string {
	switch kind := s.Uint8() & 0x0f; kind {
	case nodeIPv4, nodeIPv6:
		v4, v6 := s.Addrs(kind == nodeIPv4, kind == nodeIPv6)
		if kind == nodeIPv4 {
			return v4.String()
		}
		return v6.String()
	case nodeFQDN:
		if name := Name(s.Value); name != "" {
			return strings.ToLower(name)
		}
	}
	s.Refuse(MandatoryIEIncorrect, "the Node ID is neither an address nor an FQDN")
	return ""
}

// EncodeNodeID returns the value of the Node ID IE for an address or an FQDN.
func EncodeNodeID(text string) ([]byte, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.Unmap()
		if addr.Is4() {
			return append([]byte{nodeIPv4}, addr.AsSlice()...), nil
		}
		return append([]byte{nodeIPv6}, addr.AsSlice()...), nil
	}
	if len(text) > maxName {
		return nil, errors.New("an FQDN has at most 253 characters")
	}
	value := []byte{nodeFQDN}
	for label := range strings.SplitSeq(strings.TrimSuffix(text, "."), ".") {
		if label == "" || len(label) > maxLabel || strings.Trim(strings.ToLower(label), hostCharacters) != "" {
			return nil, errors.New("each label of an FQDN has 1 to 63 letters, digits, hyphens or underscores")
		}
		value = append(append(value, byte(len(label))), label...)
	}
	return value, nil
}

const hostCharacters = "abcdefghijklmnopqrstuvwxyz0123456789-_"
