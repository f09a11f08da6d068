// Package recordtest has good and bad samples of every type that BIND 9.18 knows, and the means to
// give them to a server from a file, from a primary and by an update.
package recordtest

import (
	_ "embed"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

//go:embed samples.txt
var table string

// A Sample is the data of one record.
type Sample struct {
	Line int // of the table, which also gives the record a name of its own
	Good bool
	Type uint16
	Text string
	Data []byte // nil if the text stands for no bytes
}

// Samples returns them all.
func Samples() (all []Sample) {
	for i, line := range strings.Split(table, "\n") {
		fields := strings.Fields(line)
		if len(fields) == 0 || fields[0] == "#" {
			continue
		}
		s := Sample{Line: i + 1, Good: fields[0] == "good"}
		s.Type, _ = rrset.ParseType(fields[1])
		_, rest, _ := strings.Cut(line, " "+fields[1]+" ")
		text, digits, hasData := strings.Cut(rest, " => ")
		if generic := strings.Join(fields[min(4, len(fields)):], ""); fields[2] == `\#` && !hasData {
			digits, hasData = generic, fields[3] == fmt.Sprint(len(generic)/2)
		}
		s.Text = text
		if hasData {
			s.Data, _ = hex.AppendDecode([]byte{}, []byte(digits))
		}
		all = append(all, s)
	}
	return all
}

func (s Sample) String() string {
	return fmt.Sprintf("line %d, %s %s", s.Line, rrset.Mnemonic(s.Type), s.Text)
}

// Owner returns the sample's name in a zone.
func (s Sample) Owner(zone string) string {
	switch s.Type {
	case dns.TypeSOA:
		return zone
	case dns.TypeNSEC3:
		return fmt.Sprintf("%032d.%s", s.Line, zone)
	}
	return fmt.Sprintf("s%d.%s", s.Line, zone)
}

// Records returns the sample, after any record that it cannot stand without.
func (s Sample) Records(zone string) (records []dns.RR) {
	owner := s.Owner(zone)
	switch {
	case s.Type == dns.TypeDS:
		records = append(records, raw(owner, dns.TypeNS, []byte(server)))
	case s.Type == dns.TypeRRSIG && s.Data != nil:
		covered := uint16(s.Data[0])<<8 | uint16(s.Data[1])
		records = append(records, raw(owner, covered, []byte{5, 1, 1, 1, 1, 0})) // a TXT and a DSYNC alike
	}
	return append(records, raw(owner, s.Type, s.Data))
}

const server = "\x02ns\x07example\x03net\x00"

func raw(owner string, rrtype uint16, data []byte) dns.RR {
	h := dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: 300}
	return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString(data)}
}

// Zone returns the records of a zone that has some samples. The SOA is first.
func Zone(zone string, samples ...Sample) []dns.RR {
	soa, _ := binary.Append([]byte(server+server), binary.BigEndian, []uint32{1, 7200, 7200, 1209600, 300})
	records := []dns.RR{raw(zone, dns.TypeSOA, soa), raw(zone, dns.TypeNS, []byte(server))}
	for _, s := range samples {
		if s.Type == dns.TypeSOA {
			records[0] = s.Records(zone)[0]
		} else {
			records = append(records, s.Records(zone)...)
		}
	}
	return records
}

// File is [Zone] as a zone file, with the samples as their text. One sample alone is on its last line.
func File(zone string, samples ...Sample) string {
	var others, own strings.Builder
	given := map[string]bool{}
	for _, s := range samples {
		given[fmt.Sprint(s.Owner(zone), s.Type)] = true
		fmt.Fprintf(&own, "%s 300 %s %s\n", s.Owner(zone), rrset.Mnemonic(s.Type), s.Text)
	}
	for _, rr := range Zone(zone, samples...) {
		if h, data := rr.Header(), rr.(*dns.RFC3597).Rdata; !given[fmt.Sprint(h.Name, h.Rrtype)] {
			fmt.Fprintf(&others, "%s 300 TYPE%d \\# %d %s\n", h.Name, h.Rrtype, len(data)/2, data)
		}
	}
	return "$ORIGIN example.com.\n" + others.String() + own.String()
}

// Where returns the samples that meet a condition.
func Where(wanted func(Sample) bool) (found []Sample) {
	for _, s := range Samples() {
		if wanted(s) {
			found = append(found, s)
		}
	}
	return found
}

// IsGood reports whether a file may hold a sample.
func IsGood(s Sample) bool { return s.Good }

// Transfers reports whether a secondary takes a sample. It takes the obsolete types too.
func Transfers(s Sample) bool { return s.Good || s.Type == dns.TypeMD || s.Type == dns.TypeMF }

// FailsTransfer reports whether a sample can be sent, and makes a secondary refuse its zone.
func FailsTransfer(s Sample) bool { return s.Data != nil && !Transfers(s) }

// UpdateResult returns the answer to an update that adds the sample, and whether it is then in the zone.
func (s Sample) UpdateResult() (rcode int, stored bool) {
	switch {
	case !Transfers(s):
		return dns.RcodeFormatError, false
	case slices.Contains([]uint16{dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeSIG, dns.TypeNXT}, s.Type):
		return dns.RcodeRefused, false
	}
	return dns.RcodeSuccess, s.Good
}
