package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/format/invite"
)

func TestInviteWorksOnce(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	token := home.Invite(root)
	first := lab.NewHome(t).NewProxy("first", "--join", token)
	first.Start()
	wantRefusal(t, lab.NewHome(t).NewProxy("second", "--join", token), "has been used")

	// The proxy that used it can keep it in its start script.
	first.Kill()
	first.Start()
	if err := first.Answers("www.example.com.", dns.TypeA, "192.0.2.10"); err != nil {
		t.Error(err)
	}
	if members := root.Status().Members; len(members) != 2 {
		t.Errorf("want two members, got %+v", members)
	}
}

func TestInviteExpires(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	token := home.Invite(root, "--expires", "1ms")
	v, err := invite.Parse(token)
	if err != nil {
		t.Fatal(err)
	}
	time.Sleep(time.Until(v.Expires.Add(time.Millisecond)))
	late := lab.NewHome(t).NewProxy("late", "--join", token)
	wantRefusal(t, late, "has expired")

	// The refusal has not spoilt its folder.
	late.Args = []string{"--join", home.Invite(root)}
	late.Start()
}

// wantRefusal starts a proxy that must fail, for the right reason.
func wantRefusal(t *testing.T, p *lab.Proxy, reason string) {
	t.Helper()
	p.Launch()
	if status := p.Wait(); status != 1 || !strings.Contains(p.Log(), reason) {
		t.Errorf("want status 1 and %q, got status %d and\n%s", reason, status, p.Log())
	}
}
