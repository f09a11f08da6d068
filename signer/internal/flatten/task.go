package flatten

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

// maxRetry bounds the pause after a failure, which doubles from minTTL.
const maxRetry = 30 * time.Second

var errOutdated = errors.New("the ALIAS has changed")

// A task keeps the addresses of one ALIAS, for as long as that and the resolver stay the same.
type task struct {
	*Parts
	record   alias.Record
	zone     string
	id       keyspace.ID
	resolver Resolver
	slots    chan struct{}

	families     [2]family // in the order of [alias.AddressTypes]
	failingSince atomic.Pointer[time.Time]
}

// answers has one for each family, or nil for one that is to stay as it is.
type answers [2]*answer

func (t *task) run(ctx context.Context) {
	log := t.Log.With("alias", t.record.Name, "target", t.record.Target)
	for i := range t.families {
		t.families[i].limit = t.record.TTL
	}
	for retry := minTTL; ; {
		select {
		case t.slots <- struct{}{}:
		case <-ctx.Done():
			return
		}
		found, wait, err := t.resolve(ctx)
		<-t.slots
		err = errors.Join(err, t.publish(ctx, found, log))
		if ctx.Err() != nil {
			return
		}
		if !errors.Is(err, errOutdated) { // or else the keeper is about to end this task
			t.note(err, log)
		}
		if err == nil {
			retry = minTTL
		} else {
			wait = min(wait, retry)
			retry = min(2*retry, maxRetry)
		}
		if !clock.Sleep(ctx, wait) {
			return
		}
	}
}

func (t *task) note(err error, log *slog.Logger) {
	switch failing := t.failingSince.Load() != nil; {
	case err != nil && !failing:
		t.failingSince.Store(new(time.Now().UTC()))
		log.Error("cannot resolve an ALIAS, which keeps the addresses that it has", "error", err)
	case err == nil && failing:
		t.failingSince.Store(nil)
		log.Info("an ALIAS resolves again")
	}
}

// resolve also returns how long its answers hold. A family is emptied only while the other has addresses,
// since some servers deny a name that does not exist in the same way.
func (t *task) resolve(ctx context.Context) (found answers, wait time.Duration, _ error) {
	var all [2]answer
	var errs [2]error
	var lookups sync.WaitGroup
	for i, rrtype := range alias.AddressTypes {
		lookups.Go(func() { all[i], errs[i] = t.resolver.lookUp(ctx, t.record.Name, t.record.Target, rrtype) })
	}
	lookups.Wait()
	err := cmp.Or(errs[:]...)
	wait = maxTTL
	if len(all[0].addresses)+len(all[1].addresses) == 0 {
		return found, wait, cmp.Or(err, fmt.Errorf("%s has no addresses", t.record.Target))
	}
	for i := range all {
		if errs[i] == nil {
			found[i] = new(t.families[i].observe(all[i]))
			wait = min(wait, max(time.Duration(found[i].ttl)*time.Second, minTTL))
		}
	}
	return found, wait, err
}

// publish looks before it writes, so that an answer that changes nothing costs one small read.
func (t *task) publish(ctx context.Context, found answers, log *slog.Logger) error {
	key := t.record.Key()
	spans := []keyspace.Span{keyspace.Prefix(key[:len(key)-2])}
	state, err := t.Finder.Client.Read(ctx, t.id, zonelist.Fresh, spans...)
	if err != nil {
		return err
	}
	edits, err := t.edits(state.Tree(), found)
	if len(edits) > 0 {
		edits, err = t.commit(ctx, spans, found)
	}
	if errors.Is(err, errOutdated) {
		return errors.Join(err, t.repairIndex(ctx))
	} else if err != nil {
		return fmt.Errorf("its addresses cannot be published: %w", err)
	}
	for i, a := range found {
		if a == nil {
			continue
		}
		rrtype := alias.AddressTypes[i]
		written := slices.ContainsFunc(edits, func(e keyspace.Edit) bool { return alias.TypeOf(e.Key) == rrtype })
		t.families[i].done(*a, written, time.Now())
		if written {
			log.Info("published an ALIAS's addresses", "type", dns.Type(rrtype), "addresses", a.addresses, "ttl", a.ttl)
		}
	}
	return nil
}

func (t *task) commit(ctx context.Context, spans []keyspace.Span, found answers) (edits []keyspace.Edit, _ error) {
	target, err := t.Finder.Find(ctx, t.zone)
	if err != nil {
		return nil, err
	}
	credit := t.Committer.Credit()
	credit.Message = "addresses of an ALIAS"
	spans = append(spans, zoneedit.SOASpan(target.Name))
	_, err = t.Finisher.Commit(ctx, t.Committer.As(credit), target, spans,
		func(tree keyspace.Tree) (_ zoneedit.Edit, err error) {
			edits, err = t.edits(tree, found)
			return zoneedit.Edit{Edits: slices.Clone(edits), Addresses: aliasedit.Resolved}, err
		})
	if errors.Is(err, zoneedit.ErrPresigned) {
		err = errors.New("the zone is signed elsewhere: have its primary send addresses, or sign it here")
	}
	return edits, err
}

// edits returns what a tree needs of some answers, if it still has the ALIAS.
func (t *task) edits(tree keyspace.Tree, found answers) (edits []keyspace.Edit, _ error) {
	aliasKey := t.record.Key()
	value, _, _ := tree.Get(aliasKey) // all at the name has been read
	if now, _ := alias.Parse(aliasKey, value); now != t.record {
		return nil, errOutdated
	}
	for i, a := range found {
		key := alias.Sibling(aliasKey, alias.AddressTypes[i])
		if a == nil || !t.families[i].wants(*a, storedAt(tree, key), time.Now()) {
			continue
		}
		e, err := t.encode(key, *a)
		if err != nil {
			return nil, err
		}
		edits = append(edits, e)
	}
	return edits, nil
}

func storedAt(tree keyspace.Tree, key []byte) answer {
	value, _, _ := tree.Get(key)
	records, err := rrset.Decode(key, value)
	if err != nil {
		return answer{}
	}
	return answer{addressesOf(records), records[0].Header().Ttl}
}

func (t *task) encode(key []byte, a answer) (keyspace.Edit, error) {
	if len(a.addresses) == 0 {
		return keyspace.Edit{Key: key, Delete: true}, nil
	}
	h := dns.RR_Header{Name: t.record.Name, Rrtype: alias.TypeOf(key), Class: dns.ClassINET, Ttl: a.ttl}
	var records []dns.RR
	for _, address := range a.addresses {
		records = append(records, rrset.Unpack(h, address.AsSlice()))
	}
	entry, err := rrset.Encode(records)
	return keyspace.Edit{Key: key, Value: entry.Value}, err
}

// repairIndex is for an ALIAS that an earlier release has changed, and so left in the index as it was.
func (t *task) repairIndex(ctx context.Context) error {
	target, err := t.Finder.Find(ctx, t.zone)
	if err != nil {
		return err
	}
	key := t.record.Key()
	spans := []keyspace.Span{keyspace.Key(key), alias.IndexSpan()}
	_, err = t.Committer.Commit(ctx, target, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		indexed, err := alias.Indexed(state.Tree(), false)
		if !slices.Contains(indexed, t.record) {
			return nil, err
		}
		value, _, err := state.Tree().Get(key)
		return []keyspace.Edit{alias.Note(key, value, false)}, err
	})
	return err
}
