//go:build linux

package load

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// ednsSize is the UDP size that resolvers commonly offer.
const ednsSize = 1232

// Check asks each question in turn and reads the whole reply with a DNS
// library. It is thorough and slow, where [Workload.Run] is the reverse.
func Check(ctx context.Context, server netip.AddrPort, questions []synthetic.Question) error {
	client := new(dns.Client)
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

func newQuery(q synthetic.Question) *dns.Msg {
	m := new(dns.Msg).SetQuestion(q.Name, dns.TypeA).SetEdns0(ednsSize, false)
	m.RecursionDesired = false
	return m
}

func answers(reply *dns.Msg, q synthetic.Question) bool {
	// An EDNS option here would be an extended error, such as "stale answer".
	if opt := reply.IsEdns0(); opt == nil || len(opt.Option) > 0 || !reply.Authoritative || reply.Truncated {
		return false
	}
	if !q.Want.IsValid() {
		return reply.Rcode == dns.RcodeNameError && len(reply.Answer) == 0 &&
			len(reply.Ns) == 1 && reply.Ns[0].Header().Rrtype == dns.TypeSOA
	}
	if reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != 1 {
		return false
	}
	a, ok := reply.Answer[0].(*dns.A)
	return ok && strings.EqualFold(a.Hdr.Name, q.Name) && a.A.Equal(q.Want.AsSlice())
}
