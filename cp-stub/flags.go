package main

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"
)

var errHalfASite = errors.New("to drive a UPF that already runs, give both --upf ADDR and --ran IFACE")

func declareBinary(cmd *cobra.Command, binary *string) {
	cmd.Flags().StringVar(binary, "upf-binary", "", "`PATH` of the lab's upf (default: beside cp-stub, or on the PATH)")
}

func parseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, fmt.Errorf("%q is not an IP address: give one such as 10.4.0.1, with no port", text)
	}
	return addr.Unmap(), nil
}

func parsePool(text string) (netip.Prefix, error) {
	pool, err := netip.ParsePrefix(text)
	if err != nil {
		return pool, fmt.Errorf("--ue-pool %q: want a prefix such as 10.45.0.0/16", text)
	}
	return pool, nil
}
