package e2e

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

// kill -9 of any process during writes loses no acknowledged update.
func TestKillLosesNoAcknowledgedUpdate(t *testing.T) {
	t.Parallel()
	for victim, name := range []string{"root", "inner", "leaf"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, root := foundExample(t, "--lease", "1s")
			inner := home.Join(root, "inner")
			proxies := []*lab.Proxy{root, inner, home.Join(inner, "leaf")}

			ctx, stop := context.WithCancel(t.Context())
			var writers sync.WaitGroup
			defer writers.Wait()
			defer stop()
			var book ledger
			for _, p := range proxies {
				s := home.Signer(p)
				writers.Go(func() { book.write(ctx, s, p.Name) })
			}
			book.awaitMore(t, 20, "")
			proxies[victim].Kill()
			if victim > 0 {
				book.awaitMore(t, 1, root.Name) // once the victim's lease has run out
			}
			proxies[victim].Start()
			for _, p := range proxies {
				book.awaitMore(t, 1, p.Name)
			}
			stop()
			writers.Wait()

			for _, p := range proxies {
				zone := home.Run("export", "example.com", "--server", p.URL())
				for _, name := range book.names {
					if !strings.Contains(zone, "\n"+name+"\t") {
						t.Fatalf("%s was acknowledged, but %s has lost it", name, p.Name)
					}
					if err := p.Answers(name, dns.TypeA, "192.0.2.1"); err != nil {
						t.Fatal(err)
					}
				}
			}
		})
	}
}

// A ledger is the names whose updates were acknowledged.
type ledger struct {
	mu    sync.Mutex
	names []string
}

// write adds names until ctx ends. An update that fails promises nothing.
func (l *ledger) write(ctx context.Context, s *signer.Signer, writer string) {
	for i := 0; ctx.Err() == nil; i++ {
		name := fmt.Sprintf("%s-%d.example.com.", writer, i)
		_, err := s.Set(ctx, signer.Record{Name: name, Type: "A", Data: []string{"192.0.2.1"}})
		if err == nil {
			l.mu.Lock()
			l.names = append(l.names, name)
			l.mu.Unlock()
		}
		time.Sleep(time.Millisecond) // A dead proxy refuses at once, and the others need their turns.
	}
}

func (l *ledger) count(writer string) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range l.names {
		if strings.HasPrefix(name, writer) {
			n++
		}
	}
	return n
}

// awaitMore waits for n more acknowledgements to a writer, or to any if it is "".
func (l *ledger) awaitMore(t *testing.T, n int, writer string) {
	t.Helper()
	want := l.count(writer) + n
	lab.Eventually(t, func() error {
		if got := l.count(writer); got < want {
			return fmt.Errorf("writer %q has %d acknowledgements, want %d", writer, got, want)
		}
		return nil
	})
}
