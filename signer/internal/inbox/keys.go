package inbox

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/directory"
)

const (
	// keysPause is how long a new keyspace can go unnoticed. A key that is imported can go
	// unnoticed for keySpacing more for each keyspace, since deriving a key takes time.
	keysPause  = 2 * time.Second
	keySpacing = 10 * time.Millisecond
)

var errNoKeyspaces = errors.New("the signer has a key for none of the tree's keyspaces")

// A heldKey signs verdicts and challenges for a keyspace.
type heldKey struct {
	tree keyspace.ID
	name string
	key  keyspace.SigningKey
}

// A keyList is the tree's keyspaces that the signer has keys for. One goroutine refreshes it.
type keyList struct {
	directory keyspace.Hash
	admitted  map[keyspace.ID]keyspace.Admission
	derived   time.Time // when all keys were last looked for

	mu   sync.Mutex
	held map[keyspace.ID]heldKey // replaced, never changed
}

func (l *keyList) all() map[keyspace.ID]heldKey {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.held
}

func (l *keyList) find(id keyspace.ID) (heldKey, bool) {
	held, ok := l.all()[id]
	return held, ok
}

func (l *keyList) refresh(ctx context.Context, finder *directory.Finder) error {
	known := l.admitted
	tree, err := l.readDirectory(ctx, finder.Client)
	if err != nil {
		return err
	}
	if time.Since(l.derived) > time.Duration(len(known))*keySpacing {
		known, l.derived = nil, time.Now()
	}
	before, held := l.all(), map[keyspace.ID]heldKey{}
	for id, admission := range l.admitted {
		if _, seen := known[id]; seen {
			if key, ok := before[id]; ok {
				held[id] = key
			}
			continue
		}
		authority, err := finder.Authority(ctx, admission.Name)
		if err == nil && authority.ID == id {
			held[id] = heldKey{tree, admission.Name, authority.AttestingKey()}
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = held
	return nil
}

func (l *keyList) readDirectory(ctx context.Context, c *client.Client) (tree keyspace.ID, _ error) {
	fresh := keyspace.Level{Kind: keyspace.Fresh}
	d, err := c.Directory(ctx, fresh)
	if err != nil {
		return tree, err
	}
	if d.History() == l.directory {
		return d.ID(), nil
	}
	if d, err = c.Directory(ctx, fresh, keyspace.AdmissionsSpan()); err != nil {
		return tree, err
	}
	admitted, err := d.Admissions()
	if err != nil {
		return tree, err
	}
	maps.DeleteFunc(admitted, func(_ keyspace.ID, a keyspace.Admission) bool { return a.Kind != keyspace.KindData })
	l.directory, l.admitted = d.History(), admitted
	return d.ID(), nil
}

// A session is the signer's registration at one root.
type session struct {
	client *client.Client
	id     httpapi.Session
	proved map[keyspace.ID]keyspace.Certificate
}

// prove registers the keys that the root has not been shown. It fails only if there is no session.
func (s *session) prove(ctx context.Context, held map[keyspace.ID]heldKey) error {
	var keys []keyspace.SigningKey
	for id, h := range held {
		if s.proved[id] != h.key.Certificate() {
			keys = append(keys, h.key)
		}
	}
	err := errNoKeyspaces
	for some := range slices.Chunk(keys, httpapi.MaxProofs) {
		err = s.register(ctx, some)
		if err != nil && !errors.Is(err, keyspace.ErrRetired) {
			break
		}
		for _, key := range some {
			s.proved[key.Keyspace()] = key.Certificate()
		}
	}
	if s.id == (httpapi.Session{}) {
		return err
	}
	return nil
}

func (s *session) register(ctx context.Context, keys []keyspace.SigningKey) error {
	challenge, err := s.client.Post(ctx, httpapi.Request{Path: httpapi.ChallengePath, Wait: httpapi.ReadTimeout})
	if err != nil {
		return err
	}
	r := httpapi.Registration{Session: s.id, Challenge: challenge}
	for _, key := range keys {
		r.Proofs = append(r.Proofs, httpapi.ProveKey(key, challenge))
	}
	body, err := r.Marshal()
	if err != nil {
		return err
	}
	answer, err := s.client.Post(ctx, httpapi.Request{Path: httpapi.RegisterPath, Body: body, Wait: httpapi.ReadTimeout})
	if err != nil {
		return err
	}
	s.id, err = httpapi.ParseSession(answer)
	return err
}
