package dnssec

import (
	"bytes"
	"crypto/sha1"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const optOutFlag = 1

func (d Denial) parameters(origin string, ttl uint32) dns.RR {
	return &dns.NSEC3PARAM{
		Hdr:  dns.RR_Header{Name: origin, Rrtype: dns.TypeNSEC3PARAM, Class: dns.ClassINET, Ttl: ttl},
		Hash: dns.SHA1, Iterations: d.Iterations, SaltLength: uint8(len(d.Salt) / 2), Salt: d.Salt,
	}
}

func (d Denial) nsec3(h dns.RR_Header, next string, types []uint16) dns.RR {
	hash, _, _ := strings.Cut(next, ".")
	record := &dns.NSEC3{
		Hdr: h, Hash: dns.SHA1, Iterations: d.Iterations, SaltLength: uint8(len(d.Salt) / 2), Salt: d.Salt,
		HashLength: sha1.Size, NextDomain: hash, TypeBitMap: types,
	}
	if d.OptOut {
		record.Flags = optOutFlag
	}
	return record
}

// hashedKey returns the key of a name's NSEC3.
func (d Denial) hashedKey(apex, n name) []byte {
	text, _, _ := rrset.ParseKey(n.key(rrset.ClassData, dns.TypeA)) // n came from a key
	label := strings.ToLower(dns.HashName(text, dns.SHA1, d.Iterations, d.Salt))
	return slices.Concat(apex, name(label), name{0}).key(rrset.ClassNSEC3, dns.TypeNSEC3)
}

// planNSEC3 makes the chain run through the owners and the empty names above them, and no other
// name of the regions (RFC 5155 §7.1). Opt-out leaves out insecure delegations, but not the empty
// names above them: to know that nothing else is below one would take a search.
func (p *pass) planNSEC3(affected []region) (*chain, error) {
	var links []link
	add := func(n name, types []uint16) { links = append(links, link{p.denial.hashedKey(p.apex, n), types}) }
	exists := make(map[string]bool, len(p.owners))
	addEmpty := func(n name) {
		if !exists[string(n)] {
			exists[string(n)] = true
			add(n, nil)
		}
	}
	// An owner's ancestors are all among the regions, and come before it.
	for _, o := range p.owners {
		exists[string(o.name)] = true
		if !o.insecure {
			add(o.name, with(o.types, dns.TypeRRSIG))
		} else if !p.denial.OptOut {
			add(o.name, o.types)
		}
		for above := range o.name.ancestors(p.apex) {
			addEmpty(above)
		}
	}
	for _, r := range affected {
		if exists[string(r.top)] || r.deep {
			continue
		}
		if empty, err := p.isEmptyNonTerminal(r); err != nil {
			return nil, err
		} else if empty {
			addEmpty(r.top)
		}
	}
	c := newChain(rrset.ClassNSEC3, links)
	c.record = p.denial.nsec3
	if p.whole {
		return c, nil
	}
	return c, p.dropHashes(c, affected)
}

// dropHashes removes the regions' stored links that the chain lacks.
func (p *pass) dropHashes(c *chain, affected []region) error {
	for _, r := range affected {
		names, err := r.storedNames(p.tree)
		if err != nil {
			return err
		}
		for _, n := range names {
			key := p.denial.hashedKey(p.apex, n)
			if _, stored, err := p.tree.Get(key); err != nil {
				return err
			} else if stored {
				c.drop(key, nil)
			}
		}
	}
	return nil
}

// isEmptyNonTerminal reports whether a name that is no owner is left with records below it.
func (p *pass) isEmptyNonTerminal(r region) (bool, error) {
	if hidden, err := p.hidden(r); hidden || err != nil {
		return false, err
	}
	below := region{r.top, true}.span(rrset.ClassData)
	// New records below it would have an owner at or above them, so only stored ones are in question.
	for from := below.From; ; {
		stored, ok, err := p.tree.From(from)
		if err != nil || !ok || !bytes.HasPrefix(stored.Key, below.From) {
			return false, err
		}
		if i, edited := FindEdit(p.edits, stored.Key); !edited || !p.edits[i].Delete {
			return true, nil
		}
		from = keyspace.Key(stored.Key).To
	}
}

// hashSpans returns the spans of the NSEC3s that edits may change, as far as the tree shows those.
func (d Denial) hashSpans(apex name, tree keyspace.Tree, edits []keyspace.Edit, affected []region) []keyspace.Span {
	names := map[string]bool{}
	for _, r := range affected {
		stored, _ := r.storedNames(tree) // the next attempt has them
		for _, n := range stored {
			names[string(n)] = true
		}
	}
	for _, e := range edits {
		if isRecords(e.Key) {
			names[string(nameOf(e.Key))] = true
			for above := range nameOf(e.Key).ancestors(apex) {
				names[string(above)] = true
			}
		}
	}
	// These two hold nothing, and their neighbours are the ends of the chain.
	spans := []keyspace.Span{keyspace.Key([]byte{rrset.ClassNSEC3}), keyspace.Key([]byte{rrset.ClassNSEC3 + 1})}
	for n := range names {
		spans = append(spans, keyspace.Key(d.hashedKey(apex, name(n))))
	}
	return spans
}
