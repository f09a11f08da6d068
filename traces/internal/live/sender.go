package live

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/event"
)

const (
	// queryTimeout is about when a resolver would give up on a server.
	queryTimeout = 5 * time.Second
	ednsSize     = 1232
	socketBuffer = 4 << 20
)

// A sender asks one server over UDP, and never waits for an answer before it
// sends the next query. It has a place for each message ID.
type sender struct {
	addr      string
	conn      *net.UDPConn
	run       *run
	receiving sync.WaitGroup

	mu      sync.Mutex
	next    uint16
	pending map[uint16]pending
}

type pending struct {
	query *dns.Msg
	due   time.Time
}

func newSender(ctx context.Context, r *run, addr string) (*sender, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", addr)
	if err != nil {
		return nil, err
	}
	s := &sender{addr: addr, conn: conn.(*net.UDPConn), run: r, pending: map[uint16]pending{}}
	_ = s.conn.SetReadBuffer(socketBuffer) // a smaller one only shows as losses
	s.receiving.Go(func() { s.receive(ctx) })
	return s, nil
}

func (s *sender) send(e event.Event, due time.Time) {
	query := &dns.Msg{Question: []dns.Question{{Name: e.Name, Qtype: e.Type, Qclass: max(e.Class, dns.ClassINET)}}}
	if e.EDNS || e.DNSSEC {
		query.SetEdns0(ednsSize, e.DNSSEC)
	}
	s.mu.Lock()
	s.next++
	query.Id = s.next
	packet, err := query.Pack()
	_, overtaken := s.pending[query.Id]
	if err == nil {
		s.pending[query.Id] = pending{query, due}
	}
	s.mu.Unlock()
	if overtaken || err != nil {
		s.run.fail(1)
	}
	if err == nil {
		_, _ = s.conn.Write(packet) // a query that does not leave is one that times out
	}
}

func (s *sender) receive(ctx context.Context) {
	for buf := make([]byte, dns.MaxMsgSize); ; {
		n, err := s.conn.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		var response dns.Msg
		if err != nil || response.Unpack(buf[:n]) != nil {
			continue
		}
		switch p, ok := s.claim(binary.BigEndian.Uint16(buf), response.Question); {
		case !ok:
		case response.Truncated:
			s.run.spawn(func() { s.retry(ctx, p) })
		default:
			s.run.answered(p.due, response.Rcode)
		}
	}
}

// claim returns the query that a response is for. An error may lack the question.
func (s *sender) claim(id uint16, question []dns.Question) (pending, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, ok := s.pending[id]
	if !ok || len(question) > 0 && !sameName(question[0].Name, p.query.Question[0].Name) {
		return pending{}, false
	}
	delete(s.pending, id)
	return p, true
}

// sameName leaves alone names with escapes, which have more than one spelling.
func sameName(a, b string) bool { return strings.EqualFold(a, b) || strings.Contains(a+b, `\`) }

func (s *sender) retry(ctx context.Context, p pending) {
	client := dns.Client{Net: "tcp", Timeout: queryTimeout}
	if response, _, err := client.ExchangeContext(ctx, p.query, s.addr); err != nil {
		s.run.fail(1)
	} else {
		s.run.answered(p.due, response.Rcode)
	}
}

func (s *sender) outstanding() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.pending)
}

// close counts what is still unanswered as failed.
func (s *sender) close() {
	s.conn.Close()
	s.receiving.Wait()
	s.run.fail(s.outstanding())
}
