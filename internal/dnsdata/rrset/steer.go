package rrset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// Limits on the steering of one RRset, which a query searches from end to end.
const (
	MaxCandidates = 64
	MaxSubnets    = 256
	maxRegion     = 64
)

// A Candidate is an RRset that an edge may give in place of the plain one of the
// same name and type, and the rule for when. The longest subnet that holds the
// client wins, then the proxy's region, then candidates that name neither. A tie
// is broken at random, by weight.
type Candidate struct {
	Region string
	Subnet []netip.Prefix
	// Weight is zero for a candidate that is withdrawn.
	Weight uint16
	// Value is the RRset with its signatures, as [Encode] stores it.
	Value []byte
}

// Steerable reports whether RRsets of a type can have candidates. The others
// shape the zone, or its proofs.
func Steerable(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeSOA, dns.TypeNS, dns.TypeDNAME, dns.TypeDS, dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY,
		dns.TypeNSEC, dns.TypeNSEC3, dns.TypeNSEC3PARAM, dns.TypeZONEMD:
		return false
	}
	return storable(rrtype)
}

// SteeringKey returns the key of the candidates for the RRset with a key.
func SteeringKey(key []byte) []byte { return withClass(ClassSteering, key) }

// SteeredKey is the inverse of [SteeringKey].
func SteeredKey(key []byte) []byte { return withClass(ClassData, key) }

func withClass(class byte, key []byte) []byte { return append([]byte{class}, key[1:]...) }

// SteeringSpan returns the span of all candidates.
func SteeringSpan() keyspace.Span { return keyspace.Prefix([]byte{ClassSteering}) }

// EncodeSteering returns the value that holds candidates of a type.
func EncodeSteering(rrtype uint16, candidates []Candidate) ([]byte, error) {
	value, subnets := []byte{format}, 0
	for _, c := range candidates {
		var prefixes []byte
		for _, p := range c.Subnet {
			encoded, _ := p.Masked().MarshalBinary() // it cannot fail
			prefixes, subnets = appendField(prefixes, encoded), subnets+1
		}
		body := binary.BigEndian.AppendUint16(nil, c.Weight)
		value = appendField(value, appendField(appendField(appendField(body, []byte(c.Region)), prefixes), c.Value))
	}
	switch _, ok := ParseSteering(rrtype, value); {
	case !Steerable(rrtype):
		return nil, fmt.Errorf("%s records cannot be steered", Type(rrtype))
	case len(candidates) > MaxCandidates || subnets > MaxSubnets:
		return nil, fmt.Errorf("an RRset can have %d candidates with %d subnets in all", MaxCandidates, MaxSubnets)
	case !ok:
		return nil, errors.New("a candidate needs records, valid subnets and a region of at most 64 bytes")
	}
	return value, nil
}

// ParseSteering reads candidates, whose values have all passed [Parse].
func ParseSteering(rrtype uint16, value []byte) (candidates []Candidate, ok bool) {
	rest, ok := bytes.CutPrefix(value, []byte{format})
	for subnets := 0; ok && len(rest) > 0; {
		var body []byte
		var c Candidate
		if body, rest, ok = cutField(rest); ok {
			c, ok = parseCandidate(rrtype, body)
		}
		candidates, subnets = append(candidates, c), subnets+len(c.Subnet)
		ok = ok && len(candidates) <= MaxCandidates && subnets <= MaxSubnets
	}
	return candidates, ok && Steerable(rrtype)
}

func parseCandidate(rrtype uint16, body []byte) (c Candidate, ok bool) {
	var fields [3][]byte
	if len(body) < 2 || !cutFields(body[2:], fields[:]) || len(fields[0]) > maxRegion {
		return Candidate{}, false
	}
	c = Candidate{Weight: binary.BigEndian.Uint16(body), Region: string(fields[0]), Value: fields[2]}
	for rest := fields[1]; len(rest) > 0; {
		var encoded []byte
		var p netip.Prefix
		if encoded, rest, ok = cutField(rest); !ok || p.UnmarshalBinary(encoded) != nil || !p.IsValid() {
			return Candidate{}, false
		}
		c.Subnet = append(c.Subnet, p.Masked())
	}
	set, ok := Parse(rrtype, c.Value)
	return c, ok && len(set.Records)+len(set.Signatures) <= math.MaxUint16
}
