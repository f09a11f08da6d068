package e2e

import (
	"context"
	"fmt"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

// An acknowledged update is on every edge.
func TestNoAnswerIsStale(t *testing.T) {
	t.Parallel()
	// Each writer has a zone to itself, so their updates share commits and never conflict.
	writers, updates := 10, 1000
	if testing.Short() {
		writers, updates = 3, 30
	}
	for _, level := range []string{"fresh", "linearizable"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			home := lab.NewHome(t)
			root := home.Found("root", "--lease", "30s") // A busy machine must not pass for a broken link.
			left, right := home.Join(root, "left"), home.Join(root, "right")
			// Without the delay, a push would outrun the queries even if nobody waited for it.
			proxies := []*lab.Proxy{root, left, right, home.Join(left, "near"), home.Join(right, "far", "--link-delay", "5ms")}
			var signers []*signer.Signer
			for _, p := range proxies {
				signers = append(signers, home.Signer(p))
			}
			origins, files := writeZones(t, writers)
			home.Run(append([]string{"apply"}, files...)...)
			for _, origin := range origins {
				home.Run("policy", origin, "level="+level, "cut-off=fail")
			}

			group, ctx := errgroup.WithContext(t.Context())
			for w, origin := range origins {
				group.Go(func() error {
					for i := range updates / writers {
						if err := updateAndQuery(ctx, signers[(w+i)%len(signers)], proxies, origin, i+1); err != nil {
							return fmt.Errorf("update %d of %s: %w", i+1, origin, err)
						}
					}
					return nil
				})
			}
			if err := group.Wait(); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func updateAndQuery(ctx context.Context, s *signer.Signer, proxies []*lab.Proxy, name string, n int) error {
	address := fmt.Sprintf("2001:db8::%x", n)
	if _, err := s.Set(ctx, signer.Record{Name: name, Type: "AAAA", Data: []string{address}}); err != nil {
		return err
	}
	var queries errgroup.Group
	for _, p := range proxies {
		queries.Go(func() error { return answersAtOnce(p, name, address) })
	}
	return queries.Wait()
}

// answersAtOnce demands that the first answer be the right one. A query that a
// stalled machine holds past the cut-off gets no answer, and is sent again.
func answersAtOnce(p *lab.Proxy, name, address string) error {
	const attempts = 5
	for range attempts {
		response, err := p.Query(name, dns.TypeAAAA)
		if err != nil {
			return err
		}
		if response.Rcode == dns.RcodeServerFailure {
			continue
		}
		if len(response.Answer) != 1 || dns.Field(response.Answer[0], 1) != address {
			return fmt.Errorf("%s should answer %s, but sent\n%v", p.Name, address, response)
		}
		return nil
	}
	return fmt.Errorf("%s sent SERVFAIL %d times", p.Name, attempts)
}
