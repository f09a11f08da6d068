package broker

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A root is a broker, and one keyspace with an editor.
type root struct {
	*Broker
	t     *testing.T
	state atomic.Pointer[keyspace.State]
}

func signingKey(number uint64) keyspace.SigningKey {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	return keyspace.Certify(private, private, number)
}

var zone = signingKey(1).Keyspace()

func newRoot(t *testing.T) *root {
	r := &root{t: t}
	r.Broker = New(r, func(id keyspace.ID) bool { return id == zone })
	r.state.Store(keyspace.Empty(zone))
	r.commit(1, fuzztest.Must(grant.Editor{Name: "alice", PublicKey: make([]byte, ed25519.PublicKeySize)}.Edit()))
	return r
}

func (r *root) Held(keyspace.ID) *keyspace.State { return r.state.Load() }
func (r *root) Copies() []*keyspace.State        { return []*keyspace.State{r.state.Load()} }

func (r *root) commit(number uint64, edits ...keyspace.Edit) {
	_, next, _ := r.state.Load().Sign(signingKey(number), edits, keyspace.SignOptions{})
	r.state.Store(next)
}

func (r *root) register(key keyspace.SigningKey, challenge []byte) ([]byte, error) {
	registration := httpapi.Registration{Challenge: challenge, Proofs: []httpapi.KeyProof{httpapi.ProveKey(key, challenge)}}
	return r.Register(r.t.Context(), fuzztest.Must(registration.Marshal()))
}

func (r *root) signer() []byte {
	time.Sleep(time.Millisecond)
	return fuzztest.Must(r.register(signingKey(1), fuzztest.Must(r.Challenge(r.t.Context(), nil))))
}

type answer struct {
	body []byte
	err  error
}

func start(ctx context.Context, handler func(context.Context, []byte) ([]byte, error), request []byte) <-chan answer {
	answered := make(chan answer, 1)
	go func() {
		body, err := handler(ctx, request)
		answered <- answer{body, err}
	}()
	synctest.Wait()
	return answered
}

func (r *root) submit(editor string) (*edit.Signed, <-chan answer) {
	key := fuzztest.Must(edit.NewKey(keyspace.ID{1}, editor))
	signed := fuzztest.Must(key.Sign(zone, edit.Edit{}, time.Now().Add(edit.Lifetime)))
	return signed, start(r.t.Context(), r.Submit, signed.Bytes())
}

func (r *root) deliver(session []byte, signed *edit.Signed, key keyspace.SigningKey) error {
	_, err := r.Deliver(r.t.Context(), slices.Concat(session, signed.Hash[:], edit.Verdict{Edit: signed.Hash}.Sign(key)))
	return err
}

func (r *root) wantEdit(poll <-chan answer, signed *edit.Signed) {
	r.t.Helper()
	if got := <-poll; got.err != nil || !bytes.Equal(got.body, httpapi.AppendSection(nil, signed.Bytes())) {
		r.t.Fatalf("the poll gave %d bytes and %v, not the edit", len(got.body), got.err)
	}
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestAnotherSignerTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		frozen, spare := r.signer(), r.signer()
		frozenPoll, sparePoll := start(t.Context(), r.Poll, frozen), start(t.Context(), r.Poll, spare)
		signed, verdict := r.submit("alice")
		r.wantEdit(frozenPoll, signed)
		if len(sparePoll) > 0 {
			t.Fatal("both signers were given the edit at once")
		}
		r.wantEdit(sparePoll, signed)

		_, stranger, _ := ed25519.GenerateKey(nil)
		wantErr(t, r.deliver(spare, signed, keyspace.Certify(stranger, stranger, 1)), keyspace.ErrForged)
		wantErr(t, r.deliver(spare, signed, signingKey(1)), nil)
		_, err := edit.CheckVerdict(r.Held(zone), signed.Hash, (<-verdict).body)
		wantErr(t, err, nil)

		frozenPoll, sparePoll = start(t.Context(), r.Poll, frozen), start(t.Context(), r.Poll, spare)
		signed, _ = r.submit("alice")
		if r.wantEdit(sparePoll, signed); len(frozenPoll) > 0 {
			t.Fatal("the slow signer is still preferred")
		}

		// A signer that is given an edit late, and does not answer, gains nothing by that.
		r.wantEdit(frozenPoll, signed)
		wantErr(t, r.deliver(spare, signed, signingKey(1)), nil)
		frozenPoll, sparePoll = start(t.Context(), r.Poll, frozen), start(t.Context(), r.Poll, spare)
		signed, _ = r.submit("alice")
		if r.wantEdit(sparePoll, signed); len(frozenPoll) > 0 {
			t.Fatal("the signer that did not answer is preferred")
		}
	})
}

