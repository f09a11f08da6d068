package rrsets

import (
	"cmp"
	"errors"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/records"
)

// A replacement is the body of a PUT.
type replacement struct {
	// Data has one string for each record, which reads as it does for `loko set`.
	Data    []string `json:"data"`
	TTL     *uint32  `json:"ttl"`
	Message string   `json:"message"`
}

func (b replacement) op(s subject, origin string) (_ edit.Op, warnings []string, _ error) {
	if len(b.Data) == 0 {
		return edit.Op{}, nil, errors.New(`"data" has no records: list them, as in {"data": ["192.0.2.1"]}, or use DELETE`)
	}
	if err := edits.CheckEditable(s.rrtype); err != nil {
		return edit.Op{}, nil, err
	}
	rrtype := rrset.Type(s.rrtype).String()
	ttl := *cmp.Or(b.TTL, new(uint32(records.DefaultTTL)))
	var set []dns.RR
	for _, data := range b.Data {
		rr, err := zonefile.ParseRecord(s.name, rrtype, ttl, []string{data}, origin)
		if err != nil {
			return edit.Op{}, nil, err
		}
		set = append(set, rr)
		warnings = append(warnings, zonefile.RecordWarnings(rrtype, []string{data}, origin)...)
	}
	entry, err := rrset.Encode(set)
	return edit.Op{Kind: edit.Set, Key: entry.Key, Value: entry.Value, KeepTTL: b.TTL == nil}, warnings, err
}
