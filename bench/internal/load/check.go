//go:build linux

package load

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	// ednsSize is the UDP size that resolvers commonly offer.
	ednsSize = 1232
	// patience is how long a single exchange may take.
	patience = 30 * time.Second
	// askAgainAfter paces [Await], so that it leaves the servers their cores.
	askAgainAfter = 100 * time.Microsecond
)

// Check asks each question in turn and reads the whole reply with a DNS
// library. It is thorough and slow, where [Workload.Run] is the reverse.
func Check(ctx context.Context, server netip.AddrPort, questions []synthetic.Question) error {
	client := &dns.Client{Timeout: patience}
	conn, err := client.DialContext(ctx, server.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, q := range questions {
		if err := ctx.Err(); err != nil {
			return err
		}
		reply, _, err := client.ExchangeWithConnContext(ctx, newQuery(q), conn)
		if err != nil {
			return fmt.Errorf("ask for %s: %w", q.Name, err)
		}
		if !answers(reply, q) {
			return fmt.Errorf("wrong answer for %s:\n%v", q.Name, reply)
		}
	}
	return nil
}

// Await asks q until the server answers it rightly.
func Await(ctx context.Context, server netip.AddrPort, q synthetic.Question) error {
	for began := time.Now(); ; time.Sleep(askAgainAfter) {
		err := Check(ctx, server, []synthetic.Question{q})
		if err == nil || ctx.Err() != nil || time.Since(began) > patience {
			return err
		}
	}
}

func newQuery(q synthetic.Question) *dns.Msg {
	m := new(dns.Msg).SetQuestion(q.Name, dns.TypeA).SetEdns0(ednsSize, q.Signed)
	m.RecursionDesired = false
	return m
}

func answers(reply *dns.Msg, q synthetic.Question) bool {
	// An EDNS option here would be an extended error, such as "stale answer".
	if opt := reply.IsEdns0(); opt == nil || len(opt.Option) > 0 || !reply.Authoritative || reply.Truncated {
		return false
	}
	if !q.Want.IsValid() {
		if reply.Rcode != dns.RcodeNameError || len(reply.Answer) > 0 {
			return false
		}
		if q.Signed {
			return hasSigned(reply.Ns, dns.TypeSOA) && hasSigned(reply.Ns, dns.TypeNSEC)
		}
		return len(reply.Ns) == 1 && reply.Ns[0].Header().Rrtype == dns.TypeSOA
	}
	if reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != answerCount(q) || q.Signed && !hasSigned(reply.Answer, dns.TypeA) {
		return false
	}
	a, ok := reply.Answer[0].(*dns.A)
	return ok && strings.EqualFold(a.Hdr.Name, q.Name) && a.A.Equal(q.Want.AsSlice())
}

func answerCount(q synthetic.Question) int {
	switch {
	case !q.Want.IsValid():
		return 0
	case q.Signed:
		return 2
	}
	return 1
}

// hasSigned reports whether a section has a record of the type, and an RRSIG for it.
func hasSigned(section []dns.RR, rrtype uint16) bool {
	return slices.ContainsFunc(section, func(rr dns.RR) bool { return rr.Header().Rrtype == rrtype }) &&
		slices.ContainsFunc(section, func(rr dns.RR) bool {
			signature, ok := rr.(*dns.RRSIG)
			return ok && signature.TypeCovered == rrtype
		})
}
