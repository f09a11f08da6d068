package zoneedit

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// An Algorithm is a DNSSEC algorithm, by its number.
type Algorithm uint8

// The algorithms that a zone can be signed with.
const (
	// DefaultAlgorithm is the one that a zone has, or else ECDSAP256.
	DefaultAlgorithm Algorithm = 0
	ECDSAP256                  = Algorithm(dns.ECDSAP256SHA256)
)

// String returns the algorithm's mnemonic.
func (a Algorithm) String() string { return dnssec.AlgorithmName(uint8(a)) }