func TestTheNearerSignerIsPreferred(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		challenge := fuzztest.Must(r.Challenge(t.Context(), nil))
		time.Sleep(80 * time.Millisecond)
		far, near := fuzztest.Must(r.register(signingKey(1), challenge)), r.signer()
		farPoll, nearPoll := start(t.Context(), r.Poll, far), start(t.Context(), r.Poll, near)
		signed, _ := r.submit("alice")
		if len(farPoll) > 0 {
			t.Fatal("the far signer was given the edit")
		}
		r.wantEdit(nearPoll, signed)
	})
}

func TestWithNoSigner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		wantUnattended := func(want int) {
			t.Helper()
			if got := r.Unattended(); len(got) != want {
				t.Fatalf("unattended: %v, want %d", got, want)
			}
		}
		wantUnattended(1)
		_, verdict := r.submit("alice")
		wantErr(t, (<-verdict).err, edit.ErrNoSigner)

		ctx, kill := context.WithCancel(t.Context())
		poll := start(ctx, r.Poll, r.signer())
		wantUnattended(0)
		kill()
		<-poll
		wantUnattended(1)

		// One that took the edit may yet apply it.
		poll = start(t.Context(), r.Poll, r.signer())
		signed, verdict := r.submit("alice")
		r.wantEdit(poll, signed)
		wantErr(t, (<-verdict).err, overlay.ErrUnknown)

		start(t.Context(), r.Poll, r.signer())
		r.commit(2) // which retires its key
		wantUnattended(1)
		_, verdict = r.submit("alice")
		wantErr(t, (<-verdict).err, edit.ErrNoSigner)

		r.commit(2, grant.Revoke("alice"))
		wantUnattended(0)
	})
}

func TestASignerMustProveACurrentKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		r.commit(2)
		challenge := fuzztest.Must(r.Challenge(t.Context(), nil))
		_, err := r.register(signingKey(1), challenge)
		wantErr(t, err, keyspace.ErrRetired)
		_, stranger, _ := ed25519.GenerateKey(nil)
		_, err = r.register(keyspace.Certify(stranger, stranger, 3), challenge)
		wantErr(t, err, keyspace.ErrNotAdmitted)
		_, err = r.register(signingKey(2), fuzztest.Must(newRoot(t).Challenge(t.Context(), nil)))
		wantErr(t, err, httpapi.ErrBadRequest)
		_, err = r.Poll(t.Context(), make([]byte, len(httpapi.Session{})))
		wantErr(t, err, errNoSession)

		session, err := r.register(signingKey(2), challenge)
		wantErr(t, err, nil)
		time.Sleep(sessionLife + time.Second)
		_, err = r.register(signingKey(2), challenge)
		wantErr(t, err, httpapi.ErrBadRequest)
		_, err = r.Poll(t.Context(), session)
		wantErr(t, err, errNoSession)
	})
}

func TestOneEditorCannotFillTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoot(t)
		for range maxPerEditor {
			r.submit("alice")
		}
		_, verdict := r.submit("alice")
		wantErr(t, (<-verdict).err, overlay.ErrBusy)
		_, verdict = r.submit("bob")
		wantErr(t, (<-verdict).err, edit.ErrNoSigner)
		if synctest.Wait(); len(r.waiting) > 0 || r.size > 0 {
			t.Errorf("%d edits and %d bytes remain", len(r.waiting), r.size)
		}
	})
}
