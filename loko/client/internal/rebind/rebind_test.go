package rebind_test

import (
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

func wantBound(t *testing.T, c *rebind.Chooser, now time.Duration, want, why string) {
	t.Helper()
	if got := c.Order(now)[0]; got != want {
		t.Fatalf("bound to %s, want %s: %s", got, want, why)
	}
}

func hear(c *rebind.Chooser, now time.Duration, url string, took, wait time.Duration) {
	for range 20 { // until smoothing has caught up
		c.Heard(now, url, rebind.Probe{Took: took, Wait: wait, Ready: true})
	}
}

func TestMovesOnlyForAClearGain(t *testing.T) {
	c := rebind.New([]string{"a", "b"})
	hear(c, 0, "a", 50*ms, 0)
	hear(c, 0, "b", 40*ms, 0)
	wantBound(t, c, 0, "a", "the gain is small")
	hear(c, 0, "b", 40*ms, -time.Hour)
	hear(c, 0, "b", 40*ms, time.Hour)
	wantBound(t, c, 0, "a", "claims do not beat the clock")
	hear(c, 0, "a", 90*ms, 80*ms)
	wantBound(t, c, 0, "b", "a is near but loaded")
	hear(c, time.Second, "a", 10*ms, 0)
	wantBound(t, c, time.Second, "b", "it has only just moved")
	c.Heard(time.Second, "b", rebind.Probe{Took: ms})
	wantBound(t, c, time.Second, "a", "b is not ready")
}

func TestLeavesAProxyThatIsQuickOnlyAtProbes(t *testing.T) {
	c := rebind.New([]string{"a", "b"})
	hear(c, 0, "a", ms, 0)
	hear(c, 0, "b", 50*ms, 0)
	for range 3 {
		wantBound(t, c, 0, "a", "few reads were late")
		race := c.Race()
		race.Next(0)
		second, _ := race.Next(0)
		race.Won(50*ms, second)
	}
	hear(c, 4500*ms, "a", ms, 0)
	wantBound(t, c, 4500*ms, "b", "a is resting")
	hear(c, 6*time.Second, "a", ms, 0)
	wantBound(t, c, 6*time.Second, "a", "a has rested")
}

func TestProbesAreFewAndReachAll(t *testing.T) {
	var urls []string
	for i := range 17 {
		urls = append(urls, strconv.Itoa(i))
	}
	c := rebind.New(urls)
	for _, phase := range []struct{ rounds, most int }{{3, 8}, {8, 4}} {
		probed := map[string]bool{}
		for range phase.rounds {
			round := c.Probes(0)
			if len(round) > phase.most {
				t.Fatalf("a round probes %v", round)
			}
			for _, url := range round {
				probed[url] = true
			}
		}
		if len(probed) != len(urls) {
			t.Fatalf("%d rounds probed only %v", phase.rounds, probed)
		}
	}
}

// No address here is dialled or looked up.
func TestReach(t *testing.T) {
	resolve := func(host string) (addresses []netip.Addr) {
		for _, text := range map[string][]string{
			"far.example": {"2001:db8::1", "192.0.2.7"}, "mixed.example": {"192.0.2.7", "10.0.0.1"}, "localhost": {"127.0.0.1"},
		}[host] {
			addresses = append(addresses, netip.MustParseAddr(text))
		}
		return addresses
	}
	const far, inside, here = "http://192.0.2.1", "http://10.0.0.1", "http://localhost:1"
	for _, c := range []struct{ given, api, overlay, want string }{
		{far, "http://192.0.2.2:8053/", "", "http://192.0.2.2:8053"},
		{far, "http://far.example", "", "http://192.0.2.7:80"},
		{far, "https://far.example", "", "https://far.example"},
		{"https://far.example", "http://192.0.2.2:8053", "", ""},
		{far, "http://10.0.0.2:8053", "", ""},
		{far, "http://mixed.example", "", ""},
		{"http://mixed.example", "http://10.0.0.2:8053", "", ""},
		{far, "http://unknown.example", "", ""},
		{inside, "http://10.0.0.2:8053", "", "http://10.0.0.2:8053"},
		{inside, "http://127.0.0.1:8053", "127.0.0.1:7053", ""},
		{inside, "http://[::ffff:127.0.0.1]:8053", "127.0.0.1:7053", ""},
		{here, "http://127.0.0.1:8053", "127.0.0.1:7053", "http://127.0.0.1:8053"},
		{here, "http://127.0.0.1:8053", "192.0.2.2:7053", ""},
		{here, "http://[fe80::1]:8053", "", ""},
		{here, "http://0.0.0.0:8053", "", ""},
		{far, "http://192.0.2.2/other", "", ""},
		{far, "http://192.0.2.2?", "", ""},
		{far, "http://user@192.0.2.2", "", ""},
		{far, "ftp://192.0.2.2", "", ""},
		{far, "", "", ""},
	} {
		got, ok := rebind.NewReach([]string{c.given}, resolve).Follow(keyspace.Member{API: c.api, Overlay: c.overlay})
		if got != c.want || ok != (c.want != "") {
			t.Errorf("%+v: got %q, %t", c, got, ok)
		}
	}
}
