package follow

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/draft"
)

// expiryMargin is how long before its signatures expire a copy is no longer worth keeping.
const expiryMargin = 24 * time.Hour

// fetch returns the primary's zone. Unless the whole is wanted, that is f.zone while the primary shows no change.
func (f *Follower) fetch(ctx context.Context, whole bool, log *slog.Logger) (zone, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", f.primary.host)
	if err != nil {
		return zone{}, fault{httpapi.PrimaryUnreachable, err}
	}
	for i, a := range addresses {
		addresses[i] = plain(a)
	}
	f.addresses.Store(&addresses)

	if f.zone.soa == nil || whole {
		return f.transfer(ctx, new(dns.Msg).SetAxfr(f.origin), log)
	}
	have, now := f.zone.soa, time.Now()
	validity, _ := rrset.ReadValidity(f.zone.tree, f.origin, now) // the tree is whole
	offered, err := f.offer(ctx, !validity.Expiry.IsZero())
	switch {
	case err != nil:
		return zone{}, err
	case serial.After(offered.serial, have.Serial):
		next, err := f.transfer(ctx, new(dns.Msg).SetIxfr(f.origin, have.Serial, have.Ns, have.Mbox), log)
		if err == nil {
			return next, nil
		}
		log.Info("IXFR failed, so trying AXFR", "error", err)
	case offered.serial == have.Serial:
		if !f.zone.lacksAny(offered.signatures) {
			return f.zone, nil
		}
		log.Warn("the primary has signed the zone again under the same serial", "serial", have.Serial)
	case now.Sub(f.confirmed) > time.Duration(have.Expire)*time.Second || validity.Expired(now.Add(expiryMargin)):
		// A secondary would drop its copy now, and take the primary's.
		log.Warn("taking the primary's lower serial, since the copy here has run out", "serial", offered.serial)
	case f.isCatalog:
		return zone{}, fault{httpapi.CatalogWentBack, fmt.Errorf("its serial has gone back from %d to %d: "+
			"raise it there, or restart the signer", have.Serial, offered.serial)}
	default:
		return zone{}, fault{httpapi.SerialWentBack, fmt.Errorf("its serial has gone back from %d to %d: "+
			"raise it there, or run `loko zone retransfer`", have.Serial, offered.serial)}
	}
	return f.transfer(ctx, new(dns.Msg).SetAxfr(f.origin), log)
}

// An offer is what a primary's SOA shows of its zone.
type offer struct {
	serial     uint32
	signatures []dns.RR
}

func (f *Follower) offer(ctx context.Context, signed bool) (o offer, err error) {
	query := new(dns.Msg).SetQuestion(f.origin, dns.TypeSOA)
	query.RecursionDesired = false
	if signed {
		query.SetEdns0(dns.DefaultMsgSize, true)
	}
	err = f.ask(ctx, query, func(m *dns.Msg) (bool, error) {
		found := false
		for _, rr := range m.Answer {
			if dns.CanonicalName(rr.Header().Name) != f.origin {
				continue
			}
			if soa, ok := rr.(*dns.SOA); ok {
				o.serial = soa.Serial
				found = true
			} else if signed && !isData(rr) {
				o.signatures = append(o.signatures, rr)
			}
		}
		if !found || !m.Authoritative {
			return false, errors.New("it is not authoritative for the zone")
		}
		return true, nil
	})
	return o, err
}

// lacksAny reports whether one of some signatures is not among those of the zone's SOA.
func (z zone) lacksAny(signatures []dns.RR) bool {
	key, _ := rrset.Key(z.soa.Hdr.Name, dns.TypeSOA) // the zone has been checked
	value, _, _ := z.tree.Get(key)
	held, _ := rrset.Decode(key, value)
	return slices.ContainsFunc(signatures, func(rr dns.RR) bool { return draft.Index(held, rr) < 0 })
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
