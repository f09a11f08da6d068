package zonefile

import (
	"fmt"
	"io"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const aliasAdvice = "; BIND and Knot do not know ALIAS. For a file that they load, use `loko export --resolved`.\n"

// A setWriter writes one RRset of a zone.
type setWriter func(w io.Writer, key, value []byte) error

// asEdited leaves out the addresses that are derived from an ALIAS.
func asEdited(t keyspace.Tree) setWriter {
	advice := aliasAdvice
	return func(w io.Writer, key, value []byte) error {
		if alias.IsDerived(t, key) {
			return nil
		}
		if alias.TypeOf(key) == rrset.TypeALIAS && alias.Target(value) != "" {
			fmt.Fprint(w, advice) // an error lasts, and so shows below
			advice = ""
		}
		return writeSet(w, key, value)
	}
}

// WriteResolved is [Write] for other servers. It has what a transfer does: the addresses
// of each ALIAS, and the ALIAS itself as a record of an unknown type, which signatures cover.
func WriteResolved(w io.Writer, origin string, t keyspace.Tree) error {
	return write(w, origin, "", t, func(w io.Writer, key, value []byte) error {
		if alias.TypeOf(key) != rrset.TypeALIAS {
			return writeSet(w, key, value)
		}
		var buf [rrset.MaxName]byte
		owner, _, ok := rrset.SplitKey(&buf, key)
		set, valid := rrset.Parse(rrset.TypeALIAS, value)
		if !ok || !valid {
			return fmt.Errorf("%w: key %q", rrset.ErrMalformed, key)
		}
		for data := range set.Records.All() {
			fmt.Fprintf(w, "%s\t%d\tIN\tTYPE%d\t\\# %d %x\n",
				presentOwner(owner), set.TTL, rrset.TypeALIAS, len(data), data)
		}
		return writeList(w, owner, set.TTL, dns.TypeRRSIG, set.Signatures)
	})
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
