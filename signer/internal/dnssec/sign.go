package dnssec

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	day = 24 * time.Hour
	// A signature lasts from minValidity to that plus jitter, which spreads the
	// renewal of a zone that was signed at once.
	minValidity = 25 * day
	jitter      = 5 * day
	// backdating allows for validators whose clocks are slow.
	backdating = time.Hour
	// ClockTolerance is how far clocks may differ with no harm done.
	ClockTolerance = backdating
	// minShare is the fewest entries that are worth a goroutine.
	minShare = 8
)

// signAll signs the values of edits in place, on all cores. It returns the
// longest TTL among them.
func (z *Zone) signAll(edits []keyspace.Edit, now time.Time) (uint32, error) {
	workers := min(runtime.GOMAXPROCS(0), 1+len(edits)/minShare)
	longest := make([]uint32, workers)
	var group errgroup.Group
	for w := range workers {
		group.Go(func() (err error) {
			for i := w; i < len(edits) && err == nil; i += workers {
				e := &edits[i]
				e.Value, err = rewrite(e.Key, e.Value, func(set rrset.Set) ([]byte, error) {
					longest[w] = max(longest[w], set.TTL)
					return z.signSet(e.Key, set, now)
				})
			}
			return err
		})
	}
	err := group.Wait()
	return slices.Max(longest), err
}

// keysFor returns the keys that sign an entry.
func (z *Zone) keysFor(key []byte) (keys []openKey, validity time.Duration) {
	if signedByKSK(z.apex, key) {
		return z.ksks, minValidity
	}
	return z.zsks, minValidity + rand.N(jitter)
}

// signSet returns the value of an RRset or of a candidate, signed.
func (z *Zone) signSet(key []byte, set rrset.Set, now time.Time) ([]byte, error) {
	if key[0] == rrset.ClassSteering {
		key = rrset.SteeredKey(key)
	}
	owner, rrtype, err := rrset.ParseKey(key)
	if err != nil {
		return nil, err
	}
	value, err := z.signRecords(key, owner, set, now)
	if err != nil {
		return nil, fmt.Errorf("cannot sign %s %s: %w", owner, rrset.Type(rrtype), err)
	}
	return value, nil
}

func (z *Zone) signRecords(key []byte, owner string, set rrset.Set, now time.Time) ([]byte, error) {
	// miekg/dns takes any name that begins with a star for a wildcard, and cannot
	// spell the root's.
	if owner == "*." {
		return nil, errors.New("a wildcard directly below the root is not supported")
	} else if owner[0] == '*' && !strings.HasPrefix(owner, "*.") {
		owner = `\042` + owner[1:]
	}
	// In generic form, what is signed is the stored bytes whatever their type.
	header := dns.RR_Header{Name: owner, Rrtype: TypeOf(key), Class: dns.ClassINET, Ttl: set.TTL}
	var records, rrsigs []dns.RR
	for rest := set.Records; len(rest) > 0; {
		var rdata []byte
		rdata, rest = rest.Next()
		records = append(records, &dns.RFC3597{
			Hdr: header, Rdata: hex.EncodeToString(rrset.Canonical(header.Rrtype, rdata)),
		})
	}
	keys, validity := z.keysFor(key)
	for _, k := range keys {
		rrsig := &dns.RRSIG{
			Algorithm: k.algorithm, KeyTag: k.tag, SignerName: z.origin,
			Inception: uint32(z.earliest(now).Add(-backdating).Unix()), Expiration: uint32(now.Add(validity).Unix()),
		}
		if err := rrsig.Sign(k.private, records); err != nil {
			return nil, err
		}
		rrsigs = append(rrsigs, rrsig)
	}
	var buf [rrset.MaxName]byte
	wire, _, _ := rrset.SplitKey(&buf, key) // it has been parsed
	return set.Signed(wire, header.Rrtype, rrsigs)
}
