package zoneedit

import (
	"fmt"

	"github.com/miekg/dns"
)

// An Algorithm is a DNSSEC algorithm, by its number.
type Algorithm uint8

// The algorithms that a zone can be signed with.
const (
	// DefaultAlgorithm is the one that a zone has, or else ECDSAP256.
	DefaultAlgorithm Algorithm = 0
	ECDSAP256                  = Algorithm(dns.ECDSAP256SHA256)
	Ed25519                    = Algorithm(dns.ED25519)
)

// String returns the algorithm's mnemonic.
func (a Algorithm) String() string {
	if name, ok := dns.AlgorithmToString[uint8(a)]; ok {
		return name
	}
	return fmt.Sprint("algorithm ", uint8(a))
}
