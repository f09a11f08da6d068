package demo

import (
	"context"
	"fmt"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/signer"
)

const (
	// watchInterval is the resolution of [Arrival.After].
	watchInterval = 2 * time.Millisecond
	updateTimeout = 30 * time.Second
)

// An Arrival is what DNS queries showed of an update at one site.
type Arrival struct {
	Before string        // the answer before the update was sent
	After  time.Duration // from then until the first answer with the new address
	Then   string        // the answer to a query sent on the acknowledgement
}

// Update sets an A record through the root, while it watches every site over
// UDP. It returns an arrival for each, and when the update was acknowledged.
func (t *Tree) Update(
	ctx context.Context, name, address string,
) (arrivals []Arrival, acknowledged time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, updateTimeout)
	defer cancel()
	arrivals = make([]Arrival, len(t.Sites))
	for i, site := range t.Sites {
		if arrivals[i].Before, err = site.ask(ctx, name); err != nil {
			return nil, 0, err
		}
	}

	group, ctx := errgroup.WithContext(ctx)
	sent := time.Now()
	for i, site := range t.Sites {
		group.Go(func() error {
			err := site.watch(ctx, name, address)
			arrivals[i].After = time.Since(sent)
			return err
		})
	}
	group.Go(func() error {
		_, err := t.owner.Set(ctx, signer.Record{Name: name, Type: "A", Data: []string{address}})
		acknowledged = time.Since(sent)
		for i := 0; i < len(t.Sites) && err == nil; i++ {
			arrivals[i].Then, err = t.Sites[i].ask(ctx, name)
		}
		return err
	})
	err = group.Wait()
	return arrivals, acknowledged, err
}

// watch returns once the site answers with address.
func (s *Site) watch(ctx context.Context, name, address string) error {
	for {
		if answer, err := s.ask(ctx, name); err != nil || answer == address {
			return err
		}
		time.Sleep(watchInterval)
	}
}

func (s *Site) ask(ctx context.Context, name string) (string, error) {
	client := dns.Client{Timeout: updateTimeout}
	response, _, err := client.ExchangeContext(ctx, new(dns.Msg).SetQuestion(dns.Fqdn(name), dns.TypeA),
		s.DNSAddrs()[0].String())
	if err != nil {
		return "", fmt.Errorf("query %s: %w", s.Name, err)
	}
	for _, rr := range response.Answer {
		if a, ok := rr.(*dns.A); ok {
			return a.A.String(), nil
		}
	}
	return "", fmt.Errorf("%s gave no address for %s, with status %s", s.Name, name, dns.RcodeToString[response.Rcode])
}
