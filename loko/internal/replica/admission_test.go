package replica

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

// The seeds of the keyspaces in a test.
const operator, owner, proxy, lapsed, stranger = 1, 2, 3, 4, 5

func signingKey(seed byte, number uint64) keyspace.SigningKey {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return keyspace.Certify(key, key, number)
}

func idOf(seed byte) keyspace.ID { return signingKey(seed, 1).Keyspace() }

func sign(t *testing.T, s *keyspace.State, k keyspace.SigningKey, edits ...keyspace.Edit) (*keyspace.Change, *keyspace.State) {
	t.Helper()
	change, next, err := s.Sign(k, edits, keyspace.SignOptions{Time: time.Now()})
	if err != nil {
		t.Fatal(err)
	}
	return change, next
}

// A fakeIndex notes its calls.
type fakeIndex struct{ calls []string }

func (x *fakeIndex) Prepare(view.Name, *keyspace.State) {}
func (x *fakeIndex) SetViews([]view.View)               { x.calls = append(x.calls, "views") }
func (x *fakeIndex) Publish(keyspace.ID, frontend.Copy) { x.calls = append(x.calls, "publish") }
func (x *fakeIndex) Bind(origin string, _ keyspace.ID)  { x.calls = append(x.calls, "bind "+origin) }
func (x *fakeIndex) Unbind(origin string)               { x.calls = append(x.calls, "unbind "+origin) }
func (x *fakeIndex) DrainReads(func(keyspace.ID, int))  {}

// newStage returns a stage that has applied a directory with one zone and one member.
func newStage(t *testing.T, index Index, disown func(keyspace.ID)) applyStage {
	members := roster.New()
	s := applyStage{index, newDirectory(idOf(operator), "", members), members, newCurrency(), disown}
	s.commit(t, operator,
		keyspace.Admit(idOf(owner), keyspace.Admission{Kind: keyspace.KindData}),
		keyspace.Admit(idOf(proxy), keyspace.Admission{Kind: keyspace.KindProxy}),
		keyspace.Admit(idOf(lapsed), keyspace.Admission{Kind: keyspace.KindProxy, Expires: time.Now().Add(-time.Hour)}),
		keyspace.Bind("example.", idOf(owner)))
	s.commit(t, proxy, keyspace.Member{Name: "edge"}.Edit())
	return s
}

func (s applyStage) held(seed byte) *keyspace.State {
	if seed == operator {
		return s.directory.State().State
	}
	return keyspace.Empty(idOf(seed))
}

func (s applyStage) commit(t *testing.T, seed byte, edits ...keyspace.Edit) {
	_, next := sign(t, s.held(seed), signingKey(seed, 1), edits...)
	s.Apply(engine.Copy{Object: overlay.ID(next.ID()), State: next})
}

func TestAdmission(t *testing.T) {
	s := newStage(t, new(fakeIndex), nil)
	record := keyspace.Member{Name: "edge"}.Edit()
	plain := keyspace.Edit{Key: keyspace.PlainKey("k"), Value: []byte("v")}
	invite := keyspace.Admit(idOf(stranger), keyspace.Admission{Kind: keyspace.KindProxy, Expires: time.Now()})
	for _, c := range []struct {
		name          string
		seed          byte
		key           uint64
		edits         []keyspace.Edit
		entry, commit bool
	}{
		{"data", owner, 2, []keyspace.Edit{plain}, true, true},
		{"a member's record", proxy, 1, []keyspace.Edit{record}, true, true},
		{"an invite", operator, 1, []keyspace.Edit{invite}, true, true},
		{"a stranger", stranger, 1, []keyspace.Edit{plain}, false, false},
		{"an expired invite", lapsed, 1, []keyspace.Edit{record}, false, false},
		{"a proxy's second key", proxy, 2, []keyspace.Edit{record}, false, false},
		{"data that passes for a member", owner, 1, []keyspace.Edit{record}, true, false},
		{"data in a proxy's keyspace", proxy, 1, []keyspace.Edit{record, plain}, true, false},
		{"an invite that sweeps a member", operator, 1, []keyspace.Edit{invite, keyspace.Expel(idOf(proxy))}, true, false},
	} {
		change, _ := sign(t, s.held(c.seed), signingKey(c.seed, c.key), c.edits...)
		if _, err := s.directory.Admit(change.Head(), nil); (err == nil) != c.entry {
			t.Errorf("%s, at entry: %v", c.name, err)
		}
		if _, err := s.directory.Admit(change.Head(), change); (err == nil) != c.commit {
			t.Errorf("%s, at commit: %v", c.name, err)
		}
	}
}

func TestAViewsZoneIsNeverAdmittedAsPublic(t *testing.T) {
	s := newStage(t, new(fakeIndex), nil)
	s.commit(t, operator, keyspace.Admit(idOf(owner), keyspace.Admission{Kind: keyspace.KindData, Name: "example.@lan"}))
	plain := keyspace.Edit{Key: keyspace.PlainKey("k"), Value: []byte("v")}
	public := keyspace.DefaultPolicy().Edit()
	private := view.View{}.Confine(keyspace.DefaultPolicy()).Edit()
	empty := s.held(owner)
	_, first := sign(t, empty, signingKey(owner, 1), private)
	for i, c := range []struct {
		state    *keyspace.State
		edit     keyspace.Edit
		admitted bool
	}{
		{empty, private, true},
		{empty, plain, false},
		{empty, public, false},
		{first, plain, true},
		{first, public, false},
		{first, keyspace.Edit{Key: public.Key, Delete: true}, false},
	} {
		change, _ := sign(t, c.state, signingKey(owner, 1), c.edit)
		if err := s.directory.admitChange(change); (err == nil) != c.admitted {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestAChangePassesThroughEachPartOnce(t *testing.T) {
	index, disowned := new(fakeIndex), make(chan keyspace.ID, 1)
	s := newStage(t, index, func(id keyspace.ID) { disowned <- id })
	if s.directory.ZoneCount() != 1 || s.directory.nameOf(idOf(proxy)) != "edge" {
		t.Errorf("%d zones, and the members %v", s.directory.ZoneCount(), s.roster.All())
	}
	s.commit(t, operator, keyspace.Unbind("example."), keyspace.Expel(idOf(proxy)))
	want := []string{"publish", "bind example.", "publish", "publish", "unbind example."}
	if !slices.Equal(index.calls, want) {
		t.Errorf("the index saw %q, want %q", index.calls, want)
	}
	if <-disowned != idOf(proxy) || s.directory.ZoneCount() != 0 || len(s.roster.All()) != 0 {
		t.Errorf("%d zones and the members %v are left", s.directory.ZoneCount(), s.roster.All())
	}
}

// A proxy that catches up takes many versions of the directory in one step.
func TestZonesOfAViewNeverMeetItsOtherClients(t *testing.T) {
	index := new(fakeIndex)
	s := newStage(t, index, nil)
	lan := view.View{Name: "lan", Keys: []string{"before."}}
	s.commit(t, operator, lan.Edit(), lan.Name.Bind("old.", idOf(owner)))
	index.calls = nil
	lan.Keys = []string{"after."}
	s.commit(t, operator, lan.Edit(), lan.Name.Unbind("old."), lan.Name.Bind("new.", idOf(owner)))
	want := []string{"publish", "unbind old.@lan", "views", "bind new.@lan"}
	if got := slices.Compact(index.calls); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
