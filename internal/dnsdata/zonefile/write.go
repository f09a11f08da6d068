package zonefile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// lineFormat takes a record's name, TTL, type and data.
const lineFormat = "%s\t%d\tIN\t%s\t%s"

// Write writes the DNS data in a tree as a zone file that reads back to the same
// records: the SOA, the other RRsets in canonical order, then any NSEC3 and NSEC
// chains. Every record has one line, with its full name and its TTL.
func Write(w io.Writer, origin string, t keyspace.Tree) error { return write(w, origin, "", t) }

// Export is [Write] with a [Stamp] after the first line.
func Export(w io.Writer, origin string, s *keyspace.State) error {
	return write(w, origin, Stamp{s.ID(), s.Version(), s.History()}.String()+"\n", s.Tree())
}

func write(w io.Writer, origin, comments string, t keyspace.Tree) error {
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
			if err := writeSet(out, key, value); err != nil {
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
	name := presentOwner(set.Owner(owner))
	if err := writeList(w, name, set.TTL, rrtype, set.Records); err != nil {
		return err
	}
	return writeList(w, name, set.TTL, dns.TypeRRSIG, set.Signatures)
}

func writeList(w io.Writer, name string, ttl uint32, rrtype uint16, l rrset.List) error {
	for rdata := range l.All() {
		_, err := fmt.Fprintf(w, lineFormat+"\n", name, ttl, presentType(rrtype, rdata), present(rrtype, rdata))
		if err != nil {
			return err
		}
	}
	return nil
}

func presentOwner(wire []byte) string {
	name := presentName(wire)
	if name[0] == '$' { // or it would read as a directive
		return `\` + name
	}
	return name
}

func presentType(rrtype uint16, rdata []byte) string {
	if isAlias(rrtype, rdata) {
		return typeName(rrtype)
	}
	return dns.Type(rrtype).String()
}

// isAlias tells ALIAS from other uses of its private number.
func isAlias(rrtype uint16, rdata []byte) bool {
	return rrtype == rrset.TypeALIAS && len(rdata) > 0 && rrset.NameLen(rdata) == len(rdata)
}

// present spells RDATA in its type's own form if that reads back to the same
// bytes, and otherwise in generic form.
func present(rrtype uint16, rdata []byte) string {
	if isAlias(rrtype, rdata) {
		return presentName(rdata)
	}
	if rr, err := unpack(rrtype, rdata); err == nil {
		text, ok := strings.CutPrefix(rr.String(), rr.Header().String())
		if words, err := splitFields(text); ok && err == nil && !strings.ContainsFunc(text, isUnsafe) {
			if again, err := appendRDATA(nil, rrtype, words, "."); err == nil && bytes.Equal(again, rdata) {
				return text
			}
		}
	}
	return strings.TrimSpace(fmt.Sprintf("%s %d %x", genericMark, len(rdata), rdata))
}

func isUnsafe(r rune) bool { return r < ' ' || r > '~' }
