package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/keyspace"
)

// At level=cluster, reads pause on the poll in flight and share its answer.
func TestClusterReadsShareAPoll(t *testing.T) {
	t.Parallel()
	const reads, delay = 1000, 100 * time.Millisecond
	// Left alone, the zone would move to its readers and need no polls at all.
	home, host := foundExample(t, "--migration-threshold", "1", "--lease", "30s")
	home.Run("policy", "example.com", "level=cluster")
	edge := home.Join(host, "edge", "--link-delay", delay.String())
	client, cluster := edge.Client(), keyspace.Level{Kind: keyspace.Cluster}
	zone, err := client.Zone(t.Context(), "example.com", keyspace.Level{Kind: keyspace.Local})
	if err != nil {
		t.Fatal(err)
	}

	for name, read := range map[string]func() error{
		"api": func() error {
			_, err := client.Read(t.Context(), zone.Keyspace, cluster, keyspace.PolicySpan())
			return err
		},
		"dns": func() error { return queryUntilAnswered(edge) },
	} {
		t.Run(name, func(t *testing.T) {
			before := edge.Status().Counters
			began, pollsBefore := time.Now(), host.Status().Counters["polls_hosted"]
			var readers errgroup.Group
			for range reads {
				readers.Go(read)
			}
			if err := readers.Wait(); err != nil {
				t.Fatal(err)
			}
			polls, took := host.Status().Counters["polls_hosted"]-pollsBefore, time.Since(began)
			after := edge.Status().Counters
			t.Logf("%d reads, %d of them paused, made %d polls in %v", reads, after["reads_paused"]-before["reads_paused"], polls, took)

			// However slow the machine, only one poll is in flight at a time.
			if most := uint64(took/(2*delay)) + 1; polls < 1 || polls > most {
				t.Errorf("the host saw %d polls, want 1 to %d", polls, most)
			}
			// Queries that share a batch are counted with the next one, and the last has none.
			if n := after["reads"] - before["reads"]; n < reads*8/10 {
				t.Errorf("only %d reads entered the overlay: the rest did not wait for the host", n)
			}
		})
	}
}

// queryUntilAnswered retries as a resolver does, since a burst can overflow a
// socket's buffer.
func queryUntilAnswered(p *lab.Proxy) (err error) {
	client := dns.Client{Timeout: time.Second}
	for range lab.Patience / client.Timeout {
		var response *dns.Msg
		if response, _, err = client.Exchange(new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA), p.DNS); err != nil {
			continue
		}
		if len(response.Answer) != 1 {
			return fmt.Errorf("want one record, got\n%v", response)
		}
		break
	}
	return err
}
