package workload

import (
	"crypto/ed25519"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// neverSigned is the value of a state that no update of ours led to.
const neverSigned = math.MaxUint64

// A Zone is a keyspace whose apex has one TXT record: the value of its last
// update, or 0 before the first. It holds its own key, since a signer would
// make reads and retries that no history shows.
type Zone struct {
	Origin string
	ID     keyspace.ID
	Policy keyspace.Policy
	key    keyspace.SigningKey

	mu     sync.Mutex
	signed map[keyspace.Hash]step // by the history that it leads to
	last   uint64                 // the value of the latest change that was signed
	base   uint64                 // the value that stands for 0 since the last checkpoint
}

type step struct {
	value    uint64
	previous keyspace.Hash
}

// NewZone serves a new zone. The home is the operator's, and the settings are
// those of `loko policy`, such as "replicas=demand".
func NewZone(t testing.TB, home *lab.Home, through *lab.Proxy, origin string, settings ...string) *Zone {
	t.Helper()
	_, identity, err := ed25519.GenerateKey(nil)
	must(t, err)
	key := keyspace.Certify(identity, identity, 1)
	z := &Zone{Origin: origin, ID: key.Keyspace(), Policy: keyspace.DefaultPolicy(), key: key}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		must(t, z.Policy.Set(name, value))
	}
	edits := []keyspace.Edit{z.Policy.Edit()}
	for _, record := range []string{"SOA ns.example. admin.example. 1 7200 3600 1209600 60", "NS ns.example.", "TXT 0"} {
		edit, err := z.apexEdit(record)
		must(t, err)
		edits = append(edits, edit)
	}
	change, state, err := keyspace.Empty(z.ID).Sign(key, edits, keyspace.SignOptions{Time: time.Now()})
	must(t, err)
	z.signed = map[keyspace.Hash]step{state.History(): {}}

	operator := home.Signer(through)
	_, err = operator.Admit(t.Context(), origin, z.ID)
	must(t, err)
	must(t, through.Client().Submit(t.Context(), change))
	_, err = operator.Admit(t.Context(), origin, z.ID) // now that it has contents, this serves it
	must(t, err)
	return z
}

func (z *Zone) apexEdit(record string) (keyspace.Edit, error) {
	rr, err := dns.NewRR(z.Origin + " 60 " + record)
	if err != nil {
		return keyspace.Edit{}, err
	}
	entry, err := rrset.Encode([]dns.RR{rr})
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}, err
}

// Sign returns a change that follows a whole state, and its new value.
func (z *Zone) Sign(state *keyspace.State) (*keyspace.Change, uint64, error) {
	changes, values, err := signAll([]*Zone{z}, []*keyspace.State{state})
	if err != nil {
		return nil, 0, err
	}
	return changes[0], values[0], nil
}

// signAll is [Zone.Sign] for a transaction, if there are several zones.
func signAll(zones []*Zone, states []*keyspace.State) (changes []*keyspace.Change, values []uint64, err error) {
	var drafts []keyspace.Draft
	for i, z := range zones {
		z.mu.Lock()
		z.last++
		values = append(values, z.last)
		z.mu.Unlock()
		edit, err := z.apexEdit(fmt.Sprint("TXT ", values[i]))
		if err != nil {
			return nil, nil, err
		}
		drafts = append(drafts, keyspace.Draft{
			State: states[i], Key: z.key, Edits: []keyspace.Edit{edit},
			Options: keyspace.SignOptions{Time: time.Now()}, // from which a copy may have to count its SOA's expiry
		})
	}
	changes, next, err := keyspace.SignAll(drafts...)
	if err != nil {
		return nil, nil, err
	}
	for i, z := range zones {
		z.mu.Lock()
		z.signed[next[i].History()] = step{values[i], states[i].History()}
		z.mu.Unlock()
	}
	return changes, values, nil
}

// rebase forgets all before a state, which then has the value 0 as a new zone does.
func (z *Zone) rebase(state *keyspace.State) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.base, z.signed = z.signed[state.History()].value, map[keyspace.Hash]step{state.History(): {}}
}

// log returns the values of the updates that led to a state, oldest first.
func (z *Zone) log(state *keyspace.State) (values []uint64) {
	for s := z.stepTo(state.History()); s.value != 0; s = z.stepTo(s.previous) {
		if values = append(values, s.value); s.value == neverSigned {
			break
		}
	}
	slices.Reverse(values)
	return values
}

func (z *Zone) stepTo(history keyspace.Hash) step {
	z.mu.Lock()
	defer z.mu.Unlock()
	if s, ok := z.signed[history]; ok {
		return s
	}
	return step{value: neverSigned}
}

// valueIn returns the value that a DNS answer gives.
func (z *Zone) valueIn(response *dns.Msg) uint64 {
	if len(response.Answer) != 1 {
		return neverSigned
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	switch value, err := strconv.ParseUint(dns.Field(response.Answer[0], 1), 10, 64); {
	case err != nil || value < z.base:
		return neverSigned
	case value == z.base:
		return 0
	default:
		return value
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
