package zonefile

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// FormerDigest returns the [Zone.Digest] that a file had for the releases which misread some records.
// With it a file that one of them applied can be told from one that has been edited since.
func FormerDigest(path, origin string) (_ [sha256.Size]byte, ok bool) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // a pipe cannot be read twice
		return [sha256.Size]byte{}, false
	}
	zone, err := read(path, Options{Origin: origin}, former)
	if err != nil {
		return [sha256.Size]byte{}, false
	}
	return zone.Digest, true
}

// formerData returns a record's data as those releases had it from miekg/dns.
func formerData(rrtype uint16, words []string, origin string, right []byte) []byte {
	switch rrtype {
	case dns.TypeAMTRELAY, dns.TypeISDN, dns.TypeLOC, dns.TypeNXT:
		line := fmt.Sprintf(". 0 TYPE%d %s\n", rrtype, strings.Join(words, " "))
		if rr, ok := dns.NewZoneParser(strings.NewReader(line), origin, "").Next(); ok && !isGeneric(words) {
			if _, data, err := rrset.Pack(rr); err == nil {
				return data
			}
		}
	}
	return right
}
