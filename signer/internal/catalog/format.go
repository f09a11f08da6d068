// Package catalog reads catalog zones (RFC 9432), and keeps those that list this tree's zones.
//
// A catalog of ours is an ordinary zone with a note in its keyspace. A note in the directory
// lets a command find it without reading every zone. Package members follows others' catalogs.
package catalog

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	schemaVersion = "2"
	// noServer stands where a catalog must name a server, though none is asked for it (§4).
	noServer  = "invalid."
	labelSize = 10 // bytes of a digest
)

// A Member is how a catalog lists a zone.
type Member struct {
	// Label is unique in the catalog. A new one asks consumers to take the zone anew (§5.4).
	Label string
	// MovesTo is the catalog that may take the zone over (§4.3.1), if any.
	MovesTo string
}

// A Listing is a catalog's members, by their canonical names.
type Listing map[string]Member

// Parse returns the members of a whole catalog, or says why it is broken.
func Parse(origin string, tree keyspace.Tree) (Listing, error) {
	if err := checkVersion(origin, tree); err != nil {
		return nil, err
	}
	nodes, err := memberNodes(origin, tree)
	if err != nil {
		return nil, err
	}
	listing := Listing{}
	movesTo := map[string]string{}
	for _, n := range nodes {
		if n.rrtype != dns.TypePTR || n.property != "" && n.property != "coo" {
			continue
		}
		target, err := n.target()
		if err != nil {
			return nil, err
		}
		if n.property != "" {
			movesTo[n.label] = target
			continue
		}
		if other, twice := listing[target]; twice {
			return nil, fmt.Errorf("it lists %s under both %s and %s: remove one", target, other.Label, n.label)
		}
		listing[target] = Member{Label: n.label}
	}
	for zone, m := range listing {
		listing[zone] = Member{m.Label, movesTo[m.Label]}
	}
	return listing, nil
}

func checkVersion(origin string, tree keyspace.Tree) error {
	name := below("version", origin)
	records, err := recordsAt(tree, name, dns.TypeTXT)
	if err != nil {
		return err
	}
	if len(records) != 1 {
		return fmt.Errorf("%s has %d TXT records: give it one, with the text %s", name, len(records), schemaVersion)
	}
	if txt, ok := records[0].(*dns.TXT); !ok || !slices.Equal(txt.Txt, []string{schemaVersion}) {
		return fmt.Errorf("the TXT record of %s is not %q, the only version that is understood", name, schemaVersion)
	}
	return nil
}

// A node is an RRset at or below the name of a member.
type node struct {
	keyspace.Entry
	name   string
	rrtype uint16
	label  string
	// property is the labels before the member's, and empty at its own name.
	property string
}

func memberNodes(origin string, tree keyspace.Tree) (nodes []node, _ error) {
	top := below("zones", origin)
	span, err := rrset.SubtreeSpan(top)
	if err != nil {
		return nil, err
	}
	entries, err := tree.Scan(span)
	if err != nil {
		return nil, err
	}
	for key, value := range entries {
		name, rrtype, err := rrset.ParseKey(key)
		if err != nil {
			return nil, err
		}
		labels := dns.SplitDomainName(name)
		if at := len(labels) - dns.CountLabel(top) - 1; at >= 0 {
			entry := keyspace.Entry{Key: key, Value: value}
			nodes = append(nodes, node{entry, name, rrtype, labels[at], strings.Join(labels[:at], ".")})
		}
	}
	return nodes, nil
}

// target returns the canonical name in a node's one PTR record.
func (n node) target() (string, error) {
	records, err := decode(n.Key, n.Value)
	if err != nil {
		return "", err
	}
	ptr, ok := records[0].(*dns.PTR)
	if !ok || len(records) > 1 {
		return "", fmt.Errorf("%s must have one PTR record, and has %d: remove the others", n.name, len(records))
	}
	return dns.CanonicalName(ptr.Ptr), nil
}

func recordsAt(tree keyspace.Tree, name string, rrtype uint16) ([]dns.RR, error) {
	key, err := rrset.Key(name, rrtype)
	if err != nil {
		return nil, err
	}
	value, exists, err := tree.Get(key)
	if !exists {
		return nil, err
	}
	return decode(key, value)
}

// decode leaves out signatures.
func decode(key, value []byte) ([]dns.RR, error) {
	records, err := rrset.Decode(key, value)
	return slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG }), err
}

func below(label, origin string) string { return label + "." + strings.TrimPrefix(origin, ".") }

// labelOf depends on the name alone, since a new label has secondaries drop the zone and transfer it again.
func labelOf(zone string) string {
	digest := sha256.Sum256([]byte(zone))
	return hex.EncodeToString(digest[:labelSize])
}

func header(name string, rrtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET}
}

// apex returns the first SOA and NS of a catalog. It expires late, as an expired catalog is not processed (§5.1).
func apex(origin string) []dns.RR {
	const refresh, retry, expire = 60, 60, 1<<31 - 2
	return []dns.RR{
		&dns.NS{Hdr: header(origin, dns.TypeNS), Ns: noServer},
		&dns.SOA{
			Hdr: header(origin, dns.TypeSOA), Ns: noServer, Mbox: noServer,
			Serial: 1, Refresh: refresh, Retry: retry, Expire: expire,
		},
	}
}

// contents returns the records that make a zone the catalog of some others.
func contents(origin string, zones map[string]bool) []dns.RR {
	records := []dns.RR{&dns.TXT{Hdr: header(below("version", origin), dns.TypeTXT), Txt: []string{schemaVersion}}}
	for zone := range zones {
		name := below(labelOf(zone)+".zones", origin)
		records = append(records, &dns.PTR{Hdr: header(name, dns.TypePTR), Ptr: zone})
	}
	return records
}
