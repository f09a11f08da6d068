package recordtest

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// The TSIG key of updates and of a primary's replies.
const (
	KeyName   = "samples."
	KeySecret = "c2FtcGxlcyBvZiBldmVyeSB0eXBlIG9mIHJlY29yZA=="
)

// The zones of a [Primary].
const (
	GoodZone = "good.example."
	ownZone  = "line%d.example."
)

// OwnZone returns the name of a zone for this sample alone.
func (s Sample) OwnZone() string { return fmt.Sprintf(ownZone, s.Line) }

// Primary serves [GoodZone] with all the samples that transfer, and a zone for each that does not.
// It returns its address, which is for UDP and TCP.
func Primary(t testing.TB) string {
	zones := map[string][]dns.RR{GoodZone: Zone(GoodZone, Where(Transfers)...)}
	for _, s := range Where(FailsTransfer) {
		zones[s.OwnZone()] = Zone(s.OwnZone(), s)
	}
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, q := new(dns.Msg).SetReply(query), query.Question[0]
		reply.Authoritative, reply.Answer = true, Zone(q.Name)[:1]
		if records := zones[q.Name]; q.Qtype != dns.TypeSOA {
			reply.Answer = slices.Concat(records, records[:1])
		}
		if query.IsTsig() != nil {
			reply.SetTsig(KeyName, dns.HmacSHA256, 300, time.Now().Unix())
		}
		_ = w.WriteMsg(reply) // the client may have gone
	})
	stream, packets := listen(t)
	for _, server := range []*dns.Server{{Listener: stream}, {PacketConn: packets}} {
		server.Handler, server.TsigSecret = handler, map[string]string{KeyName: KeySecret}
		go func() { _ = server.ActivateAndServe() }() // it ends with its socket
	}
	t.Cleanup(func() {
		stream.Close()
		packets.Close()
	})
	return stream.Addr().String()
}

func listen(t testing.TB) (net.Listener, net.PacketConn) {
	for {
		stream, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		if packets, err := net.ListenPacket("udp", stream.Addr().String()); err == nil {
			return stream, packets
		}
		stream.Close()
	}
}

// Update sends each sample to a server as an update of a zone, and wants BIND's answers and bytes.
// The zone is then transferred from the other address. Some more answers may stand for FORMERR.
func Update(t *testing.T, zone, server, transferFrom string, malformed ...int) {
	t.Helper()
	client := dns.Client{Net: "tcp", Timeout: time.Minute, TsigSecret: map[string]string{KeyName: KeySecret}}
	sent := Where(func(s Sample) bool { return s.Data != nil })
	for _, s := range sent {
		m := new(dns.Msg).SetUpdate(zone)
		m.Ns = s.Records(zone)
		reply, _, err := client.Exchange(m.SetTsig(KeyName, dns.HmacSHA256, 300, time.Now().Unix()), server)
		if reply != nil && slices.Contains(malformed, reply.Rcode) {
			reply.Rcode = dns.RcodeFormatError
		}
		if want, _ := s.UpdateResult(); reply == nil || reply.Rcode != want {
			t.Errorf("%v: want %s, got error %v and\n%v", s, dns.RcodeToString[want], err, reply)
		}
		if s.Type == dns.TypeSOA && s.Good { // later updates advance its serial
			wantHeld(t, transferFrom, zone, []Sample{s})
		}
	}
	wantHeld(t, transferFrom, zone, slices.DeleteFunc(sent, func(s Sample) bool { return s.Type == dns.TypeSOA }))
}

func wantHeld(t *testing.T, server, zone string, updated []Sample) {
	t.Helper()
	records, err := Transfer(server, zone)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range updated {
		if _, stored := s.UpdateResult(); s.IsIn(zone, records) != stored {
			t.Errorf("%v: after the update, its being in the zone is not %t", s, stored)
		}
	}
}

// IsIn reports whether some records have the sample, with exactly its bytes.
func (s Sample) IsIn(zone string, records []dns.RR) bool {
	owner := s.Owner(zone)
	return slices.ContainsFunc(records, func(rr dns.RR) bool {
		if h := rr.Header(); h.Name != owner || h.Rrtype != s.Type {
			return false
		}
		_, data, err := rrset.Pack(rr)
		return err == nil && bytes.Equal(data, s.Data)
	})
}

// Serves fails unless a server's zone has all of some samples.
func Serves(server, zone string, samples []Sample) error {
	records, err := Transfer(server, zone)
	if err != nil {
		return err
	}
	for _, s := range samples {
		if !s.IsIn(zone, records) {
			err = errors.Join(err, fmt.Errorf("%s lacks %v", zone, s))
		}
	}
	return err
}

// Transfer returns a zone by AXFR, with records that [dns.Transfer] would refuse or alter.
func Transfer(server, zone string) (records []dns.RR, _ error) {
	conn, err := dns.Dial("tcp", server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	query := new(dns.Msg).SetAxfr(zone)
	if err := errors.Join(conn.SetDeadline(time.Now().Add(time.Minute)), conn.WriteMsg(query)); err != nil {
		return nil, err
	}
	for len(records) < 2 || records[len(records)-1].Header().Rrtype != dns.TypeSOA {
		wire, err := conn.ReadMsgHeader(nil)
		if err != nil {
			return nil, err
		}
		m, err := message.Parse(wire)
		if err != nil || m.Rcode != dns.RcodeSuccess {
			return nil, errors.Join(fmt.Errorf("the transfer of %s gave %s", zone, dns.RcodeToString[m.Rcode]), err)
		}
		records = append(records, m.Answer...)
	}
	return records, nil
}
