package dnssec

import (
	"fmt"

	"github.com/miekg/dns"
)

// keyBits has the algorithms that a zone can be signed with, and the size of a new key for each.
var keyBits = map[uint8]int{
	dns.RSASHA256:       2048,
	dns.RSASHA512:       2048,
	dns.ECDSAP256SHA256: 256,
	dns.ECDSAP384SHA384: 384,
	dns.ED25519:         256,
}

// basicAlgorithms are those of [basicFormat].
var basicAlgorithms = []uint8{dns.ECDSAP256SHA256, dns.ED25519}

func checkAlgorithm(algorithm uint8) error {
	if keyBits[algorithm] == 0 {
		return fmt.Errorf("cannot sign with %s: the algorithms are "+
			"RSASHA256, RSASHA512, ECDSAP256SHA256, ECDSAP384SHA384 and ED25519", AlgorithmName(algorithm))
	}
	return nil
}

// AlgorithmName returns an algorithm's mnemonic.
func AlgorithmName(algorithm uint8) string {
	if name, ok := dns.AlgorithmToString[algorithm]; ok {
		return name
	}
	return fmt.Sprint("algorithm ", algorithm)
}
