package zonefile

import (
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"slices"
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
		if _, data, ok := readByLibrary(rrtype, words, origin); ok && !isGeneric(words) {
			return data
		}
	}
	return right
}

func readByLibrary(rrtype uint16, words []string, origin string) (rr dns.RR, data []byte, ok bool) {
	line := fmt.Sprintf(". 0 TYPE%d %s\n", rrtype, strings.Join(words, " "))
	if rr, ok = dns.NewZoneParser(strings.NewReader(line), origin, "").Next(); !ok {
		return nil, nil, false
	}
	_, data, err := rrset.Pack(rr)
	return rr, data, err == nil
}

// formerExport matches the start of what those releases exported. It has faulty records on ordinary lines.
var formerExport = regexp.MustCompile(`^\x{feff}?\$ORIGIN \S+\s+\S+\t\d+\tIN\tSOA\t`)

// exportedData returns the data for which those releases wrote exactly these words.
func exportedData(rrtype uint16, words []string) ([]byte, bool) {
	rr, data, ok := readByLibrary(rrtype, words, ".")
	if !ok {
		return nil, false
	}
	written, err := splitFields(strings.TrimPrefix(rr.String(), rr.Header().String()))
	return data, err == nil && slices.Equal(written, words)
}
