// Package codectest finds the fields that a Code method forgets.
package codectest

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"hopon/internal/codec"
)

// RoundTrip gives every field of a value, at any depth, a value of its own, and requires that all
// come back. Mend then puts right what the type demands, or does not store.
func RoundTrip[T any](t *testing.T, code func(*T, *codec.Codec), mend func(*T)) {
	t.Helper()
	var want, got T
	fill(reflect.ValueOf(&want).Elem(), new(uint8))
	mend(&want)
	value := codec.Append(nil, func(c *codec.Codec) { code(&want, c) })
	if err := codec.Read(value, func(c *codec.Codec) { code(&got, c) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v\n got %+v\nwant %+v", err, got, want)
	}
	for n := range value {
		if codec.Read(value[:n], func(c *codec.Codec) { code(new(T), c) }) == nil {
			t.Errorf("its first %d octets of %d were read with no error", n, len(value))
		}
	}
}

func fill(v reflect.Value, n *uint8) {
	v, *n = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem(), *n%250+1
	addr := netip.AddrFrom16([16]byte{0: 0x20, 15: *n})
	for _, whole := range []any{addr, netip.PrefixFrom(addr, 64), netip.AddrPortFrom(addr, 1), time.Unix(int64(*n), 1), true, string(rune('a' + *n))} {
		if reflect.TypeOf(whole) == v.Type() {
			v.Set(reflect.ValueOf(whole))
			return
		}
	}
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), n)
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), n)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			fill(v.Index(i), n)
		}
	default:
		v.Set(reflect.ValueOf(*n).Convert(v.Type()))
	}
}
