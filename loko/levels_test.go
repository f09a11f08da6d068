package loko_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
)

func TestWeakLevelsServeTheCopyAtHand(t *testing.T) {
	t.Parallel()
	for _, level := range []keyspace.Level{{Kind: keyspace.Local}, {Kind: keyspace.Bounded, Bound: time.Hour}} {
		t.Run(level.String(), func(t *testing.T) {
			t.Parallel()
			tree := proxytest.New(t, shortLease)
			zone := tree.Apply("example.", smallZone).Keyspace
			_, first, err := tree.Root.Signer.SetPolicy(t.Context(), "example.", func(p *keyspace.Policy) error {
				p.Level, p.Replicas, p.CutOff = level, keyspace.ReplicasDemand, keyspace.CutOffFail
				return nil
			})
			check(t, err)
			edge := tree.Join(tree.Root)
			wantVersion := func(level keyspace.Level, want uint64) {
				t.Helper()
				state, err := edge.NewClient().Read(t.Context(), zone, level) // with no pin to make it ask again
				check(t, err)
				if state.Version() != want {
					t.Fatalf("a read at %v gave version %d, want %d", level, state.Version(), want)
				}
			}

			// A linearizable read leaves a copy, and no reason to subscribe.
			wantVersion(keyspace.Level{}, first.Version)
			setWWW(t, tree.Root, "second")
			wantVersion(level, first.Version)
			tight := keyspace.Level{Kind: keyspace.Bounded, Bound: time.Nanosecond}
			wantVersion(tight, first.Version+1)

			tree.Root.Stop()
			proxytest.Eventually(t, func() error {
				if statusOf(t, edge).Leased {
					return errors.New("the edge still holds a lease")
				}
				return nil
			})
			wantVersion(level, first.Version+1)
			awaitAnswer(t, edge, "second")
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			if _, err := edge.NewClient().Read(ctx, zone, tight); err == nil {
				t.Error("a proxy that is cut off answered beyond the bound")
			}
		})
	}
}
