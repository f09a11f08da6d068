package keyspace

import (
	"encoding/json"
	"fmt"
)

// A Member is what a proxy says of itself, in its own keyspace.
type Member struct {
	Name   string `json:"name"`
	Region string `json:"region,omitempty"`
	// Overlay is the address at which other proxies reach it.
	Overlay string `json:"overlay"`
	// API is the URL of its HTTP API.
	API string   `json:"api,omitempty"`
	DNS []string `json:"dns,omitempty"`
}

// MemberSpan returns the span that [State.Member] reads.
func MemberSpan() Span { return Key([]byte(classMember)) }

// Edit returns the edit that stores m.
func (m Member) Edit() Edit {
	value, _ := json.Marshal(m) // strings always encode
	return Edit{Key: []byte(classMember), Value: value}
}

// Member returns the proxy that the keyspace describes.
func (s *State) Member() (m Member, err error) {
	value, _, err := s.tree.Get([]byte(classMember))
	if err != nil {
		return Member{}, err
	}
	if err := json.Unmarshal(value, &m); err != nil {
		return Member{}, fmt.Errorf("%w: keyspace %s describes no proxy", ErrMalformed, s.ID())
	}
	return m, nil
}
