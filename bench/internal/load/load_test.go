//go:build linux

package load

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

var (
	zone      = synthetic.Zone{Origin: "load.example.", Hosts: 20}
	questions = synthetic.Questions(100, 30, zone)
	client    = Client{Outstanding: 32, Burst: 4}
)

// serve answers from the zone's file, passing each reply through alter.
func serve(t *testing.T, alter func(*dns.Msg)) netip.AddrPort {
	t.Helper()
	records := map[string][]dns.RR{}
	parser := dns.NewZoneParser(strings.NewReader(string(zone.Text())), "", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records[rr.Header().Name] = append(records[rr.Header().Name], rr)
	}
	conn, err := net.ListenPacket("udp4", "127.0.0.1:0")
	if err := errors.Join(err, parser.Err()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	server := &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query).SetEdns0(ednsSize, false)
		reply.Authoritative = true
		if reply.Answer = records[query.Question[0].Name]; reply.Answer == nil {
			reply.Rcode, reply.Ns = dns.RcodeNameError, records[zone.Origin][:1]
		}
		alter(reply)
		_ = w.WriteMsg(reply) // the client may have gone
	})}
	go func() { _ = server.ActivateAndServe() }() // until conn closes
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func workload(t *testing.T) *Workload {
	t.Helper()
	w, err := NewWorkload(questions)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func TestRightAnswersPass(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var served atomic.Int64
	addr := serve(t, func(*dns.Msg) {
		if served.Add(1) == 10*int64(client.Outstanding) {
			cancel()
		}
	})
	w := workload(t)
	if err := Check(ctx, addr, questions); err != nil {
		t.Fatal(err)
	}
	if _, err := w.Run(ctx, addr, client, time.Minute); !errors.Is(err, context.Canceled) {
		t.Fatalf("Run = %v, want it to go on until stopped", err)
	}
}

func TestWrongAnswersFail(t *testing.T) {
	for name, alter := range map[string]func(*dns.Msg){
		"not authoritative": func(m *dns.Msg) { m.Authoritative = false },
		"truncated":         func(m *dns.Msg) { m.Truncated = true },
		"no NXDOMAIN":       func(m *dns.Msg) { m.Rcode = dns.RcodeSuccess },
		"stale": func(m *dns.Msg) {
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeStaleAnswer}}
		},
		"no answer": func(m *dns.Msg) { m.Answer = nil },
		"another address": func(m *dns.Msg) {
			if m.Answer != nil {
				m.Answer = []dns.RR{&dns.A{Hdr: *m.Answer[0].Header(), A: net.IPv4(192, 0, 2, 9)}}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			addr, w := serve(t, alter), workload(t)
			_, runErr := w.Run(t.Context(), addr, client, time.Minute)
			for _, err := range []error{runErr, Check(t.Context(), addr, questions)} {
				if err == nil || !strings.Contains(err.Error(), "wrong answer") {
					t.Errorf("got %v, want a wrong answer reported", err)
				}
			}
		})
	}
}
