package zonefile

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const aliasAdvice = "; BIND does not know ALIAS, so it gets the present addresses and TYPE65401.\n" +
	"; To change an ALIAS, edit the line that LOKO keeps. To remove it, delete that, TYPE65401 and the addresses.\n"

// A setWriter writes one RRset of a zone.
type setWriter func(w io.Writer, key, value []byte) error

// asTransferred writes an ALIAS twice: as people do, and as a transfer has it, which signatures cover.
func asTransferred() setWriter {
	advice := aliasAdvice
	return func(w io.Writer, key, value []byte) error {
		if alias.TypeOf(key) != rrset.TypeALIAS {
			return writeSet(w, key, value)
		}
		var buf [rrset.MaxName]byte
		owner, _, ok := rrset.SplitKey(&buf, key)
		set, valid := rrset.Parse(rrset.TypeALIAS, value)
		if !ok || !valid {
			return fmt.Errorf("%w: key %q", rrset.ErrMalformed, key)
		}
		owner = set.Owner(owner)
		name := presentOwner(owner)
		for data := range set.Records.All() { // an error in writing lasts, and so shows at the end
			if alias.Target(value) != "" {
				fmt.Fprintln(w, advice+keptPrefix+formatLine(name, set.TTL, rrset.TypeALIAS, data))
				advice = ""
			}
			fmt.Fprintf(w, "%s\t%d\tIN\tTYPE%d\t%s\n", name, set.TTL, rrset.TypeALIAS,
				strings.TrimSpace(fmt.Sprintf(`\# %d %x`, len(data), data)))
		}
		return writeList(w, owner, set.TTL, dns.TypeRRSIG, set.Signatures)
	}
}

// WriteAliases is [Write] for programs that know ALIAS, and so are not given its addresses.
func WriteAliases(w io.Writer, origin string, t keyspace.Tree) error {
	return write(w, origin, "", t, func(w io.Writer, key, value []byte) error {
		if alias.IsDerived(t, key) {
			return nil
		}
		return writeSet(w, key, value)
	})
}

// aliasRows returns those of a file's rows for an ALIAS that count, and its target if [aliasConflict] applies.
// The generic form is a transfer's, which has addresses beside it. It gives way to a line that names the target.
func (t *table) aliasRows(rows []row) (_ []row, target string) {
	isGeneric := func(r row) bool { return r.generic }
	named := slices.IndexFunc(rows, func(r row) bool { return !r.generic && !r.signature })
	switch {
	case named < 0:
		return rows, ""
	case !slices.ContainsFunc(rows, isGeneric):
		return rows, alias.Name(t.rdata(rows[named]))
	}
	first := t.rdata(rows[named])
	rows = slices.DeleteFunc(slices.Clone(rows), isGeneric)
	if slices.ContainsFunc(rows, func(r row) bool { return !r.signature && !bytes.Equal(t.rdata(r), first) }) {
		target = alias.Name(first)
	}
	return rows, target
}

// String is a record's own String, which the HTTP APIs give, except that it knows ALIAS.
func String(rr dns.RR) string {
	if aliasTarget(rr) != "" {
		return Format(rr)
	}
	return rr.String()
}

// aliasTarget returns the target of a record that is an ALIAS, or "".
func aliasTarget(rr dns.RR) string {
	if rr.Header().Rrtype != rrset.TypeALIAS {
		return ""
	}
	_, data, _ := rrset.Pack(dns.Copy(rr)) // one that does not pack has no target
	return alias.Name(data)
}

// aliasConflict says why the ALIAS among a name's RRsets cannot stand, if it cannot.
func aliasConflict(name string, sets []setSize, i int) conflict {
	c := conflict{set: i, with: i}
	isAddress := func(s setSize) bool { return slices.Contains(alias.AddressTypes, s.rrtype) }
	switch with := slices.IndexFunc(sets, isAddress); {
	case sets[i].records > 1:
		c.surplus = true
		c.err = fmt.Errorf("%s can have only one ALIAS record: remove the others", name)
	case sets[i].target == dns.CanonicalName(name):
		c.err = fmt.Errorf("the ALIAS at %s is a loop, as it names itself: point it at a name with addresses", name)
	case with >= 0:
		c.with = with
		c.err = fmt.Errorf("%s has an ALIAS beside %s records: keep one or the other, and to switch with no gap "+
			"make both changes in one `loko apply`", name, typeName(sets[with].rrtype))
	}
	return c
}
