package editor

import (
	"slices"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/gateway"
)

// A zone is as much of one as the editor is shown.
type zone struct {
	*gateway.Zone
	// managed has the keys of the RRsets that the signer keeps by itself.
	managed [][]byte
}

func newZone(opened *gateway.Zone) *zone {
	soa, _ := rrset.Key(opened.Origin, dns.TypeSOA) // the origin is valid
	z := &zone{opened, [][]byte{soa}}
	if note, _ := dnssec.Note(opened.State.Tree()); note != nil { // the state is whole
		z.managed = append(z.managed, dnssec.OwnedAtApex(opened.Origin)...)
	}
	return z
}

// shows reports whether a key is that of an RRset which the editor may change here.
func (z *zone) shows(key []byte) bool {
	name, rrtype, err := rrset.ParseKey(key)
	return err == nil && key[0] == rrset.ClassData && z.Grant.Rules.Allow(name, rrtype) && !z.isManaged(key)
}

func (z *zone) isManaged(key []byte) bool {
	return slices.ContainsFunc(z.managed, func(managed []byte) bool { return slices.Equal(managed, key) })
}

// A recordSet is an RRset as the page gets it. One without values does not exist.
type recordSet struct {
	Name string `json:"name"` // absolute, and in lower case
	// Label is the name as people write it.
	Label   string  `json:"label"`
	Type    string  `json:"type"`
	TTL     uint32  `json:"ttl"`
	Values  []value `json:"values"`
	Steered bool    `json:"steered,omitempty"`
}

// describe returns the RRset that a tree has at a key.
func describe(tree keyspace.Tree, key []byte) (recordSet, error) {
	name, rrtype, err := rrset.ParseKey(key)
	if err != nil {
		return recordSet{}, err
	}
	set := recordSet{Name: name, Label: labelOf(name), Type: rrset.Type(rrtype).String(), Values: []value{}}
	_, set.Steered, _ = tree.Get(rrset.SteeringKey(key)) // a tree from history may not say
	records, err := recordsAt(tree, key)
	for _, rr := range records {
		set.TTL = rr.Header().Ttl
		set.Values = append(set.Values, valueOf(rr))
	}
	return set, err
}

// recordsAt leaves out signatures, and an ALIAS's addresses.
func recordsAt(tree keyspace.Tree, key []byte) ([]dns.RR, error) {
	stored, exists, err := alias.Get(tree, key)
	if err != nil || !exists {
		return nil, err
	}
	return rrset.Decode(key, dnssec.Unsigned(key, stored))
}

// labelOf returns a name without its last dot, and with international labels in their own script.
func labelOf(name string) string {
	labels := dns.SplitDomainName(name)
	for i, label := range labels {
		if !strings.HasPrefix(label, "xn--") {
			continue
		}
		// Only a spelling that leads back to this name may stand for it.
		decoded, err := idna.Lookup.ToUnicode(label)
		if again, _ := idna.Lookup.ToASCII(decoded); err == nil && again == label {
			labels[i] = decoded
		}
	}
	if len(labels) == 0 {
		return "."
	}
	return strings.Join(labels, ".")
}
