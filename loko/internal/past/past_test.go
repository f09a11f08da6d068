package past

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/pasttest"
)

func keyOf(i int) string { return fmt.Sprint("k", i) }

func spanOf(i int) keyspace.Span { return keyspace.Key([]byte(keyOf(i))) }

func randomHistory(versions int, random *rand.Rand) *pasttest.History {
	h := pasttest.New(1)
	for range versions {
		h.Put(keyOf(random.IntN(6)), []byte{byte(random.IntN(3))})
	}
	return h
}

func fetcher(p *Pager, h *pasttest.History) func(history.Query) ([]byte, error) {
	return func(q history.Query) ([]byte, error) {
		q, err := history.ParseQuery(q.Bytes())
		if err != nil {
			return nil, err
		}
		return p.Page(context.Background(), Request{Query: q, State: h.Now()})
	}
}

// selected is the model: it compares whole states.
func selected(h *pasttest.History, q history.Query) (versions []uint64) {
	spans := slices.Clone(q.Spans)
	for v := q.From.Version; v > q.After && (q.Limit == 0 || uint64(len(versions)) < q.Limit); v-- {
		changed := func(s keyspace.Span) bool {
			old, _, _ := h.States[v-1].Tree().Get(s.From)
			next, _, _ := h.States[v].Tree().Get(s.From)
			return !bytes.Equal(old, next)
		}
		if q.Mode == history.Contents || q.Newest > 0 && v > q.Newest || q.Spans != nil && !slices.ContainsFunc(spans, changed) {
			continue
		}
		versions = append(versions, v)
		if q.Mode == history.LastChanges {
			spans = slices.DeleteFunc(spans, changed)
		}
	}
	return versions
}

func TestWalksMatchTheModel(t *testing.T) {
	random := rand.New(rand.NewPCG(15, 15))
	h := randomHistory(40, random)
	for range 150 {
		p := NewPager(h.Source)
		p.maxScan = 1 << (9 + random.IntN(8)) // from a page for each version to one for all
		from := 1 + random.Uint64N(40)
		q := history.Query{
			From: history.At(h.States[from].Head()), After: random.Uint64N(from + 1), Mode: history.Mode(random.IntN(3)),
			Newest: random.Uint64N(2) * random.Uint64N(40), Limit: random.Uint64N(4),
		}
		if q.Mode != history.Changes || random.IntN(2) == 0 {
			q.Spans = []keyspace.Span{spanOf(random.IntN(7)), spanOf(random.IntN(7))}
		}
		var got []uint64
		outcome, err := history.Walk(h.Now().ID(), q, fetcher(p, h), func(s history.Step) {
			got = append(got, s.Head.Version)
			if s.Before.Root() != h.States[s.Head.Version-1].Tree().Root() {
				t.Errorf("version %d follows another tree", s.Head.Version)
			}
		})
		if want := selected(h, q); err != nil || outcome.End != history.Complete || !slices.Equal(got, want) {
			t.Fatalf("%+v: got %v, end %d and %v; want %v", q, got, outcome.End, err, want)
		}
		if q.Mode == history.Contents && outcome.State.History() != h.States[q.After].History() {
			t.Fatalf("%+v: ended at version %d", q, outcome.State.Version())
		}
	}
}

