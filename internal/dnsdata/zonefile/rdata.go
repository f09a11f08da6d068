package zonefile

import (
	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// parseRDATA returns the wire format of a record's data, given as words of a zone file.
// It checks only that the data can be stored.
func parseRDATA(rrtype uint16, words []string, origin string) ([]byte, error) {
	p := rdata.Parser{Complete: func(word string) (string, error) { return absolute(word, origin) }}
	data, err := p.Append(nil, rrtype, words)
	if err == nil && !rrset.Servable(rrtype, data) {
		return nil, rdata.Check(rrtype, data)
	}
	return data, err
}

func typeName(rrtype uint16) string { return rrset.Mnemonic(rrtype) }
