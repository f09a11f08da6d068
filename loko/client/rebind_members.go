package client

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

// memberRecordsTTL is how long members' records are used before they are read again.
const memberRecordsTTL = time.Minute

// A checkedReferral is the one that the client last checked against signed records.
type checkedReferral struct {
	referred []httpapi.Peer
	expires  time.Duration
}

// learn replaces the members that the client may use, if the referral has changed
// or their records are old. Of a referral it believes nothing: the IDs in it say
// only which records to read.
func (r *rebinder) learn(referred []httpapi.Peer) (changed bool) {
	same := func(a, b httpapi.Peer) bool { return a.ID == b.ID && a.API == b.API }
	if clock.Now() < r.checked.expires && slices.EqualFunc(referred, r.checked.referred, same) {
		return false
	}
	ctx, cancel := context.WithTimeout(r.lifetime, httpapi.ReadTimeout)
	defer cancel()
	records, whole := r.memberRecords(ctx, r.wanted(referred))
	reach := rebind.NewReach(r.given, func(host string) []netip.Addr {
		addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // without any, it is not followed
		return addresses
	})
	urls, members := slices.Clone(r.given), map[string]keyspace.ID{}
	for _, record := range records {
		if url, ok := reach.Follow(record.Member); ok && !slices.Contains(urls, url) {
			urls = append(urls, url)
			members[url] = record.ID
		}
	}
	whole = whole && ctx.Err() == nil
	if whole {
		r.checked = checkedReferral{referred, clock.Now() + memberRecordsTTL}
	}
	r.locked(func(now time.Duration) {
		if !whole && len(members) < len(r.members) {
			return // a failed read must not cost the client its alternatives
		}
		maps.DeleteFunc(r.confirmed, func(url string, _ keyspace.ID) bool {
			return !slices.Contains(urls, url) || members[url] != r.members[url]
		})
		changed = !maps.Equal(members, r.members)
		r.members = members
		r.chooser.Set(now, urls)
	})
	return changed
}

// wanted returns the best of the members in use, and then those of a referral,
// without any that the client reaches at a URL that it was given.
func (r *rebinder) wanted(referred []httpapi.Peer) (ids []keyspace.ID) {
	r.locked(func(now time.Duration) {
		add := func(id keyspace.ID) {
			given := slices.ContainsFunc(r.given, func(url string) bool { return r.confirmed[url] == id })
			if !given && len(ids) < httpapi.MaxReferred && !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
		best := r.chooser.Order(now)
		for _, url := range best[:min(len(best), rebind.MaxAttempts)] {
			if id, ok := r.members[url]; ok {
				add(id)
			}
		}
		for _, p := range referred {
			add(p.ID)
		}
	})
	return ids
}

// memberRecords returns the signed records of those of ids that the trusted
// directory admits as proxies, and whether every read succeeded.
func (r *rebinder) memberRecords(ctx context.Context, ids []keyspace.ID) (records []httpapi.Peer, whole bool) {
	if len(ids) == 0 {
		return nil, true
	}
	// A proxy that is cut off can still show the way to the others.
	local := keyspace.Level{Kind: keyspace.Local}
	var spans []keyspace.Span
	for _, id := range ids {
		spans = append(spans, keyspace.AdmissionSpan(id))
	}
	directory, err := r.reader.Directory(ctx, local, spans...)
	if err != nil {
		return nil, false
	}
	states, errs := make([]*keyspace.State, len(ids)), make([]error, len(ids))
	inParallel(len(ids), func(i int) {
		if a, ok, _ := directory.Admission(ids[i]); ok && a.Kind == keyspace.KindProxy { // the read covered it
			states[i], errs[i] = r.reader.Read(ctx, ids[i], local, keyspace.MemberSpan())
		}
	})
	for _, state := range states {
		// Whoever kept a used invite can certify later keys, which the tree refuses too.
		if state == nil || state.Head().Signer.Number != 1 {
			continue
		}
		if member, err := state.Member(); err == nil {
			records = append(records, httpapi.Peer{ID: state.ID(), Member: member})
		}
	}
	return records, !slices.ContainsFunc(errs, func(err error) bool { return err != nil })
}
