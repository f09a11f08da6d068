package follow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
)

// fetch returns the primary's zone, which is f.zone unless its serial is later.
func (f *Follower) fetch(ctx context.Context, log *slog.Logger) (zone, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", f.host)
	if err != nil {
		return zone{}, err
	}
	for i, a := range addresses {
		addresses[i] = plain(a)
	}
	f.addresses.Store(&addresses)

	if have := f.zone.soa; have != nil {
		offered, err := f.serial(ctx)
		switch {
		case err != nil || offered == have.Serial:
			return f.zone, err
		case !serial.After(offered, have.Serial):
			return zone{}, fmt.Errorf("its serial has gone back from %d to %d: raise it there", have.Serial, offered)
		}
		next, err := f.transfer(ctx, new(dns.Msg).SetIxfr(f.origin, have.Serial, have.Ns, have.Mbox), log)
		if err == nil {
			return next, nil
		}
		log.Info("IXFR failed, so trying AXFR", "error", err)
	}
	return f.transfer(ctx, new(dns.Msg).SetAxfr(f.origin), log)
}

func (f *Follower) serial(ctx context.Context) (offered uint32, err error) {
	query := new(dns.Msg).SetQuestion(f.origin, dns.TypeSOA)
	query.RecursionDesired = false
	err = f.ask(ctx, query, func(m *dns.Msg) (bool, error) {
		for _, rr := range m.Answer {
			if soa, ok := rr.(*dns.SOA); ok && m.Authoritative && dns.CanonicalName(soa.Hdr.Name) == f.origin {
				offered = soa.Serial
				return true, nil
			}
		}
		return false, errors.New("it is not authoritative for the zone")
	})
	return offered, err
}

func (f *Follower) transfer(ctx context.Context, query *dns.Msg, log *slog.Logger) (zone, error) {
	kind := dns.Type(query.Question[0].Qtype).String()
	t := newTransfer(f.origin, f.zone, query.Question[0].Qtype == dns.TypeIXFR)
	err := f.ask(ctx, query, func(m *dns.Msg) (bool, error) { return t.take(m.Answer) })
	if err != nil {
		return zone{}, fmt.Errorf("%s: %w", kind, err)
	}
	next, err := t.finish()
	if err != nil {
		return zone{}, fmt.Errorf("%s: %w", kind, err)
	}
	if t.foreign > 0 {
		log.Warn("skipped records that are outside the zone", "records", t.foreign)
	}
	log.Info("transferred", "serial", next.soa.Serial, "incremental", t.incremental)
	return next, nil
}
