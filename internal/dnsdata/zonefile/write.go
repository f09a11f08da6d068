package zonefile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Write writes the DNS data in a tree as a zone file that reads back to the same
// records: the SOA, the other RRsets in canonical order, then any NSEC3 and NSEC
// chains. Every record has one line, with its full name and its TTL. One that BIND
// would refuse is in a comment that only [Read] takes for a record.
func Write(w io.Writer, origin string, t keyspace.Tree) error {
	return write(w, origin, "", t, asTransferred())
}

// Export is [Write] with a [Stamp] after the first line.
func Export(w io.Writer, origin string, s *keyspace.State) error {
	return write(w, origin, Stamp{s.ID(), s.Version(), s.History()}.String()+"\n", s.Tree(), asTransferred())
}

func write(w io.Writer, origin, comments string, t keyspace.Tree, each setWriter) error {
	soaKey, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return err
	}
	// Scanning first means that a tree with parts missing writes nothing.
	var scans []iter.Seq2[[]byte, []byte]
	for _, span := range append([]keyspace.Span{keyspace.Key(soaKey)}, rrset.Spans()...) {
		scan, err := t.Scan(span)
		if err != nil {
			return err
		}
		scans = append(scans, scan)
	}
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "$ORIGIN %s\n%s", origin, comments)
	for i, scan := range scans {
		for key, value := range scan {
			if i > 0 && bytes.Equal(key, soaKey) {
				continue
			}
			if err := each(out, key, value); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

func writeSet(w io.Writer, key, value []byte) error {
	var buf [rrset.MaxName]byte
	owner, rrtype, ok := rrset.SplitKey(&buf, key)
	set, valid := rrset.Parse(rrtype, value)
	if !ok || !valid {
		return fmt.Errorf("%w: key %q", rrset.ErrMalformed, key)
	}
	owner = set.Owner(owner)
	if err := writeList(w, owner, set.TTL, rrtype, set.Records); err != nil {
		return err
	}
	return writeList(w, owner, set.TTL, dns.TypeRRSIG, set.Signatures)
}

func writeList(w io.Writer, owner []byte, ttl uint32, rrtype uint16, l rrset.List) error {
	for data := range l.All() {
		line := formatLine(presentOwner(owner), ttl, rrtype, data)
		if fault := checkRecord(owner, rrtype, data); fault != nil {
			line = fmt.Sprintf("; BIND would refuse the next line, so it is hidden from BIND: %s\n%s%s",
				printable(fault.Error()), keptPrefix, line)
		}
		if _, err := fmt.Fprintln(w, line); err != nil {
			return err
		}
	}
	return nil
}

func formatLine(name string, ttl uint32, rrtype uint16, data []byte) string {
	mnemonic, text := rrset.Type(rrtype).String(), rdata.Format(rrtype, data)
	if rrtype == rrset.TypeALIAS && strings.HasPrefix(text, `\#`) { // another use of its private number
		mnemonic = dns.Type(rrtype).String()
	}
	return fmt.Sprintf("%s\t%d\tIN\t%s\t%s", name, ttl, mnemonic, text)
}

func presentOwner(wire []byte) string {
	name := presentName(wire)
	if name[0] == '$' { // or it would read as a directive
		return `\` + name
	}
	return name
}
