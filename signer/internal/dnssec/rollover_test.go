package dnssec_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// The times of a simulated zone, in its own seconds.
const (
	keyTTL      = 60 * time.Second
	dataTTL     = 200 * time.Second
	parentTTL   = 300 * time.Second
	propagation = 20 * time.Second
	tick        = 20 * time.Second
)

// A snapshot is what a resolver could be given at one time, with each key as its tag and algorithm.
type snapshot struct {
	at         time.Time
	ds, dnskey []keyName
	signKeys   []keyName   // the signers of dnskey
	signData   [][]keyName // those of two other RRsets
}

type keyName struct {
	tag       uint16
	algorithm uint8
}

// A rollingZone has an owner, a signer that may lag, and a parent that does as it is told.
type rollingZone struct {
	t       *testing.T
	now     time.Time
	tree    keyspace.Tree
	ds      []keyName
	history []snapshot
}

func newRollingZone(t *testing.T) *rollingZone {
	unsigned := must(keyspace.Tree{}.Apply([]keyspace.Edit{soa(1, 30), put("a 200 TXT x"), put("z 200 TXT x")}))
	z := &rollingZone{t: t, now: now, tree: signWhole(newZone(dns.ED25519), unsigned)}
	z.updateParent()
	return z
}

func (z *rollingZone) state() *dnssec.State { return must(dnssec.ReadState(z.tree)) }

func (z *rollingZone) revise(renew [][]byte, change func(*dnssec.State, dnssec.Step) error) error {
	state := z.state()
	if err := change(state, dnssec.Step{Secret: secret, Now: z.now, Earliest: z.now, Everywhere: z.now.Add(propagation)}); err != nil {
		return err
	}
	z.tree = must(z.tree.Apply(must(must(dnssec.Open(origin, state, secret)).Sign(z.tree, nil, renew, z.now))))
	return nil
}

// maintain signs at most so many RRsets again, as if the signer were then stopped.
func (z *rollingZone) maintain(limit int) {
	must(0, z.revise(nil, (*dnssec.State).Advance))
	before := z.state()
	stale, _, _ := before.Stale(origin, z.tree, dnssec.Renewal{}, z.now)
	must(0, z.revise(stale[:min(limit, len(stale))], func(s *dnssec.State, step dnssec.Step) error {
		if len(stale) <= limit {
			s.Resigned(before, step)
		}
		return nil
	}))
}

func (z *rollingZone) updateParent() {
	z.ds = nil
	for _, k := range z.state().ForParent() {
		z.ds = append(z.ds, keyName{k.Tag, k.Algorithm})
	}
}

func (z *rollingZone) confirm() {
	z.updateParent()
	_ = z.revise(nil, func(s *dnssec.State, step dnssec.Step) error { return s.Confirm(step, parentTTL) }) // if anything waits
}

func (z *rollingZone) read(name string, rrtype uint16) (keys, signers []keyName) {
	key := must(rrset.Key(name, rrtype))
	value, _, _ := z.tree.Get(key)
	for _, rr := range must(rrset.Decode(key, value)) {
		switch rr := rr.(type) {
		case *dns.DNSKEY:
			keys = append(keys, keyName{rr.KeyTag(), rr.Algorithm})
		case *dns.RRSIG:
			signers = append(signers, keyName{rr.KeyTag, rr.Algorithm})
		}
	}
	return keys, signers
}

// pass lets time go by, and holds what is served against all that caches may still have.
func (z *rollingZone) pass() {
	latest := snapshot{at: z.now, ds: z.ds}
	latest.dnskey, latest.signKeys = z.read(origin, dns.TypeDNSKEY)
	for _, name := range []string{"a.", "z."} {
		_, signers := z.read(name+origin, dns.TypeTXT)
		latest.signData = append(latest.signData, signers)
	}
	z.history = append(z.history, latest)
	for _, old := range z.history {
		// It was served until the next snapshot, and by a slow secondary for longer.
		age := z.now.Sub(old.at) - tick
		if age < parentTTL {
			z.checkKeys(old, latest)
		}
		if age < keyTTL+propagation {
			z.checkKeys(latest, old)
			z.checkData(old, latest)
		}
		if age < dataTTL+propagation {
			z.checkData(latest, old)
		}
	}
	z.now = z.now.Add(tick)
}

func (z *rollingZone) checkKeys(parent, zone snapshot) {
	if !slices.ContainsFunc(parent.ds, func(k keyName) bool { return slices.Contains(zone.dnskey, k) && slices.Contains(zone.signKeys, k) }) {
		z.t.Fatalf("the DS of %+v does not lead to the keys of %+v", parent, zone)
	}
}

// checkData is as strict as RFC 4035 §2.2: each algorithm among the keys must have signed.
func (z *rollingZone) checkData(keys, data snapshot) {
	for _, signers := range data.signData {
		for _, published := range keys.dnskey {
			if !slices.ContainsFunc(signers, func(k keyName) bool { return k.algorithm == published.algorithm && slices.Contains(keys.dnskey, k) }) {
				z.t.Fatalf("the keys of %+v do not verify the data of %+v", keys, data)
			}
		}
	}
}

// finish takes every step until no rollover is under way.
func (z *rollingZone) finish() {
	for range 100 {
		z.maintain(100)
		z.confirm()
		z.pass()
		if !slices.ContainsFunc(z.state().Keys, func(k dnssec.Key) bool { return k.Stage != dnssec.Active }) {
			return
		}
	}
	z.t.Fatalf("the rollovers never end: %+v", z.state().Listed())
}

