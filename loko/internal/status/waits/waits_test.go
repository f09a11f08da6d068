package waits

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

var child, grandchild, stranger = keyspace.ID{1}, keyspace.ID{2}, keyspace.ID{3}

// newLedger has just waited for its child, which gives an answer if it is asked.
func newLedger(kind overlay.WaitKind, answer []httpapi.Wait, err error, lengths ...time.Duration) (*Ledger, map[keyspace.ID]string) {
	source := make(chan engine.Wait, len(lengths))
	for _, length := range lengths {
		now := clock.Now()
		source <- engine.Wait{Peer: child, Kind: kind, Began: now - length, Ended: now}
	}
	members := map[keyspace.ID]string{child: "child", grandchild: "grandchild"}
	return &Ledger{
		Source: source, Log: slog.New(slog.DiscardHandler),
		Ask: func(context.Context, keyspace.ID, time.Duration) ([]httpapi.Wait, error) {
			return slices.Clone(answer), err
		},
		Name: func(id keyspace.ID) (string, bool) {
			name, member := members[id]
			return name, member
		},
	}, members
}

func TestWhoIsBlamed(t *testing.T) {
	blamesChild := []httpapi.Wait{{Proxy: child, Name: "child", Millis: 3000}}
	for name, c := range map[string]struct {
		kind         overlay.WaitKind
		answer, want []httpapi.Wait
		err          error
	}{
		"a silent child is not asked": {kind: overlay.SilentChild, err: errors.New("asked"), want: blamesChild},
		"a child with no excuse":      {kind: overlay.SlowChild, want: blamesChild},
		"a short excuse":              {kind: overlay.SlowChild, answer: []httpapi.Wait{{Proxy: grandchild, Millis: 600}}, want: blamesChild},
		"an excuse from above": {
			kind: overlay.SlowChild, answer: []httpapi.Wait{{Proxy: grandchild, Millis: 3000, Upstream: true}}, want: blamesChild,
		},
		"a grandchild": {
			kind: overlay.SlowChild, answer: []httpapi.Wait{{Proxy: grandchild, Name: "forged", Millis: 2900}},
			want: []httpapi.Wait{{Proxy: grandchild, Name: "grandchild", Millis: 3000}},
		},
		"no member": {kind: overlay.SlowChild, answer: []httpapi.Wait{{Proxy: stranger, Millis: 2900}}, want: blamesChild},
		"a child that cannot say": {
			kind: overlay.SlowChild, err: errors.New("earlier release"),
			want: []httpapi.Wait{{Proxy: child, Name: "child", Millis: 3000, OrBelow: true}},
		},
	} {
		l, _ := newLedger(c.kind, c.answer, c.err, 3*time.Second)
		if got := l.Along(t.Context(), nil, time.Hour); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestAWaitCountsOnlyAsFarAsItOverlaps(t *testing.T) {
	l, _ := newLedger(overlay.SilentChild, nil, nil, 3*time.Second)
	if got := l.Along(t.Context(), nil, httpapi.SlowWrite/2); len(got) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestTotalsHaveSlowWaitsForMembers(t *testing.T) {
	l, members := newLedger(overlay.SilentParent, nil, nil, 3*time.Second, time.Second, 600*time.Millisecond)
	if got := l.Totals(); !maps.Equal(got, map[Label]Total{{"child", true}: {2, 4 * time.Second}}) {
		t.Errorf("got %v", got)
	}
	delete(members, child)
	if got := l.Totals(); len(got) > 0 {
		t.Errorf("a removed proxy has %v", got)
	}
}
