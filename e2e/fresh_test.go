package e2e

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

// An acknowledged update is on every edge.
func TestNoAnswerIsStale(t *testing.T) {
	t.Parallel()
	updates := 1000
	if testing.Short() {
		updates = 30
	}
	for _, level := range []string{"fresh", "linearizable"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			// A busy machine must not pass for a broken link.
			home, root := foundExample(t, "--lease", "30s")
			left, right := home.Join(root, "left"), home.Join(root, "right")
			// Without the delay, a push would outrun the queries even if nobody waited for it.
			proxies := []*lab.Proxy{root, left, right, home.Join(left, "near"), home.Join(right, "far", "--link-delay", "1ms")}
			home.Run("policy", "example.com", "level="+level, "cut-off=fail")
			var signers []*signer.Signer
			for _, p := range proxies {
				signers = append(signers, home.Signer(p))
			}

			random := rand.New(rand.NewPCG(1, 2))
			for i := range updates {
				address := fmt.Sprintf("2001:db8::%x", i+1)
				record := signer.Record{Name: "www.example.com", Type: "AAAA", Data: []string{address}}
				if _, err := signers[random.IntN(len(signers))].Set(t.Context(), record); err != nil {
					t.Fatalf("update %d: %v", i, err)
				}
				var queries errgroup.Group
				for _, p := range proxies {
					queries.Go(func() error { return answersAtOnce(p, address) })
				}
				if err := queries.Wait(); err != nil {
					t.Fatalf("after update %d: %v", i, err)
				}
			}
		})
	}
}

// answersAtOnce demands that the first answer be the right one. A query that a
// stalled machine holds past the cut-off gets no answer, and is sent again.
func answersAtOnce(p *lab.Proxy, address string) error {
	const attempts = 5
	for range attempts {
		response, err := p.Query("www.example.com.", dns.TypeAAAA)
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
