// Package networks reads the lists of addresses and networks that settings give.
package networks

import (
	"fmt"
	"net/netip"
	"strings"
)

// mappedBits come before the IPv4 address in ::ffff:192.0.2.1.
const mappedBits = 96

// A List is a set of networks. The empty one contains nothing.
type List []netip.Prefix

// ParseList reads addresses and networks. Each text may hold several, with commas between.
func ParseList(texts []string) (List, error) {
	var list List
	for _, text := range texts {
		for word := range strings.SplitSeq(text, ",") {
			network, err := Parse(strings.TrimSpace(word))
			if err != nil {
				return nil, err
			}
			list = append(list, network)
		}
	}
	return list, nil
}

// Parse reads one address or network. IPv4 that is mapped into IPv6 becomes IPv4.
func Parse(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil && addr.Zone() == "" {
		network, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil {
		return network, fmt.Errorf("%.80q is not an address, or a network such as 192.0.2.0/24", text)
	}
	if addr := network.Addr(); addr.Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(addr.Unmap(), network.Bits()-mappedBits)
	}
	if network != network.Masked() {
		return network, fmt.Errorf("%s has bits beyond its length: did you mean %s or %s?",
			network, network.Masked(), network.Addr())
	}
	return network, nil
}

// Contains reports whether an address is in any of the networks.
func (l List) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	for _, network := range l {
		if network.Contains(addr) {
			return true
		}
	}
	return false
}
