package dnssec

import (
	"bufio"
	"bytes"
	"crypto/sha512"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// This file makes a zone's digest: the SIMPLE scheme of RFC 8976, with SHA-384.

const digestSize = sha512.Size384

// digestRecord returns the unsigned ZONEMD that goes with an SOA.
func (z *Zone) digestRecord(soa, digest []byte) (keyspace.Edit, error) {
	set, ok := rrset.Parse(dns.TypeSOA, soa)
	if !ok {
		return keyspace.Edit{}, fmt.Errorf("%w: the zone's SOA", rrset.ErrMalformed)
	}
	const numbers = 5 * 4 // the serial and four timers end the RDATA
	rdata, _ := set.Records.Next()
	entry, err := rrset.Encode([]dns.RR{&dns.ZONEMD{
		Hdr:    dns.RR_Header{Name: z.origin, Rrtype: dns.TypeZONEMD, Class: dns.ClassINET, Ttl: set.TTL},
		Serial: binary.BigEndian.Uint32(rdata[len(rdata)-numbers:]),
		Scheme: dns.ZoneMDSchemeSimple, Hash: dns.ZoneMDHashAlgSHA384, Digest: hex.EncodeToString(digest),
	}})
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}, err
}

// signDigest fills in the ZONEMD among edits that are signed, and in key order.
func (z *Zone) signDigest(tree keyspace.Tree, edits []keyspace.Edit, now time.Time) error {
	after, err := tree.Apply(edits)
	if err != nil {
		return err
	}
	key := z.apex.key(rrset.ClassData, dns.TypeZONEMD)
	digest, err := digestOf(after, key)
	if err != nil {
		return err
	}
	soa, _, err := after.Get(z.apex.key(rrset.ClassData, dns.TypeSOA))
	if err != nil {
		return err
	}
	at, _ := FindEdit(edits, key)
	if edits[at], err = z.digestRecord(soa, digest); err != nil {
		return err
	}
	_, err = z.signAll(edits[at:at+1], now)
	return err
}

// digestOf hashes a zone's records in canonical order, but for one RRset and its signatures.
func digestOf(tree keyspace.Tree, omitted []byte) ([]byte, error) {
	entries := make([]keyspace.Entry, 0, tree.Len())
	err := scan(tree, rrset.Spans(), func(key, value []byte) {
		if !bytes.Equal(key, omitted) {
			entries = append(entries, keyspace.Entry{Key: key, Value: value})
		}
	})
	if err != nil {
		return nil, err
	}
	// Past its class, a key sorts by name and then type.
	slices.SortFunc(entries, func(a, b keyspace.Entry) int { return bytes.Compare(a.Key[1:], b.Key[1:]) })
	hash := sha512.New384()
	w := bufio.NewWriter(hash)
	for len(entries) > 0 {
		count := 1
		for count < len(entries) && bytes.Equal(nameOf(entries[count].Key), nameOf(entries[0].Key)) {
			count++
		}
		writeName(w, entries[:count])
		entries = entries[count:]
	}
	err = w.Flush()
	return hash.Sum(nil), err
}

// writeName writes one name's records. Its signatures sort as one RRset, by the type that they cover.
func writeName(w *bufio.Writer, entries []keyspace.Entry) {
	below := func(key []byte) bool { return TypeOf(key) < dns.TypeRRSIG }
	for _, e := range entries {
		if below(e.Key) {
			writeSet(w, e, TypeOf(e.Key))
		}
	}
	for _, e := range entries {
		writeSet(w, e, dns.TypeRRSIG)
	}
	for _, e := range entries {
		if !below(e.Key) {
			writeSet(w, e, TypeOf(e.Key))
		}
	}
}

// writeSet writes an entry's records, or its signatures. It passes over an entry that no server would send.
func writeSet(w *bufio.Writer, e keyspace.Entry, rrtype uint16) {
	var buf [rrset.MaxName]byte
	owner, _, named := rrset.SplitKey(&buf, e.Key)
	set, ok := rrset.Parse(TypeOf(e.Key), e.Value)
	if !named || !ok {
		return
	}
	list := set.Records
	if rrtype == dns.TypeRRSIG {
		list = set.Signatures
	}
	for rdata := range list.All() {
		record := append(w.AvailableBuffer(), owner...)
		record = binary.BigEndian.AppendUint16(record, rrtype)
		record = binary.BigEndian.AppendUint16(record, dns.ClassINET)
		record = binary.BigEndian.AppendUint32(record, set.TTL)
		record = binary.BigEndian.AppendUint16(record, uint16(len(rdata)))
		_, _ = w.Write(append(record, rrset.Canonical(rrtype, rdata)...)) // Flush reports any error
	}
}
