package turns

import (
	"context"
	"crypto/ed25519"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A root is a table, and the one keyspace whose changes it admits.
type root struct {
	Table
	t     *testing.T
	key   keyspace.SigningKey
	state *keyspace.State
}

func signingKey(number uint64) keyspace.SigningKey {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	return keyspace.Certify(private, private, number)
}

func newRoot(t *testing.T) *root {
	r := &root{t: t, key: signingKey(2), state: keyspace.Empty(signingKey(2).Keyspace())}
	r.wantCommit(0, nil)
	return r
}

func (r *root) request(writer byte, length time.Duration, key keyspace.SigningKey) []byte {
	time.Sleep(time.Millisecond) // so that each has a date of its own
	return httpapi.Turn{Keyspace: r.state.ID(), Writer: author.Writer{writer}, Length: length, Asked: time.Now()}.Sign(key)
}

func (r *root) send(ctx context.Context, request []byte) <-chan error {
	answer := make(chan error, 1)
	go func() { answer <- r.Ask(ctx, request, r.held) }()
	synctest.Wait()
	return answer
}

func (r *root) held(keyspace.ID) *keyspace.State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func (r *root) ask(writer byte, length time.Duration) <-chan error {
	return r.send(r.t.Context(), r.request(writer, length, r.key))
}

func (r *root) wantCommit(writer byte, want error) {
	r.t.Helper()
	note := author.Note{Writer: author.Writer{writer}}.Edit()
	change, next, _ := r.state.Sign(r.key, []keyspace.Edit{note}, keyspace.SignOptions{})
	if err := r.Admit(r.state, change); !errors.Is(err, want) {
		r.t.Fatalf("writer %d: got %v, want %v", writer, err, want)
	} else if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.state = next
	}
}

func (r *root) wantAnswer(answer <-chan error, want error) {
	r.t.Helper()
	if err := <-answer; !errors.Is(err, want) {
		r.t.Fatalf("got %v, want %v", err, want)
	}
}

func TestWritersTakeTurnsInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		r.wantAnswer(r.ask(1, time.Second), nil)
		second, third := r.ask(2, time.Second), r.ask(3, time.Second)
		r.wantCommit(2, keyspace.ErrConflict)

		stale, _, _ := keyspace.Empty(r.state.ID()).Sign(r.key, []keyspace.Edit{author.Note{Writer: author.Writer{1}}.Edit()}, keyspace.SignOptions{})
		_ = r.Admit(r.state, stale)
		if synctest.Wait(); len(second) > 0 {
			t.Fatal("a change that cannot apply ended a turn")
		}
		r.wantCommit(1, nil)
		r.wantAnswer(second, nil)
		r.wantCommit(1, keyspace.ErrConflict)
		r.wantAnswer(r.ask(2, 0), nil) // gives it back
		r.wantAnswer(third, nil)
		r.wantCommit(3, nil)
		r.wantCommit(1, nil)
	})
}

func TestAWriterThatHasGoneHoldsNobodyUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		r.wantAnswer(r.ask(1, time.Hour), nil)
		ctx, cancel := context.WithCancel(t.Context())
		gone := r.send(ctx, r.request(2, time.Hour, r.key))
		cancel()
		r.wantAnswer(gone, overlay.ErrBusy)
		began := time.Now()
		r.wantAnswer(r.ask(3, time.Second), nil)
		if waited := time.Since(began); waited > httpapi.MaxTurn {
			t.Errorf("waited %v", waited)
		}
		time.Sleep(2 * time.Second)
		r.wantCommit(4, nil)
	})
}

func TestOnlyTheWriterWhoseTurnItIsCanExtendIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		extend := func(writer byte) {
			turn := httpapi.Turn{Keyspace: r.state.ID(), Writer: author.Writer{writer}, Length: 3 * time.Second, Extend: true}
			time.Sleep(time.Millisecond)
			turn.Asked = time.Now()
			r.wantAnswer(r.send(t.Context(), turn.Sign(r.key)), nil)
		}
		r.wantAnswer(r.ask(1, time.Second), nil)
		extend(1)
		time.Sleep(2 * time.Second)
		r.wantCommit(2, keyspace.ErrConflict)
		extend(2)
		time.Sleep(2 * time.Second)
		extend(1) // too late
		r.wantCommit(3, nil)
	})
}

func TestOnlyAKeyHolderGetsATurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		r.wantAnswer(r.send(t.Context(), r.request(1, time.Second, signingKey(1))), keyspace.ErrRetired)
		_, stranger, _ := ed25519.GenerateKey(nil)
		r.wantAnswer(r.send(t.Context(), r.request(1, time.Second, keyspace.Certify(stranger, stranger, 9))), keyspace.ErrForged)

		copied, old := r.request(1, time.Second, r.key), r.request(2, time.Second, r.key)
		r.wantAnswer(r.send(t.Context(), copied), nil)
		r.wantCommit(1, nil)
		r.wantAnswer(r.send(t.Context(), copied), httpapi.ErrBadRequest)
		time.Sleep(maxSkew + time.Second)
		r.wantAnswer(r.send(t.Context(), old), httpapi.ErrBadRequest)
		r.wantCommit(3, nil)
	})
}
