package frontend

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

const preparedNames = 2000

// readdress returns the version after state, in which the first so many names have an address.
func readdress(t *testing.T, state *keyspace.State, names int, address string) *keyspace.State {
	var text strings.Builder
	for n := range names {
		fmt.Fprintf(&text, "host%d A %s\n", n, address)
	}
	edits := zonetest.Edits(t, exampleRecords(t, text.String()))
	_, next, err := state.Sign(signingKey, edits, keyspace.SignOptions{Time: time.Unix(1e9, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func (f *fixture) wantAddress(t *testing.T, host int, want string) {
	t.Helper()
	reply := ask(t, dial(t, "udp", f.addr), newQuery(fmt.Sprintf("host%d.%s", host, zonetest.Origin), dns.TypeA))
	if !strings.Contains(reply.String(), want) {
		t.Errorf("want %s, got\n%v", want, reply)
	}
}

// wantLittleWork counts allocations, of which indexing makes at least one for each 64 names.
func wantLittleWork(t *testing.T, work func()) {
	t.Helper()
	warm := false
	allocations := testing.AllocsPerRun(1, func() {
		if warm {
			work()
		}
		warm = true
	})
	if allocations > preparedNames/64 {
		t.Errorf("there were %v allocations", allocations)
	}
}

func TestAPreparedIndexIsServedOnlyOnceItIsPublished(t *testing.T) {
	f, id := newFixture(t), signingKey.Keyspace()
	first := readdress(t, keyspace.Empty(id), preparedNames, "192.0.2.1")
	f.Prepare("", first)
	f.Publish(id, Copy{State: first, Subscribed: true})
	f.wantAddress(t, 1, "REFUSED")
	wantLittleWork(t, func() { f.Bind(zonetest.Origin, id) })

	second := readdress(t, first, preparedNames, "192.0.2.2")
	f.Prepare("", second)
	f.Prepare("", readdress(t, first, preparedNames, "192.0.2.99"))
	f.wantAddress(t, 1, "192.0.2.1")
	wantLittleWork(t, func() { f.Publish(id, Copy{State: second, Subscribed: true}) })
	f.wantAddress(t, 1, "192.0.2.2")
	if left := len(f.prepared.All()); left > 0 {
		t.Errorf("%d indexes are still kept", left)
	}
}

func TestAPreparedIndexOfAnotherVersionGivesNoWrongAnswer(t *testing.T) {
	f, id := newFixture(t), signingKey.Keyspace()
	first := readdress(t, keyspace.Empty(id), 10, "192.0.2.1")
	f.Publish(id, Copy{State: first, Subscribed: true})
	f.Bind(zonetest.Origin, id)
	f.Prepare("", readdress(t, first, 20, "192.0.2.99"))
	third := readdress(t, readdress(t, first, 5, "192.0.2.2"), 2, "192.0.2.3")
	f.Publish(id, Copy{State: third, Subscribed: true})
	for host, want := range map[int]string{1: "192.0.2.3", 4: "192.0.2.2", 9: "192.0.2.1", 15: "NXDOMAIN"} {
		f.wantAddress(t, host, want)
	}
}