func TestNoCacheSeesABrokenChainInAnyRollover(t *testing.T) {
	for seed := range uint64(8) {
		r, z := rand.New(rand.NewPCG(seed, 0)), newRollingZone(t)
		var stolen []dnssec.Key
		for range 150 {
			// A start that is refused, as another is under way, is part of the test.
			switch n := r.IntN(60); {
			case n < 3:
				_ = z.revise(nil, func(s *dnssec.State, step dnssec.Step) error {
					return s.Roll([]dnssec.Role{dnssec.ZSK, dnssec.KSK, dnssec.CSK}[n], step)
				})
			case n < 15:
				_ = z.revise(nil, func(s *dnssec.State, step dnssec.Step) error {
					return s.RollAlgorithm(dns.ED25519+dns.ECDSAP256SHA256-s.Algorithm, step)
				})
			case n < 17:
				stolen = z.state().Keys
				must(0, z.revise(nil, (*dnssec.State).RollCompromised))
			case n < 25:
				z.updateParent() // and the owner says so later
			case n < 35:
				z.confirm()
			}
			z.maintain(r.IntN(9))
			z.pass()
		}
		z.finish()
		for _, k := range z.state().Keys {
			if slices.ContainsFunc(stolen, func(old dnssec.Key) bool { return old.Public == k.Public }) {
				t.Errorf("seed %d: stolen key %d is still in use", seed, k.Tag)
			}
		}
		if keys := z.state().Keys; len(keys) != 2 {
			t.Errorf("seed %d: the keys are %+v", seed, keys)
		}
	}
}

func TestAThiefCannotOutlastTheRollovers(t *testing.T) {
	never := now.AddDate(100, 0, 0)
	extra := func(role dnssec.Role, stage dnssec.Stage) func(*dnssec.State) {
		return func(s *dnssec.State) {
			k := must(dnssec.NewState(s.Algorithm, s.TTL, secret, now)).Keys[1]
			k.Role, k.Stage, k.Due = role, stage, never
			s.Keys = append(s.Keys, k)
		}
	}
	peer := func(stage dnssec.Stage) func(*dnssec.State) {
		return func(s *dnssec.State) {
			k := must(dnssec.NewState(s.Algorithm, s.TTL, secret, now)).Keys[0]
			k.Stage, k.Due = stage, never
			s.Peers = append(s.Peers, k)
		}
	}
	for name, tamper := range map[string]func(*dnssec.State){
		"a peer":               peer(dnssec.Active),
		"a retired peer":       peer(dnssec.Retired),
		"a retired key":        extra(dnssec.ZSK, dnssec.Retired),
		"an introduced key":    extra(dnssec.ZSK, dnssec.Introduced),
		"an unknown stage":     extra(dnssec.ZSK, "other"),
		"an unknown role":      extra("other", dnssec.Active),
		"a TTL without an end": func(s *dnssec.State) { s.TTL = 1 << 30 },
		"going unsigned":       func(s *dnssec.State) { s.Leaving, s.Ends = true, now.Add(time.Hour) },
	} {
		z := newRollingZone(t)
		must(0, z.revise(nil, func(s *dnssec.State, _ dnssec.Step) error { tamper(s); return nil }))
		stolen, _ := z.read(origin, dns.TypeDNSKEY)
		stolen = append(stolen, keyName{z.state().Keys[len(z.state().Keys)-1].Tag, dns.ED25519})
		must(0, z.revise(nil, (*dnssec.State).RollCompromised))
		for range 45 {
			z.now = z.now.Add(24 * time.Hour)
			z.maintain(100)
			z.confirm()
		}
		left, _ := z.read(origin, dns.TypeDNSKEY)
		if s := z.state(); s.Leaving || s.Ended(z.now) || slices.ContainsFunc(append(left, z.ds...),
			func(k keyName) bool { return slices.Contains(stolen, k) }) {
			t.Errorf("%s: of %v, the zone has %v and its parent %v; leaving: %v", name, stolen, left, z.ds, s.Leaving)
		}
	}
}

func TestEarlierReleasesAreGivenOnlyStatesThatTheyKnow(t *testing.T) {
	roll := func(role dnssec.Role) func(*dnssec.State, dnssec.Step) error {
		return func(s *dnssec.State, step dnssec.Step) error { return s.Roll(role, step) }
	}
	set := func(settings dnssec.Settings) func(*dnssec.State, dnssec.Step) error {
		return func(s *dnssec.State, _ dnssec.Step) error { s.Settings = settings; return nil }
	}
	algorithm := func(s *dnssec.State, step dnssec.Step) error { return s.RollAlgorithm(dns.ECDSAP256SHA256, step) }
	for i, c := range []struct {
		change        func(*dnssec.State, dnssec.Step) error
		during, after int
	}{
		{roll(dnssec.ZSK), 1, 1}, {roll(dnssec.KSK), 1, 1}, {roll(dnssec.CSK), 2, 2}, {algorithm, 2, 1},
		{set(dnssec.Settings{ZONEMD: true}), 2, 2}, {set(dnssec.Settings{Denial: denials[1]}), 2, 2},
	} {
		z := newRollingZone(t)
		format := func() int {
			var stored struct{ Format int }
			must(0, json.Unmarshal(must(dnssec.Note(z.tree)), &stored))
			return stored.Format
		}
		must(0, z.revise(nil, c.change))
		during := format()
		if z.finish(); during != c.during || format() != c.after {
			t.Errorf("change %d: formats %d and %d, want %d and %d", i, during, format(), c.during, c.after)
		}
	}
}