// A walk must fail, or else give only what is true.
func TestAlteredPagesAreCaught(t *testing.T) {
	h := pasttest.New(1)
	for _, key := range []int{1, 1, 2, 2, 1} {
		h.Put(keyOf(key), []byte(fmt.Sprint("value", len(h.States))))
	}
	q := history.Query{From: history.At(h.Now().Head()), After: 1, Spans: []keyspace.Span{spanOf(1)}}
	page, _ := fetcher(NewPager(h.Source), h)(q)
	caught := 0
	for i := range page {
		altered := bytes.Clone(page)
		altered[i] ^= 1
		_, err := history.Walk(h.Now().ID(), q, func(history.Query) ([]byte, error) { return altered, nil },
			func(s history.Step) {
				old, _, _ := s.Before.Get([]byte(keyOf(1)))
				want, _, _ := h.States[s.Head.Version-1].Tree().Get([]byte(keyOf(1)))
				if !bytes.Equal(old, want) || s.Head.History() != h.States[s.Head.Version].History() {
					t.Errorf("with byte %d altered, version %d replaced %q", i, s.Head.Version, old)
				}
			})
		if errors.As(err, new(*history.UnverifiedError)) {
			caught++
		}
	}
	const signatures = 5 * 64 // of the heads that hashes vouch for: two in each revision, and one passed over
	if caught != len(page)-signatures {
		t.Errorf("%d of %d alterations were caught", caught, len(page))
	}
}

func TestAnotherBranchIsCaught(t *testing.T) {
	h := randomHistory(8, rand.New(rand.NewPCG(1, 1)))
	lost := h.Branch(3)
	for len(lost.States) < len(h.States) {
		lost.Put("other", nil)
	}
	q := history.Query{From: history.At(h.Now().Head()), After: 5, Mode: history.Contents}
	lie := func(q history.Query) ([]byte, error) {
		q.From = history.At(lost.Now().Head())
		return fetcher(NewPager(lost.Source), lost)(q)
	}
	if _, err := history.Walk(h.Now().ID(), q, lie, nil); !errors.Is(err, keyspace.ErrForged) {
		t.Errorf("got %v", err)
	}
	if outcome, err := history.Walk(h.Now().ID(), q, fetcher(NewPager(lost.Source), lost), nil); outcome.End != history.Gone {
		t.Errorf("an honest proxy on another branch gives %+v, %v", outcome, err)
	}
}

func TestAnOwnersReadLeavesStrangersNoWayIn(t *testing.T) {
	h := pasttest.New(1)
	policy := keyspace.DefaultPolicy()
	public := policy.Edit()
	policy.Access = keyspace.AccessPrivate
	h.Put(string(public.Key), policy.Edit().Value)
	for i := range 3 {
		h.Put(keyOf(i), []byte("secret"))
	}
	p := NewPager(h.Source)
	p.maxScan = 1 // so that the owner's page leaves a bookmark, at version 3
	q := history.Query{From: history.At(h.Now().Head()), Mode: history.Contents}
	if _, err := p.Page(t.Context(), Request{Query: q, State: h.Now(), Privileged: true}); err != nil {
		t.Fatal(err)
	}
	q.From, q.After, q.Spans = history.At(h.States[3].Head()), 3, []keyspace.Span{{}}
	for range 2 {
		if outcome, err := history.Walk(h.Now().ID(), q, fetcher(p, h), nil); outcome.End != history.Private || outcome.State != nil {
			t.Errorf("a stranger gets %+v, %v", outcome, err)
		}
		h.Put(string(public.Key), public.Value)
	}
}

func FuzzQueryAndPage(f *testing.F) {
	h := randomHistory(6, rand.New(rand.NewPCG(2, 2)))
	fetch := fetcher(NewPager(h.Source), h)
	for _, spans := range [][]keyspace.Span{nil, {spanOf(1)}} {
		q := history.Query{From: history.At(h.Now().Head()), Spans: spans}
		page, _ := fetch(q)
		f.Add(q.Bytes(), page)
	}
	f.Fuzz(func(t *testing.T, query, page []byte) {
		q, err := history.ParseQuery(query)
		if err != nil {
			return
		}
		_, _ = fetch(q)
		pages := 0
		once := func(history.Query) ([]byte, error) {
			if pages++; pages > 1 {
				return history.Stop(history.Gone), nil
			}
			return page, nil
		}
		_, _ = history.Walk(h.Now().ID(), q, once, func(s history.Step) {
			if s.Before.Root() != h.States[s.Head.Version-1].Tree().Root() {
				t.Errorf("version %d follows another tree", s.Head.Version)
			}
		})
	})
}
