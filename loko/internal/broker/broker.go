// Package broker passes editors' edits to signers, and their verdicts back. It works at the root.
//
// A signer has no open port. It proves its working keys on a challenge, and then polls.
// An edit waits here only while its editor does, and goes to another signer if the first
// is slow. Nothing is stored: an editor sends its edit again, and it still applies once.
//
// [Follows] uses the same sessions to learn how followed zones stand, and [Relay] to pass on DNS messages.
package broker

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// Limits on the edits that wait: one editor's of one keyspace, and all.
	maxPerEditor = 256
	maxEdits     = 4096
	maxBytes     = 4 * edit.MaxSize

	// signerWait gives a signer time to notice a new zone, or a new root.
	signerWait = 5 * time.Second
)

// Copies is what the root holds.
type Copies interface {
	// Held returns the copy of a keyspace, or else the empty state.
	Held(keyspace.ID) *keyspace.State
	Copies() []*keyspace.State
}

// A Broker holds the edits that wait, and the signers that poll.
type Broker struct {
	copies   Copies
	admitted func(keyspace.ID) bool
	secret   [32]byte // authenticates challenges

	mu       sync.Mutex
	waiting  []*parcel // oldest first
	size     int
	sessions map[httpapi.Session]*session
	news     chan struct{} // closed and replaced when a poll may find something
}

// A parcel is an edit on its way to a signer.
type parcel struct {
	*edit.Signed
	arrived time.Time
	senders int
	// offered says when each signer was last given it, and latest which was the last.
	offered map[*session]time.Time
	latest  *session

	judged  chan struct{}
	verdict []byte
}

// transferTime is what a large edit may take on top of any other wait.
func (p *parcel) transferTime() time.Duration {
	return time.Duration(p.Size/httpapi.SlowestRate) * time.Second
}

// New returns a broker.
func New(copies Copies, admitted func(keyspace.ID) bool) *Broker {
	b := &Broker{
		copies: copies, admitted: admitted, sessions: map[httpapi.Session]*session{}, news: make(chan struct{}),
	}
	_, _ = rand.Read(b.secret[:]) // documented never to fail
	return b
}

// Submit serves [httpapi.EditsPath], for an edit whose grant the first proxy has checked.
func (b *Broker) Submit(ctx context.Context, request []byte) (verdict []byte, _ error) {
	signed, err := edit.Read(bytes.NewReader(request), nil)
	if err != nil {
		return nil, err
	}
	p, err := b.enqueue(signed)
	if err != nil {
		return nil, err
	}
	defer b.withdraw(p)
	ctx, cancel := context.WithTimeout(ctx, httpapi.MaxEditWait+p.transferTime())
	defer cancel()
	for {
		select {
		case <-p.judged:
			return p.verdict, nil
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: no signer gave a verdict in time; sending the edit again is safe",
				overlay.ErrUnknown)
		case <-time.After(signerWait):
		}
		if b.abandon(p) {
			return nil, fmt.Errorf("%w with a working key of this keyspace is connected, and nothing was applied: "+
				"ask the owner to run `loko signer`, or `loko serve --signer`", edit.ErrNoSigner)
		}
	}
}

func (b *Broker) enqueue(signed *edit.Signed) (*parcel, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	own := 0
	for _, p := range b.waiting {
		if p.Hash == signed.Hash {
			p.senders++
			return p, nil
		}
		if p.Keyspace == signed.Keyspace && p.Editor == signed.Editor {
			own++
		}
	}
	if own >= maxPerEditor || len(b.waiting) >= maxEdits || b.size+len(signed.Bytes()) > maxBytes {
		return nil, fmt.Errorf("%w: too many edits are waiting for a signer: try again shortly", overlay.ErrBusy)
	}
	p := &parcel{
		Signed: signed, arrived: time.Now(), senders: 1,
		offered: map[*session]time.Time{}, judged: make(chan struct{}),
	}
	b.waiting = append(b.waiting, p)
	b.size += len(signed.Bytes())
	b.announce()
	return p, nil
}

func (b *Broker) announce() {
	close(b.news)
	b.news = make(chan struct{})
}

// abandon drops an edit that no signer has seen, and that none is there to take.
func (b *Broker) abandon(p *parcel) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.latest != nil || b.preferred(p.Keyspace, time.Now()) != nil {
		return false
	}
	b.remove(p)
	return true
}

func (b *Broker) withdraw(p *parcel) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p.senders--
	if p.senders == 0 {
		b.remove(p)
	}
}

func (b *Broker) remove(p *parcel) {
	if at := slices.Index(b.waiting, p); at >= 0 {
		b.waiting = slices.Delete(b.waiting, at, at+1)
		b.size -= len(p.Bytes())
	}
}

// Deliver serves [httpapi.VerdictPath]. A verdict that nobody waits for is dropped.
func (b *Broker) Deliver(_ context.Context, request []byte) ([]byte, error) {
	var from httpapi.Session
	var hash keyspace.Hash
	request = request[copy(from[:], request):]
	verdict := request[copy(hash[:], request):]
	b.mu.Lock()
	defer b.mu.Unlock()
	at := slices.IndexFunc(b.waiting, func(p *parcel) bool { return p.Hash == hash })
	if at < 0 {
		return nil, nil
	}
	p := b.waiting[at]
	if _, err := edit.CheckVerdict(b.copies.Held(p.Keyspace), hash, verdict); err != nil {
		return nil, err
	}
	p.noteMisses(b.sessions[from])
	b.remove(p)
	p.verdict = verdict
	close(p.judged)
	return nil, nil
}

// Unattended returns the keyspaces that have an unexpired editor, and no signer.
func (b *Broker) Unattended() (ids []keyspace.ID) {
	now := time.Now()
	for _, state := range b.copies.Copies() {
		editors, _ := grant.All(state.Tree()) // the copy is whole
		if slices.ContainsFunc(editors, func(e grant.Editor) bool { return !e.Expired(now) }) {
			ids = append(ids, state.ID())
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(ids, func(id keyspace.ID) bool { return b.preferred(id, now) != nil })
}
