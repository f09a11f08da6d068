package transfer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

func reconfigure(t *testing.T, p *Primary, allow, notify []string) {
	t.Helper()
	keys, _ := tsig.Load("k:bmV3")
	rules, err := ParseRules(allow, notify, keys)
	if err != nil {
		t.Fatal(err)
	}
	p.Configure(rules, p.log)
}

func TestVersionsOutlastNewRules(t *testing.T) {
	p, _ := newPrimary(nil, nil)
	p.Publish(example, tree(t, 1, "a TXT 1"))
	reconfigure(t, p, []string{"key:k"}, nil)
	p.Publish(example, tree(t, 2, "a TXT 2"))
	reconfigure(t, p, []string{"example=127.0.0.1"}, nil)
	if !differential(t, p, 1, tree(t, 2, "a TXT 2")) {
		t.Error("no IXFR starts from the version that was served when the first rule came")
	}
	reconfigure(t, p, []string{"other=127.0.0.1"}, nil)
	if len(p.histories) > 0 {
		t.Error("versions are kept of a zone that nobody may transfer")
	}
	p.Forget(example)
	reconfigure(t, p, []string{"key:k"}, nil)
	if len(p.histories) > 0 {
		t.Error("new rules brought back a zone that is no longer held")
	}
}

func TestNotifyFollowsNewRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const stays, goes, comes = "127.0.0.1:53", "127.0.0.2:53", "127.0.0.3:53"
		p, _ := newPrimary(nil, []string{stays, goes, "other=" + comes})
		var mu sync.Mutex
		var answered []string
		down := true
		for to, n := range p.notifiers {
			n.exchange = func(context.Context, string) (int, error) {
				mu.Lock()
				defer mu.Unlock()
				if down {
					return 0, errors.New("no reply")
				}
				answered = append(answered, to.addr.String())
				return 0, nil
			}
		}
		expect := func(want ...string) {
			t.Helper()
			mu.Lock()
			down, answered = false, nil
			mu.Unlock()
			time.Sleep(time.Hour)
			mu.Lock()
			defer mu.Unlock()
			if slices.Sort(answered); !slices.Equal(answered, want) {
				t.Errorf("notified %q, want %q", answered, want)
			}
		}
		go p.Run(t.Context())
		p.Publish(example, tree(t, 1, ""))
		synctest.Wait()
		reconfigure(t, p, nil, []string{stays, comes})
		synctest.Wait()
		expect(stays, comes)
		reconfigure(t, p, nil, []string{stays, comes})
		expect()
	})
}
