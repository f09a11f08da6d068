package view

import (
	"net/netip"
	"slices"
)

// A Selector says which view a client is in. It is immutable.
type Selector struct {
	byKey     map[string]Name
	byNetwork map[netip.Prefix]Name
	// The lengths that networks have, longest first.
	lengths4, lengths6 []int
}

// NewSelector indexes views. Of two that name the same network or key, the last has it.
func NewSelector(views []View) *Selector {
	s := &Selector{byKey: map[string]Name{}, byNetwork: map[netip.Prefix]Name{}}
	for _, v := range views {
		for _, key := range v.Keys {
			s.byKey[key] = v.Name
		}
		for _, network := range v.From {
			s.byNetwork[network] = v.Name
			lengths := s.lengthsFor(network.Addr())
			if network.IsValid() && !slices.Contains(*lengths, network.Bits()) {
				*lengths = append(*lengths, network.Bits())
			}
		}
	}
	for _, lengths := range [][]int{s.lengths4, s.lengths6} {
		slices.Sort(lengths)
		slices.Reverse(lengths)
	}
	return s
}

func (s *Selector) lengthsFor(addr netip.Addr) *[]int {
	if addr.Is4() {
		return &s.lengths4
	}
	return &s.lengths6
}

// Select returns the view that names a client's verified key, or else the one with the longest
// network around its address, or else [Public]. The key is empty if there is none.
func (s *Selector) Select(addr netip.Addr, key string) Name {
	if name, ok := s.byKey[key]; ok && key != "" {
		return name
	}
	addr = addr.Unmap()
	for _, bits := range *s.lengthsFor(addr) {
		network, _ := addr.Prefix(bits) // the length suits the family
		if name, ok := s.byNetwork[network]; ok && network.IsValid() {
			return name
		}
	}
	return Public
}
