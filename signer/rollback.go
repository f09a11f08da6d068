package signer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// Rollback makes a new change that gives a keyspace the records, steering, plain
// entries and links of an earlier version. Policy and keys stay as they are, and
// a zone's serial advances. If the proxy's log does not reach back that far, the
// error wraps [ErrVersionGone]. A public keyspace cannot go back to a private version.
func (s *Signer) Rollback(ctx context.Context, ref string, version uint64) (Result, error) {
	t, err := s.find(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	options := client.HistoryOptions{Level: linearizable, After: version, Spans: []keyspace.Span{keyspace.PolicySpan()}}
	var removed serial.Mark // a removed zone can be rolled back by its keyspace's ID
	if isZone(t.name) {
		removed, err = readRemoved(ctx, s.client, t.name)
		if err != nil {
			return Result{}, err
		}
		soa, err := rrset.Key(t.name, dns.TypeSOA)
		if err != nil {
			return Result{}, err
		}
		options.Spans = append(options.Spans, keyspace.Key(soa), serial.RemovedSpan())
	}
	var finished finishedEdit
	result, err := s.retry(ctx, t, rereading(&options.Spans, func() (Result, error) {
		history, err := s.client.History(ctx, t.key.id, options)
		switch {
		case err != nil:
			return Result{}, err
		case version == 0 || version > history.State.Version():
			return Result{}, fmt.Errorf("%s has no version %d: its versions run from 1 to %d", t.name, version, history.State.Version())
		case history.Base.Version > version:
			return Result{}, fmt.Errorf("%w: the log of %s at %s goes back to version %d, not %d: try a proxy that has held it for longer, such as the root",
				ErrVersionGone, t.name, s.client.URL(), history.Base.Version, version)
		case !history.State.Private() && basePrivate(history):
			return Result{}, fmt.Errorf("%s was private at version %d and is public now, so going back would publish that version: set access=private first",
				t.name, version)
		}
		return s.attempt(ctx, t, history.State, func(state *keyspace.State) ([]keyspace.Edit, error) {
			records, others, err := undoing(history)
			if err != nil || !isZone(t.name) {
				return others, err
			}
			if slices.ContainsFunc(records, func(e keyspace.Edit) bool { return e.Delete && typeOf(e.Key) == dns.TypeSOA }) {
				return nil, fmt.Errorf("zone %s had no records at version %d: choose another, or remove the zone", t.name, version)
			}
			if records, err = withoutSigning(t.name, state.Tree(), records); err != nil {
				return nil, err
			}
			if err := keepSerial(t.name, state.Tree(), records); err != nil {
				return nil, err
			}
			finished, err = s.finish(t, zoneEdit{origin: t.name, tree: state.Tree(), edits: records, removed: removed})
			return slices.Concat(finished.edits, others), err
		})
	}))
	if err != nil {
		return Result{}, err
	}
	return finished.describe(result), nil
}

// keepSerial takes the earlier serial out of edits that go back. Serials wrap
// round, so one from long ago could pass for a greater one.
func keepSerial(origin string, tree keyspace.Tree, edits []keyspace.Edit) error {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return err
	}
	stored, err := storedSerial(origin, tree)
	at, edited := findEdit(edits, key)
	if err != nil || !stored.Set || !edited {
		return err
	}
	if _, valid := parseSOA(edits[at].Value); valid {
		edits[at].Value = withSerial(edits[at].Value, stored.Serial)
	}
	return nil
}

// basePrivate reports whether a history leads back to a private version. Like
// [keyspace.State.Private], it takes a policy that it cannot see for private.
func basePrivate(h *client.History) bool {
	if len(h.Revisions) == 0 {
		return h.State.Private()
	}
	policy, _, err := h.Revisions[len(h.Revisions)-1].Before.Get(keyspace.DefaultPolicy().Edit().Key)
	return err != nil || slices.Contains(strings.Fields(string(policy)), "access=private")
}

// undoing returns, in key order, the edits that take user data back to a
// history's base.
func undoing(h *client.History) (records, others []keyspace.Edit, err error) {
	var base keyspace.Tree
	touched := map[string]bool{}
	for _, r := range h.Revisions {
		base = r.Before
		for e := range r.Change.Edits() {
			touched[string(e.Key)] = true
		}
	}
	plain, steering := keyspace.Prefix(keyspace.PlainKey("")), rrset.SteeringSpan()
	for _, key := range slices.Sorted(maps.Keys(touched)) {
		old, existed, err := base.Get([]byte(key))
		if err != nil {
			return nil, nil, err
		}
		switch e := (keyspace.Edit{Key: []byte(key), Value: old, Delete: !existed}); {
		case isRecord(e.Key), steering.Contains(e.Key):
			records = append(records, e)
		case plain.Contains(e.Key):
			others = append(others, e)
		}
	}
	records, err = effective(h.State.Tree(), records)
	return records, others, err
}
