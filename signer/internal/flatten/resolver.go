package flatten

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	queryTimeout = 2 * time.Second
	udpTries     = 2
	udpSize      = 1232
	maxChain     = 16
	// BIND drops a zone that has an RRset of more than maxAddresses, which the target's owner must not bring about.
	maxAddresses = 100
	// unknownTTL is that of an empty answer without an SOA, which sets no limit.
	unknownTTL = math.MaxInt32
)

// A Resolver is the HOST:PORT of a recursive server. The empty one is none.
type Resolver string

// ParseResolver also takes an address without a port.
func ParseResolver(text string) (Resolver, error) {
	if text == "" {
		return "", nil
	}
	if ip, err := netip.ParseAddr(text); err == nil {
		return Resolver(netip.AddrPortFrom(ip, 53).String()), nil
	}
	host, port, _ := net.SplitHostPort(text)
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 || host == "" || strings.ContainsAny(host, " /@") {
		return "", fmt.Errorf("resolver %q is not HOST:PORT, such as 127.0.0.1:53", text)
	}
	return Resolver(text), nil
}

// An answer is a target's addresses of one family, sorted. It has none if the name exists without them.
type answer struct {
	addresses []netip.Addr
	ttl       uint32 // the least on the way
}

// lookUp finds the addresses of an ALIAS's target, which must not lead back to its owner.
func (r Resolver) lookUp(ctx context.Context, owner, target string, rrtype uint16) (answer, error) {
	w := walk{names: []string{owner}, ttl: unknownTTL}
	if err := w.visit(target); err != nil {
		return answer{}, err
	}
	for {
		reply, err := r.ask(ctx, w.last(), rrtype)
		if err != nil {
			return answer{}, err
		}
		if a, done, err := w.take(reply, rrtype); done || err != nil {
			return a, err
		}
	}
}

func (r Resolver) ask(ctx context.Context, name string, rrtype uint16) (reply *dns.Msg, err error) {
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(udpSize, false)
	for try := 0; try == 0 || try < udpTries && reply == nil; try++ {
		reply, err = r.exchange(ctx, "udp", query)
	}
	if reply != nil && reply.Truncated {
		reply, err = r.exchange(ctx, "tcp", query)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("the resolver gave no answer: %w", err)
	case reply.Rcode != dns.RcodeSuccess:
		return nil, fmt.Errorf("the resolver answered %s for %s", dns.RcodeToString[reply.Rcode], name)
	case !reply.Response || reply.Truncated || len(reply.Question) != 1 ||
		reply.Question[0].Qtype != rrtype || dns.CanonicalName(reply.Question[0].Name) != name:
		return nil, errors.New("the resolver's reply is not a whole answer to the query")
	}
	return reply, nil
}

// exchange returns a reply that is cut short even if it cannot be read to its end.
func (r Resolver) exchange(ctx context.Context, network string, query *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: queryTimeout}
	conn, err := client.DialContext(ctx, string(r))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
	if err != nil && (reply == nil || !reply.Truncated) {
		return nil, err
	}
	return reply, err
}

// A walk follows CNAME records through one reply or several.
type walk struct {
	names []string
	ttl   uint32
}

func (w *walk) last() string { return w.names[len(w.names)-1] }

func (w *walk) visit(name string) error {
	looped := slices.Contains(w.names, name)
	w.names = append(w.names, name)
	if looped {
		return fmt.Errorf("it leads round in a loop, %s", strings.Join(w.names, " to "))
	} else if len(w.names) > maxChain {
		return fmt.Errorf("it leads through more than %d names", maxChain)
	}
	return nil
}

func (w *walk) limit(ttl uint32) {
	if ttl > math.MaxInt32 { // RFC 2181 §8
		ttl = 0
	}
	w.ttl = min(w.ttl, ttl)
}

// take reads a reply to a query for the last name. It is not done if that leaves the chain's end to be asked for.
func (w *walk) take(reply *dns.Msg, rrtype uint16) (_ answer, done bool, _ error) {
	asked := w.last()
	for {
		cnames := at(reply.Answer, w.last(), dns.TypeCNAME)
		if len(cnames) == 0 {
			break
		}
		cname, _ := cnames[0].(*dns.CNAME)
		if cname == nil || cname.Target == "" {
			return answer{}, false, errors.New("the resolver's reply has a malformed CNAME")
		}
		w.limit(cname.Hdr.Ttl)
		if err := w.visit(dns.CanonicalName(cname.Target)); err != nil {
			return answer{}, false, err
		}
	}
	records := at(reply.Answer, w.last(), rrtype)
	if len(records) > 0 {
		return w.finish(records)
	}
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			w.limit(min(soa.Hdr.Ttl, soa.Minttl))
			return w.finish(nil)
		}
	}
	switch {
	case w.last() != asked:
		return answer{}, false, nil
	case len(reply.Ns) > 0 && !reply.Authoritative && !reply.RecursionAvailable:
		return answer{}, false, errors.New("the resolver gave a referral: name a server that recurses")
	}
	return w.finish(nil)
}

func (w *walk) finish(records []dns.RR) (_ answer, done bool, _ error) {
	for _, rr := range records {
		w.limit(rr.Header().Ttl)
	}
	addresses := addressesOf(records)
	if len(addresses) == 0 && len(records) > 0 {
		return answer{}, false, errors.New("the resolver's reply has malformed addresses")
	}
	return answer{addresses[:min(len(addresses), maxAddresses)], w.ttl}, true, nil
}

func at(records []dns.RR, name string, rrtype uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool {
		h := rr.Header()
		return h.Rrtype != rrtype || h.Class != dns.ClassINET || dns.CanonicalName(h.Name) != name
	})
}

func addressesOf(records []dns.RR) (addresses []netip.Addr) {
	for _, rr := range records {
		var ip net.IP
		switch rr := rr.(type) {
		case *dns.A:
			ip = rr.A.To4()
		case *dns.AAAA:
			ip = rr.AAAA
		}
		if address, ok := netip.AddrFromSlice(ip); ok {
			addresses = append(addresses, address)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}
